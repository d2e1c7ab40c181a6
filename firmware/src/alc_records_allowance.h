/* Private: the limit on airtime in any 24 hours. Without one, it allows everything. */
#ifndef ALC_RECORDS_ALLOWANCE_H
#define ALC_RECORDS_ALLOWANCE_H

#include "alc_records.h"

enum { ALC_TICK = 8 }; /* seconds */

bool alc_allowance_knows(const alc_records_settings *settings, uint8_t data_rate);

/* The milliseconds that a payload of this size is charged. */
uint16_t alc_allowance_cost(const alc_records_settings *settings, uint8_t data_rate, int size);

/* The largest payload, up to `room`, that the limit allows now. It is -1 if there is none. */
int alc_allowance_largest(const alc_records *sender, uint8_t data_rate, int room);

/* Whether there is airtime for repairs and resends. */
bool alc_allowance_has_spare(const alc_records *sender);

/* Call this before the state's clock moves on by so many ticks. */
void alc_allowance_advance(alc_records *sender, uint32_t ticks);

void alc_allowance_spend(alc_records *sender, uint16_t milliseconds);

#endif
