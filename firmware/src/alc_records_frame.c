/* Rules 3 to 7 of docs/reference/protocol-records.md, and the bytes of frames and requests. */
#include "alc_records_frame.h"

#include <string.h>

#include "alc_field.h"
#include "alc_records_allowance.h"

enum {
    CHECK_BYTES = 2,
    EXTENSION_BYTES = 4,
    INTRODUCTION_BYTES = 5,
    RESEND_BYTES = 9,
    REQUEST_BYTES = 4, /* before the gaps */

    POSITIONS = 1 << 13,
    WINDOW_RECORDS = 32,
    WINDOW_SYMBOLS = 255,
    MOST_GAPS = 16,

    RATE_UNIT = 16,
    BLIND_RATE = RATE_UNIT, /* without downlinks, a frame has one record's worth of repairs */
    SILENCE = 256,          /* after so many readings without a downlink, its rate is not trusted */
    MOST_OWED = 4,          /* in records */

    FIRST = 1022, /* these two stand in place of an interval */
    UNKNOWN = 1023,
    INTERVAL_PRECISION = 6,
    AGE_PRECISION = 11,
    OLDEST_AGE = 0x7FFF
};

/* The CRC-32 of `alc records 1 up`, and of `alc records 1 down`. */
#define UPLINK_SALT UINT32_C(0xC00F058F)
#define DOWNLINK_SALT UINT32_C(0xB803D522)

/* Fields */

/* Write a big-endian number, and return where it ends. */
static uint8_t *put(uint8_t *at, uint32_t value, unsigned bytes)
{
    for (unsigned index = bytes; index; value >>= 8) {
        at[--index] = (uint8_t)value;
    }
    return at + bytes;
}

static uint32_t time_code(uint32_t ticks, unsigned precision)
{
    unsigned shift = 0;
    while (ticks >> shift >> precision > 1) {
        shift++;
    }
    return ((uint32_t)shift << precision) + ((ticks + (UINT32_C(1) << shift >> 1)) >> shift);
}

/* Since the newest record. */
static uint32_t interval_of(const alc_records_state *state)
{
    if (!state->end) {
        return FIRST;
    }
    const uint32_t code = time_code(state->ticks - state->newest_at, INTERVAL_PRECISION);
    return code < FIRST && state->exact_from < state->end ? code : UNKNOWN;
}

uint32_t alc_describe(const alc_records_state *state, const void *reading, size_t length, uint8_t fport)
{
    const uint32_t interval = interval_of(state);
    uint8_t head[3];
    put(head, (uint32_t)fport << 16 | interval, sizeof head);
    const uint32_t check = alc_crc32(alc_crc32(0, head, sizeof head), reading, length) & 15;
    return (uint32_t)fport << 24 | interval << 14 | (uint32_t)length << 4 | check;
}

/* The backlog. Ranges that are not in use are zeros, which keeps a checkpoint short. */

void alc_backlog_add(alc_records_backlog *backlog, uint32_t start, uint32_t stop)
{
    const unsigned count = backlog->count;
    if (!count || (count < MOST_GAPS && backlog->ranges[count - 1].stop != start)) {
        backlog->ranges[backlog->count++].start = start;
    }
    backlog->ranges[backlog->count - 1].stop = stop;
}

void alc_backlog_remove_before(alc_records_backlog *backlog, uint32_t count)
{
    alc_records_range *ranges = backlog->ranges;
    while (backlog->count && ranges->stop <= count) {
        memmove(ranges, ranges + 1, --backlog->count * sizeof *ranges);
        ranges[backlog->count].start = ranges[backlog->count].stop = 0;
    }
    if (backlog->count && ranges->start < count) {
        ranges->start = count;
    }
}

/* Repairs */

/* The latest records. Repairs combine the last WINDOW_SYMBOLS of their symbols. */
typedef struct window {
    uint32_t first;
    unsigned symbols;
} window;

/* It begins after any record that is no longer whole. */
static void find_window(alc_log *log, window *latest)
{
    const uint32_t end = log->sender->state.end;
    latest->first = end > WINDOW_RECORDS ? end - WINDOW_RECORDS : 0;
    latest->symbols = 0;
    for (uint32_t count = latest->first; count < end;) {
        const uint32_t found = alc_log_find(log, count);
        if (found != count) {
            latest->first = count = found;
            latest->symbols = 0;
        } else {
            latest->symbols += alc_symbols_in(log->entry.descriptor);
            count++;
        }
    }
}

static void put_repairs(alc_log *log, const window *latest, uint32_t seed, uint8_t *repairs, unsigned count)
{
    int position = latest->symbols > WINDOW_SYMBOLS ? WINDOW_SYMBOLS - (int)latest->symbols : 0;
    memset(repairs, 0, count * ALC_SYMBOL);
    for (uint32_t record = latest->first; count && record < log->sender->state.end; record++) {
        if (alc_log_find(log, record) != record) {
            log->failure = 1;
            return;
        }
        const size_t length = alc_length_in(log->entry.descriptor);
        for (size_t at = 0; at < length + ALC_SYMBOL; at += ALC_SYMBOL, position++) {
            uint8_t symbol[ALC_SYMBOL];
            put(symbol, at < length ? 0 : log->entry.descriptor, ALC_SYMBOL);
            if (at < length) {
                alc_log_copy(log, at, symbol, length - at < ALC_SYMBOL ? length - at : (size_t)ALC_SYMBOL);
            }
            for (unsigned slot = 0; position >= 0 && slot < count; slot++) {
                const uint8_t factor = alc_coefficient(seed | slot, (uint8_t)position);
                for (unsigned index = 0; index < ALC_SYMBOL; index++) {
                    repairs[slot * ALC_SYMBOL + index] ^= alc_multiply(symbol[index], factor);
                }
            }
        }
    }
}

