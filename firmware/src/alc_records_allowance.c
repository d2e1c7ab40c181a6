/* Rule 8 of docs/reference/protocol-records.md. `spent` has the milliseconds of each hour, with the present one last.
 * `deficit` is what the token bucket lacks of being full, in milliseconds times PACE.
 */
#include "alc_records_allowance.h"

#include <string.h>

enum {
    HOURS = 25,
    HOUR = 3600 / ALC_TICK,
    PACE = 55 * HOUR / 2, /* the bucket gains the allowance in this many ticks, */
    SAVINGS = 16,         /* and holds this part of it */
    FRAME_OVERHEAD = 13   /* the bytes that LoRaWAN puts around a payload */
};

/* A band's data rates go from its slowest to SF7 at 125 kHz, and the next has a wider channel. */
static unsigned wide_data_rate(uint8_t band)
{
    return band == ALC_BAND_US915 ? 4 : 6;
}

bool alc_allowance_knows(const alc_records_settings *settings, uint8_t data_rate)
{
    return !settings->allowance_ms || data_rate <= wide_data_rate(settings->band);
}

/* By Semtech's formula, for coding rate 4/5, a preamble of 8 symbols, a header and a CRC. */
uint16_t alc_allowance_cost(const alc_records_settings *settings, uint8_t data_rate, int size)
{
    if (!settings->allowance_ms) {
        return 0;
    }
    const uint8_t band = settings->band;
    unsigned sf = wide_data_rate(band) + 6 - data_rate, doublings = 0; /* of 125 kHz */
    if (sf < 7) {
        sf = band == ALC_BAND_US915 || band == ALC_BAND_AU915 ? 8 : 7;
        doublings = band == ALC_BAND_EU868 ? 1 : 2;
    }
    const unsigned bits = 8 * (unsigned)(size + FRAME_OVERHEAD) + 44 - 4 * sf;
    const unsigned bits_a_block = 4 * (sf < 11 ? sf : sf - 2);
    const uint32_t quarter_symbols = 81 + 20 * ((bits + bits_a_block - 1) / bits_a_block);
    return (uint16_t)(((quarter_symbols << (sf - doublings)) + 499) / 500);
}

int alc_allowance_largest(const alc_records *sender, uint8_t data_rate, int room)
{
    const alc_records_settings *settings = &sender->settings;
    uint32_t spent = 0;
    for (unsigned hour = 0; hour < HOURS; hour++) {
        spent += sender->state.spent[hour];
    }
    while (settings->allowance_ms && room >= 0 &&
           spent + alc_allowance_cost(settings, data_rate, room) > settings->allowance_ms) {
        room--;
    }
    return room;
}

static uint64_t allowance_times(const alc_records *sender, uint32_t factor)
{
    return (uint64_t)sender->settings.allowance_ms * factor;
}

bool alc_allowance_has_spare(const alc_records *sender)
{
    return sender->state.deficit <= allowance_times(sender, PACE) / SAVINGS;
}

void alc_allowance_advance(alc_records *sender, uint32_t ticks)
{
    alc_records_state *state = &sender->state;
    const uint32_t hours = (state->ticks % HOUR + ticks) / HOUR;
    for (unsigned hour = 0; hour < hours && hour < HOURS; hour++) {
        memmove(state->spent, state->spent + 1, (HOURS - 1) * sizeof *state->spent);
        state->spent[HOURS - 1] = 0;
    }
    const uint64_t gained = allowance_times(sender, ticks);
    state->deficit = state->deficit > gained ? state->deficit - gained : 0;
}

void alc_allowance_spend(alc_records *sender, uint16_t milliseconds)
{
    alc_records_state *state = &sender->state;
    const uint64_t most = allowance_times(sender, (uint32_t)PACE * (SAVINGS + 1)) / SAVINGS;
    state->spent[HOURS - 1] += milliseconds;
    state->deficit += (uint32_t)milliseconds * PACE;
    if (state->deficit > most) {
        state->deficit = most;
    }
}
