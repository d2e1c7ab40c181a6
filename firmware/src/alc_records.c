/* The calls of alc_records.h, and rules 1 and 2 of docs/reference/protocol-records.md.
 *
 * The state is the log's last checkpoint with the entries after it applied. A call writes its entry and then
 * applies it, and a start applies the same entries again, so both come to the same state.
 */
#include "alc_records.h"

#include <string.h>

#include "alc_records_allowance.h"
#include "alc_records_frame.h"
#include "alc_records_log.h"

enum { LAST_FPORT = 223, LEAST_HISTORY = 32, DEFAULT_HISTORY = 4096, LEAST_PAGE = 256, MOST_PAGES = 8192 };

#define LARGEST_PAGE (UINT32_C(1) << 18)
#define MOST_HISTORY 32768u
#define MOST_ALLOWANCE_MS UINT32_C(86400000)
#define LONGEST_STEP (UINT32_C(1) << 21) /* a clock that moves on by so many ticks, 194 days, was set */
#define NO_CLOCK (UINT32_C(1) << 31)     /* every time lies before this one */

/* Between calls, a checksum *seals* the sender against stray writes and flipped bits. */

static uint32_t checksum_of(const alc_records *sender)
{
    return alc_crc32(0, (const uint8_t *)sender + sizeof sender->seal, sizeof *sender - sizeof sender->seal);
}

/* 0, or the error for a sender that cannot be used. */
static int fault_of(const alc_records *sender)
{
    if (!sender) {
        return ALC_RECORDS_BAD_ARGUMENT;
    }
    return sender->seal == checksum_of(sender) ? 0 : ALC_RECORDS_NOT_STARTED;
}

static int sealed(alc_records *sender, int result)
{
    sender->seal = checksum_of(sender);
    return result;
}

/* Changes of the state */

static void advance(alc_records *sender, uint32_t ticks)
{
    alc_allowance_advance(sender, ticks);
    sender->state.ticks += ticks;
    sender->state.callers_ticks += ticks;
}

static void note_clock_jump(alc_records *sender)
{
    sender->state.exact_from = sender->state.end;
    sender->needs_checkpoint = true;
}

static void apply(alc_records *sender, const alc_entry *entry)
{
    alc_records_state *state = &sender->state;
    advance(sender, entry->ticks - state->ticks);
    alc_allowance_spend(sender, entry->airtime);
    state->backlog.owed = entry->owed;
    state->backlog.offset = entry->offset;
    if (entry->resent) {
        alc_backlog_remove_before(&state->backlog, state->end + 1 - entry->resent);
    }
    if (entry->kind & ALC_HELD) {
        alc_backlog_add(&state->backlog, state->end, state->end + 1);
    }
    if (alc_fport_in(entry->descriptor)) {
        state->end++;
        state->position = (uint16_t)(state->position + alc_symbols_in(entry->descriptor));
        state->newest_at = state->ticks;
    }
}

static bool commit(alc_log *log, alc_entry *entry, uint8_t kind, const void *reading)
{
    const alc_records_state *state = &log->sender->state;
    entry->kind = kind;
    entry->ticks = state->ticks;
    entry->owed = state->backlog.owed;
    entry->offset = state->backlog.offset;
    alc_log_append(log, entry, reading);
    if (!log->failure) {
        apply(log->sender, entry);
    }
    return !log->failure;
}

/* Starting */

static bool is_valid(const alc_storage *storage)
{
    const bool is_power_of_2 = !(storage->write_size & (storage->write_size - 1));
    return storage->read && storage->write && storage->erase && storage->page_count >= 2 &&
           storage->page_count <= MOST_PAGES && storage->page_size >= LEAST_PAGE &&
           storage->page_size <= LARGEST_PAGE && storage->page_size % ALC_BLOCK == 0 &&
           storage->write_size <= ALC_BLOCK && is_power_of_2;
}

static bool are_valid(const alc_records_settings *settings)
{
    return settings->fport <= LAST_FPORT && settings->history >= LEAST_HISTORY &&
           settings->history <= MOST_HISTORY && settings->allowance_ms <= MOST_ALLOWANCE_MS &&
           settings->band <= ALC_BAND_CN470 && is_valid(&settings->storage) && alc_log_fits(settings, 0);
}

/* Returns false if there is no run, or if a record that may have gone on the air can no longer be read. */
static bool restore(alc_log *log)
{
    alc_records_state *state = &log->sender->state;
    if (!alc_log_find_newest(log)) {
        return false;
    }
    while (alc_log_next(log)) {
        const size_t length = alc_length_in(log->entry.descriptor);
        if ((log->entry.kind & ALC_KIND_BITS) != ALC_CHECKPOINT) {
            apply(log->sender, &log->entry);
        } else if (length <= sizeof *state) {
            memset(state, 0, sizeof *state);
            alc_log_copy(log, 0, state, length);
        }
        if (state->end != log->count) {
            return false;
        }
    }
    return alc_log_resume(log);
}