/* Resends */

/* Write the oldest of the backlog into `space` bytes, and return how many it takes. */
static int put_resends(alc_log *log, alc_entry *entry, uint8_t *resends, int space, bool may_cut)
{
    alc_records_state *state = &log->sender->state;
    alc_records_backlog *backlog = &state->backlog;
    const uint16_t history = log->sender->settings.history;
    int used = 0;
    while (backlog->count && space - used >= RESEND_BYTES) {
        const uint32_t wanted = backlog->ranges->start;
        const uint32_t kept = state->end - wanted > history ? state->end - history : wanted;
        const uint32_t found = alc_log_find(log, kept);
        uint8_t *resend = resends + used;
        uint32_t back = state->end - found;
        if (log->failure) {
            break;
        }
        if (found != wanted) { /* the notice that all before `found` are gone */
            memset(resend, 0, RESEND_BYTES);
            put(resend, ++back, 2);
        } else {
            const size_t length = alc_length_in(log->entry.descriptor);
            const size_t most = (size_t)(space - used - RESEND_BYTES);
            const size_t skipped = backlog->offset * (size_t)ALC_SYMBOL < length ? backlog->offset : 0u;
            size_t bytes = length - skipped * ALC_SYMBOL;
            const bool is_cut = bytes > most;
            if (is_cut) { /* a record in pieces is lost more often, so only the first is cut */
                bytes = most - most % ALC_SYMBOL;
                if (!may_cut || used || !bytes) {
                    break;
                }
            }
            uint32_t age = time_code(state->ticks - log->entry.ticks, AGE_PRECISION);
            if (age >= OLDEST_AGE || found < state->exact_from) {
                age = (age < OLDEST_AGE ? age : OLDEST_AGE) | 0x8000;
            }
            resend = put(put(resend, back << 16 | age, 4), (uint32_t)skipped, 1);
            alc_log_copy(log, skipped * ALC_SYMBOL, put(resend, log->entry.descriptor, 4), bytes);
            used += (int)bytes;
            if (is_cut) {
                backlog->offset = (uint8_t)(skipped + bytes / ALC_SYMBOL);
                return used + RESEND_BYTES;
            }
        }
        used += RESEND_BYTES;
        entry->resent = (uint16_t)back;
        backlog->offset = 0;
        alc_backlog_remove_before(backlog, state->end + 1 - back);
    }
    return used;
}

/* Frames */

/* The bytes of `room` that are left for repairs and resends. */
static int space_in(const alc_records *sender, int room)
{
    const alc_records_state *state = &sender->state;
    const int optional = (state->is_introduced ? 0 : INTRODUCTION_BYTES) + (state->backlog.count ? 1 : 0);
    const int overhead = ALC_RECORDS_TRAILER_BYTES + EXTENSION_BYTES + optional;
    return alc_allowance_has_spare(sender) ? room - overhead : 0;
}

bool alc_can_resend(const alc_records *sender, int room)
{
    return sender->state.backlog.count && space_in(sender, room) >= RESEND_BYTES + ALC_SYMBOL;
}

/* Add what this frame earns to the repairs that are owed, and return how many symbols are due. */
static int repairs_due(alc_records_state *state, const window *latest, bool has_reading, uint8_t rate)
{
    if (!latest->symbols) {
        return 0;
    }
    alc_records_backlog *backlog = &state->backlog;
    const uint32_t mean = (uint32_t)RATE_UNIT * latest->symbols / (state->end - latest->first);
    if (has_reading || !backlog->count) {
        const uint32_t owed = backlog->owed + rate * mean / RATE_UNIT;
        backlog->owed = (uint16_t)(owed < MOST_OWED * mean ? owed : MOST_OWED * mean);
    }
    /* Fewer repairs than a record has symbols would mend nothing, and the extension costs bytes too. */
    return backlog->owed >= mean ? (int)(backlog->owed / RATE_UNIT) : 0;
}

