#include "alc_wire.h"

#include <string.h>

#include "alc_field.h"

enum {
    PACKET_FLAGS = 2,   /* bits: feedback, and repair-only */
    FEEDBACK_FLAGS = 3, /* feedback, and the receiver id, which a sender with one receiver ignores */
    LAP_BITS = 6,       /* a number has so many bits more than a position */
    FEEDBACK_BIT = 0x80,
    LOSS_LEVELS = 16
};

static uint8_t position_bits(const alc_settings *settings)
{
    return (uint8_t)(4 + (settings->window > 16) + (settings->window > 32));
}

uint16_t alc_wire_lap(const alc_settings *settings)
{
    return (uint16_t)(1u << LAP_BITS << position_bits(settings));
}

/* Packets. The header's fields are the flags, number, span, any repeat, and a vector for each repair. */

/* The bit where this slot's vector begins. */
static uint8_t vector_at(const alc_draft *draft, uint8_t slot)
{
    const uint8_t positions = (uint8_t)(2 + (draft->repeat != 0) + slot);
    return (uint8_t)(PACKET_FLAGS + LAP_BITS + positions * position_bits(draft->settings));
}

/* The byte where this slot's symbol begins. The reading follows the last repair. */
static size_t symbol_at(const alc_draft *draft, uint8_t slot)
{
    return (vector_at(draft, draft->repairs) + 7u) / 8 + (size_t)slot * draft->settings->reading_size;
}

size_t alc_wire_length(const alc_draft *draft)
{
    return symbol_at(draft, (uint8_t)(draft->repairs + !draft->repeat));
}

/* Into zeros, as the field that ends before bit `end`. */
static void put_field(uint8_t *bytes, uint8_t end, unsigned value)
{
    for (; value; value /= 2) {
        end--;
        if (value % 2) {
            bytes[end / 8] = (uint8_t)(bytes[end / 8] | 0x80 >> end % 8);
        }
    }
}

void alc_wire_begin(const alc_draft *draft, const uint8_t *reading)
{
    const uint8_t bits = position_bits(draft->settings);
    const uint8_t number_end = (uint8_t)(PACKET_FLAGS + LAP_BITS + bits);

    memset(draft->bytes, 0, alc_wire_length(draft));
    put_field(draft->bytes, number_end, draft->number);
    put_field(draft->bytes, (uint8_t)(number_end + bits), draft->span);
    if (draft->repeat) {
        put_field(draft->bytes, PACKET_FLAGS, 1);
        put_field(draft->bytes, vector_at(draft, 0), draft->repeat);
    } else {
        memmove(draft->bytes + symbol_at(draft, draft->repairs), reading, draft->settings->reading_size);
    }
}

/* Repairs */

void alc_wire_add_to_repair(const alc_draft *draft, uint8_t slot, uint8_t position, const uint8_t *reading)
{
    const uint32_t seed = (uint32_t)(draft->number % 1024u) << 12 | (unsigned)(draft->repeat << 4 | slot);
    const uint8_t factor = alc_coefficient(seed, position);
    uint8_t *repair = draft->bytes + symbol_at(draft, slot);
    for (uint8_t left = draft->settings->reading_size; left; left--) {
        *repair++ ^= alc_multiply(*reading++, factor);
    }
}

void alc_wire_end_repair(const alc_draft *draft, uint8_t slot, uint8_t position)
{
    put_field(draft->bytes, vector_at(draft, (uint8_t)(slot + 1)), position);
}

/* Feedback. Its fields are the flags, number, repeat, missed, loss and the need mask. */

static bool bit_at(const uint8_t *bytes, uint8_t at)
{
    return bytes[at / 8] & 0x80 >> at % 8;
}

/* Until the last field is taken, `mask_at` is where the next one begins. */
static unsigned take_field(alc_feedback *feedback, uint8_t width)
{
    unsigned value = 0;
    while (width--) {
        value = 2 * value + bit_at(feedback->bytes, feedback->mask_at++);
    }
    return value;
}

bool alc_wire_parse(const alc_settings *settings, const uint8_t *frame, size_t length, alc_feedback *feedback)
{
    const uint8_t bits = position_bits(settings);
    const uint8_t mask_bits = (uint8_t)(settings->window - (settings->window > 1));
    const uint8_t frame_bits = (uint8_t)(FEEDBACK_FLAGS + LAP_BITS + 4 * bits + mask_bits);
    if (length != (frame_bits + 7u) / 8 || !(frame[0] & FEEDBACK_BIT)) {
        return false;
    }

    feedback->bytes = frame;
    feedback->mask_at = FEEDBACK_FLAGS;
    feedback->number = (uint16_t)take_field(feedback, (uint8_t)(bits + LAP_BITS));
    feedback->repeat = (uint8_t)take_field(feedback, bits);
    feedback->missed = (uint8_t)take_field(feedback, bits);
    feedback->loss = (uint8_t)take_field(feedback, bits);
    feedback->pending = feedback->needs = 0;
    for (uint8_t before = 0; before < mask_bits; before++) { /* the mask runs from `number` backwards */
        if (alc_wire_is_need(feedback, before)) {
            feedback->pending = (uint8_t)(before + 1);
            feedback->needs++;
        }
    }
    /* It may speak only of readings that the next packet can still save. */
    return feedback->loss < LOSS_LEVELS &&
           (!feedback->pending || feedback->pending + feedback->missed < settings->window);
}

bool alc_wire_is_need(const alc_feedback *feedback, uint8_t before)
{
    return bit_at(feedback->bytes, (uint8_t)(feedback->mask_at + before));
}
