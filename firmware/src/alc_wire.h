/* Private: the bytes of the compact profile, as docs/reference/protocol.md has them. */
#ifndef ALC_WIRE_H
#define ALC_WIRE_H

#include <stdbool.h>

#include "alc_sender.h"

/* A packet that is being built. */
typedef struct alc_draft {
    const alc_settings *settings;
    uint8_t *bytes;
    uint16_t number;
    uint8_t repeat; /* above 0 exactly in a repair-only packet, since no reading is deferred */
    uint8_t span, repairs;
} alc_draft;

typedef struct alc_feedback {
    const uint8_t *bytes;
    uint16_t number;
    uint8_t repeat, missed, loss;
    uint8_t pending; /* readings from the oldest undelivered one to `number`, both included */
    uint8_t needs;   /* how many repairs those lack */
    uint8_t mask_at; /* the bit where the need mask begins */
} alc_feedback;

/* How many numbers there are before they come round: a power of 2. */
uint16_t alc_wire_lap(const alc_settings *settings);

size_t alc_wire_length(const alc_draft *draft);

/* Write all but the repairs. A repair-only packet ignores `reading`. */
void alc_wire_begin(const alc_draft *draft, const uint8_t *reading);

/* A repair is made of the live readings at positions 0, 1, 2 and so on, and then ended at the last. */
void alc_wire_add_to_repair(const alc_draft *draft, uint8_t slot, uint8_t position, const uint8_t *reading);
void alc_wire_end_repair(const alc_draft *draft, uint8_t slot, uint8_t position);

/* Returns whether the frame is well formed. */
bool alc_wire_parse(const alc_settings *settings, const uint8_t *frame, size_t length,
                    alc_feedback *feedback);

/* Whether the reading so many before the feedback's number is a need. `before` must be below `pending`. */
bool alc_wire_is_need(const alc_feedback *feedback, uint8_t before);

#endif