int alc_records_start(alc_records *sender, const alc_records_settings *settings, uint32_t random_number)
{
    if (!sender || !settings) {
        return ALC_RECORDS_BAD_ARGUMENT;
    }
    memset(sender, 0, sizeof *sender);
    alc_records_settings *own = &sender->settings;
    memmove(own, settings, sizeof *own); /* an assignment would also link memcpy */
    if (!own->fport) {
        own->fport = ALC_RECORDS_DEFAULT_FPORT;
    }
    if (!own->history) {
        own->history = DEFAULT_HISTORY;
    }
    if (!own->storage.write_size) {
        own->storage.write_size = 1;
    }
    if (!are_valid(own)) {
        return ALC_RECORDS_BAD_SETTINGS;
    }

    alc_log log;
    alc_log_open(&log, sender);
    const bool is_resumed = restore(&log);
    if (log.failure) {
        return ALC_RECORDS_STORAGE_FAILED;
    }
    if (!is_resumed) {
        alc_records_state *state = &sender->state;
        const uint32_t page_number = state->page_number;
        memset(state, 0, sizeof *state);
        state->page_number = page_number;
        state->start = random_number % ALC_NUMBERS;
        state->callers_ticks = NO_CLOCK;
        state->answered = -1;
        sender->free_at = 0;
    } else if (!own->trust_clock) {
        note_clock_jump(sender);
    }
    return sealed(sender, is_resumed ? ALC_RECORDS_RESUMED : ALC_RECORDS_NEW_RUN);
}

/* Uplinks */

static int fault_of_uplink(const alc_records *sender, const alc_uplink *uplink)
{
    const int fault = uplink ? fault_of(sender) : ALC_RECORDS_BAD_ARGUMENT;
    if (fault) {
        return fault;
    }
    return alc_allowance_knows(&sender->settings, uplink->data_rate) ? 0 : ALC_RECORDS_BAD_ARGUMENT;
}

/* Follow the caller's clock, and return the largest payload that may go now, or -1. */
static int prepare(alc_records *sender, const alc_uplink *uplink)
{
    const uint32_t ticks = uplink->now / ALC_TICK, step = ticks - sender->state.callers_ticks;
    if (step < LONGEST_STEP) {
        advance(sender, step);
    } else {
        sender->state.callers_ticks = ticks;
        note_clock_jump(sender);
    }
    const int room = uplink->room < ALC_RECORDS_LONGEST_FRAME ? (int)uplink->room : ALC_RECORDS_LONGEST_FRAME;
    return alc_allowance_largest(sender, uplink->data_rate, room);
}

int alc_records_uplink(alc_records *sender, const void *reading, size_t length, uint8_t fport,
                       alc_uplink *uplink)
{
    const int fault = fault_of_uplink(sender, uplink);
    if (fault) {
        return fault;
    }
    if ((uplink->room && !uplink->payload) || (reading ? !fport || fport > LAST_FPORT : length != 0)) {
        return ALC_RECORDS_BAD_ARGUMENT;
    }
    if (length > ALC_RECORDS_LONGEST_READING || !alc_log_fits(&sender->settings, length)) {
        return ALC_RECORDS_TOO_LONG;
    }
    const int allowed = prepare(sender, uplink);
    const size_t framed = length + ALC_RECORDS_TRAILER_BYTES;
    const bool goes_bare = length && (int)length <= allowed && fport != sender->settings.fport &&
                           (framed > uplink->room || framed > ALC_RECORDS_LONGEST_FRAME);
    const bool is_held = reading && !goes_bare && (int)framed > allowed;

    alc_log log;
    alc_log_open(&log, sender);
    alc_entry entry;
    memset(&entry, 0, sizeof entry);
    if (reading && !goes_bare) {
        entry.descriptor = alc_describe(&sender->state, reading, length, fport);
    }
    if (is_held) {
        if (!commit(&log, &entry, ALC_HELD, reading)) {
            return sealed(sender, ALC_RECORDS_STORAGE_FAILED);
        }
        entry.descriptor = 0;
    } else if (length) {
        memmove(uplink->payload, reading, length);
    }

    uplink->fport = goes_bare ? fport : sender->settings.fport;
    int size = goes_bare ? (int)length : alc_build_frame(&log, &entry, uplink->payload, allowed);
    entry.airtime = alc_allowance_cost(&sender->settings, uplink->data_rate, size);
    if (size && !commit(&log, &entry, ALC_UPLINK, uplink->payload)) {
        size = is_held ? 0 : ALC_RECORDS_STORAGE_FAILED; /* an error says that the reading was not taken */
    }
    return sealed(sender, size);
}

int alc_records_add(alc_records *sender, const void *reading, size_t length, uint8_t fport, uint32_t now)
{
    alc_uplink no_room = {now, NULL, 0, 0, 0};
    return reading ? alc_records_uplink(sender, reading, length, fport, &no_room) : ALC_RECORDS_BAD_ARGUMENT;
}

bool alc_records_wants_uplink(alc_records *sender, const alc_uplink *uplink)
{
    if (fault_of_uplink(sender, uplink)) {
        return false;
    }
    const int allowed = sealed(sender, prepare(sender, uplink));
    return alc_can_resend(sender, allowed);
}

uint32_t alc_records_waiting(const alc_records *sender)
{
    uint32_t count = 0;
    for (unsigned index = fault_of(sender) ? 0 : sender->state.backlog.count; index--;) {
        count += sender->state.backlog.ranges[index].stop - sender->state.backlog.ranges[index].start;
    }
    return count;
}

/* Downlinks */

int alc_records_downlink(alc_records *sender, uint8_t fport, const uint8_t *payload, size_t length)
{
    if (sender && fport != sender->settings.fport) { /* so that no fault of ours hides the caller's own */
        return ALC_RECORDS_OTHER_FPORT;
    }
    const int fault = payload || !length ? fault_of(sender) : ALC_RECORDS_BAD_ARGUMENT;
    if (fault) {
        return fault;
    }
    if (!alc_take_request(&sender->state, payload, length)) {
        return ALC_RECORDS_NOT_A_REQUEST;
    }
    alc_log log;
    alc_log_open(&log, sender);
    sender->needs_checkpoint = true;
    alc_log_append(&log, NULL, NULL);
    return sealed(sender, log.failure ? ALC_RECORDS_STORAGE_FAILED : ALC_RECORDS_OK);
}
