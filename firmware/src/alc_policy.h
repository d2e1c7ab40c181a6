/* Private: how many repairs are worth sending. Nothing here decides what is confirmed. */
#ifndef ALC_POLICY_H
#define ALC_POLICY_H

#include <stdbool.h>

#include "alc_wire.h"

typedef enum alc_fate {
    ALC_JUST_SENT, /* and unless feedback follows, it drew none */
    ALC_IN_FLIGHT, /* it was sent while feedback was on its way */
    ALC_LOST,
    ALC_ARRIVED
} alc_fate;

/* The belief must be all zeros. */
void alc_policy_start(alc_belief *belief, uint32_t worth);

/* Believe feedback about the tick `lag` before the latest, unless newer feedback came first. Returns whether
 * it was believed; if so, follow the ticks since with alc_policy_tick.
 */
bool alc_policy_heard(alc_belief *belief, const alc_feedback *feedback, uint8_t lag);

/* A tick has passed, with so many repairs that count. */
void alc_policy_tick(alc_belief *belief, const alc_settings *settings, bool has_reading, uint8_t repairs,
                     alc_fate fate);

/* For the next packet: at most `most`. */
uint8_t alc_policy_repairs(const alc_belief *belief, const alc_settings *settings, bool has_reading,
                           uint8_t most);

/* Whether the next packet's repairs are to be for the same needs as this one's, since they are about to
 * expire. Then only the last of those packets counts. `ticks_left` is for the oldest of the `owed` needs.
 */
bool alc_policy_will_repeat(alc_belief *belief, uint8_t owed, uint8_t ticks_left);

#endif