int alc_build_frame(alc_log *log, alc_entry *entry, uint8_t *frame, int room)
{
    if (room < ALC_RECORDS_TRAILER_BYTES) {
        return 0;
    }
    alc_records_state *state = &log->sender->state;
    const uint32_t number = (state->start + state->end) % ALC_NUMBERS, interval = interval_of(state);
    const size_t length = alc_length_in(entry->descriptor);
    const uint8_t fport = alc_fport_in(entry->descriptor);
    const bool asks = !state->is_introduced || state->end - (uint32_t)state->answered > SILENCE;

    window latest;
    find_window(log, &latest);
    const int due = repairs_due(state, &latest, fport, asks ? (uint8_t)BLIND_RATE : state->rate);

    /* The backlog and the repairs take turns to go first, and the other gets the space that is left. */
    const bool is_turn = !fport || number % 2 == 0;
    const uint32_t has_backlog = state->backlog.count ? ALC_NUMBERS : 0; /* the bit above the first number */
    const int space = space_in(log->sender, room - (int)length);
    uint8_t *at = frame + length;
    const int resent = put_resends(log, entry, at, is_turn ? space : space - ALC_SYMBOL * due, is_turn);
    at += resent;

    unsigned repairs = space > resent ? (unsigned)(space - resent) / ALC_SYMBOL : 0;
    if (repairs > (unsigned)due) {
        repairs = (unsigned)due;
    }
    state->backlog.owed = (uint16_t)(state->backlog.owed - RATE_UNIT * repairs);
    put_repairs(log, &latest, number << 16 | interval << 6, at, repairs);
    at += repairs * ALC_SYMBOL;

    const bool is_extended = repairs || resent;
    if (is_extended) {
        const unsigned symbols = latest.symbols < WINDOW_SYMBOLS ? latest.symbols : (unsigned)WINDOW_SYMBOLS;
        uint32_t extension = (uint32_t)length << 24 | (uint32_t)symbols << 16 | (uint32_t)asks << 14;
        if (!state->is_introduced) {
            at = put(put(at, has_backlog | state->start, 3), 0xA1C3, 2);
            extension |= 0x8000;
        }
        if (resent) {
            *at++ = (uint8_t)repairs;
            extension |= 0x2000;
        }
        at = put(at, extension | state->position % POSITIONS, EXTENSION_BYTES);
    }
    *at++ = fport;
    at = put(at, number << 11 | (uint32_t)is_extended << 10 | interval, 4);
    return (int)(put(at, alc_crc32(UPLINK_SALT, frame, (size_t)(at - frame)), CHECK_BYTES) - frame);
}

/* Requests */

static void move_ranges(alc_records_backlog *from, alc_records_backlog *to)
{
    while (from->count) {
        alc_backlog_add(to, from->ranges->start, from->ranges->stop);
        alc_backlog_remove_before(from, from->ranges->stop);
    }
}

/* Put the first MOST_GAPS gaps into an empty backlog. Returns whether all are well formed. */
static bool parse_gaps(const uint8_t *at, const uint8_t *stop, int32_t end, alc_records_backlog *asked)
{
    int32_t edge = end, start = 0;
    unsigned edges = 0;
    for (; at < stop; edges++) {
        int32_t step = 0;
        for (unsigned shift = 0;; shift = (shift < 21 ? shift + 7 : shift)) {
            if (at == stop || (shift == 21 && *at & 0x7F)) {
                return false;
            }
            step |= (int32_t)(*at & 0x7F) << shift;
            if (!(*at++ & 0x80)) {
                break;
            }
        }
        edge += edges ? step : -step;
        if (!step || edge > end) {
            return false;
        }
        if (edges % 2 && edges < 2 * MOST_GAPS && edge > 0) {
            alc_backlog_add(asked, start > 0 ? (uint32_t)start : 0, (uint32_t)edge);
        }
        start = edge;
    }
    return edges % 2 == 0;
}

bool alc_take_request(alc_records_state *state, const uint8_t *request, size_t length)
{
    if (length < REQUEST_BYTES + CHECK_BYTES || request[0] & 0xC0) {
        return false;
    }
    const uint8_t *check = request + length - CHECK_BYTES;
    if ((uint16_t)alc_crc32(DOWNLINK_SALT, request, length - CHECK_BYTES) != (check[0] * 256u | check[1])) {
        return false;
    }
    const uint32_t bits = (uint32_t)request[0] << 16 | (uint32_t)request[1] << 8 | request[2];
    const uint32_t behind = (state->start + state->end - bits) % ALC_NUMBERS;
    const int32_t end = (int32_t)(state->end - behind);
    const bool is_introduced = state->is_introduced || bits & ALC_NUMBERS;

    /* The same `end` is news only while no reading has followed it. And a receiver that has not heard where
     * the run starts cannot ask for the records that wait from then.
     */
    alc_records_backlog asked, *backlog = &state->backlog;
    memset(&asked, 0, sizeof asked);
    if ((end <= state->answered && behind) || (backlog->count && !is_introduced) ||
        !parse_gaps(request + REQUEST_BYTES, check, end, &asked)) {
        return false;
    }
    if (!asked.count || asked.ranges->start != backlog->ranges->start) {
        backlog->offset = 0;
    }

    /* What the receiver does not know of stays, and takes the place of the last gap if it must. */
    alc_backlog_remove_before(backlog, (uint32_t)end);
    if (backlog->count && asked.count == MOST_GAPS) {
        asked.count--;
    }
    move_ranges(backlog, &asked); /* after the gaps, */
    move_ranges(&asked, backlog); /* and then all of them back */
    state->answered = end;
    state->rate = request[3];
    state->is_introduced = is_introduced;
    return true;
}
