/* An append-only log in a ring of pages. Each page begins with a checkpoint, so the newest page alone gives
 * the whole state. No byte is written twice, and an entry counts only if the check at its end is right.
 */
#include "alc_records_log.h"

#include <string.h>

enum {
    FORMAT = 1, /* it goes into every check */
    ERASED = 0xFF,
    CHECK_BYTES = 4,
    OVERHEAD = sizeof(alc_entry) + CHECK_BYTES,
    COUNT_BITS = 0xFF ^ ALC_KIND_BITS,
    NO_BLOCK = 1,          /* no block has this address */
    FIELD_LIMIT = 1 << 14, /* above any `owed` or `airtime`, so that most garbage is refused quickly */

    /* Where parts of the state end. */
    FIXED_BYTES = offsetof(alc_records_state, backlog.ranges),
    BACKLOG_BYTES = offsetof(alc_records_state, deficit),
    STATE_BYTES = offsetof(alc_records_state, spent) + sizeof((alc_records_state *)0)->spent
};

uint32_t alc_crc32(uint32_t crc, const void *bytes, size_t length)
{
    crc = ~crc;
    for (const uint8_t *byte = bytes; length; length--) {
        crc ^= *byte++;
        for (unsigned bits = 8; bits; bits--) {
            crc = crc & 1 ? crc >> 1 ^ UINT32_C(0xEDB88320) : crc >> 1;
        }
    }
    return ~crc;
}

/* Pages */

static uint32_t aligned(const alc_storage *storage, uint32_t bytes)
{
    const uint32_t mask = storage->write_size - 1u;
    return (bytes + mask) & ~mask;
}

static uint32_t entry_bytes(const alc_storage *storage, size_t length)
{
    return aligned(storage, (uint32_t)(OVERHEAD + length));
}

/* What an allowance has spent is left out once the device has none. */
static size_t longest_checkpoint(const alc_records_settings *settings)
{
    return settings->allowance_ms ? STATE_BYTES : BACKLOG_BYTES;
}

bool alc_log_fits(const alc_records_settings *settings, size_t length)
{
    const alc_storage *storage = &settings->storage;
    const size_t checkpoint = longest_checkpoint(settings);
    return entry_bytes(storage, checkpoint) + entry_bytes(storage, length) <= storage->page_size;
}

static uint32_t page_after(const alc_storage *storage, uint32_t page_at)
{
    page_at += storage->page_size;
    return page_at < storage->page_size * storage->page_count ? page_at : 0;
}

static uint32_t page_before(const alc_storage *storage, uint32_t page_at)
{
    return (page_at ? page_at : storage->page_size * storage->page_count) - storage->page_size;
}

/* A check also depends on the ring's shape, so that no page passes for the newest in a ring of another. */
static void begin_check(alc_log *log)
{
    const alc_storage *storage = &log->sender->settings.storage;
    log->crc = (uint32_t)storage->page_count << 18 | storage->page_size / 2 | FORMAT;
}

/* And it covers the whole count, so that no record takes the number of a damaged one before it. */
static uint32_t end_check(const alc_log *log, uint32_t count)
{
    return alc_crc32(log->crc, &count, sizeof count);
}

/* Reading */

void alc_log_open(alc_log *log, alc_records *sender)
{
    memset(log, 0, sizeof *log);
    log->sender = sender;
    log->block_at = NO_BLOCK;
}

static uint8_t byte_at(alc_log *log, uint32_t address)
{
    const alc_storage *storage = &log->sender->settings.storage;
    const uint32_t block_at = address - address % ALC_BLOCK;
    if (block_at != log->block_at && !log->failure) {
        log->block_at = block_at;
        log->failure = storage->read(storage->context, block_at, log->block, ALC_BLOCK);
    }
    return log->failure ? (uint8_t)ERASED : log->block[address % ALC_BLOCK];
}

/* Add bytes to the check, and copy them unless `to` is NULL. */
static void read_bytes(alc_log *log, uint32_t address, void *to, size_t length)
{
    for (size_t index = 0; index < length; index++) {
        const uint8_t byte = byte_at(log, address + (uint32_t)index);
        log->crc = alc_crc32(log->crc, &byte, 1);
        if (to) {
            ((uint8_t *)to)[index] = byte;
        }
    }
}

void alc_log_copy(alc_log *log, size_t offset, void *to, size_t length)
{
    read_bytes(log, log->data_at + (uint32_t)offset, to, length);
}

/* If a whole entry begins at `at`, move past it. */
static bool read_entry(alc_log *log)
{
    if (log->at + OVERHEAD > log->page_end) {
        return false;
    }
    begin_check(log);
    read_bytes(log, log->at, &log->entry, sizeof log->entry);
    const size_t length = alc_length_in(log->entry.descriptor);
    const uint32_t end = log->at + OVERHEAD + (uint32_t)length;
    if (end > log->page_end || (log->entry.owed | log->entry.airtime) >= FIELD_LIMIT) {
        return false;
    }
    log->data_at = log->at + (uint32_t)sizeof log->entry;
    alc_log_copy(log, 0, NULL, length);

    const uint32_t count = log->count + ((log->entry.kind - log->count) & COUNT_BITS);
    const uint32_t expected = end_check(log, count);
    uint32_t check;
    alc_log_copy(log, length, &check, sizeof check);
    if (check != expected) {
        return false;
    }
    log->count = alc_fport_in(log->entry.descriptor) ? count + 1 : count;
    log->at = log->used_to = end;
    return true;
}

/* No entry begins with an erased byte. What a power cut left of one is passed over. The next write keeps
 * CHECK_BYTES clear of that, since its first bytes could otherwise complete the check.
 */
bool alc_log_next(alc_log *log)
{
    for (; log->at < log->page_end; log->at++) {
        if (byte_at(log, log->at) != ERASED) {
            if (read_entry(log)) {
                return true;
            }
            log->used_to = log->at + 1 + CHECK_BYTES;
        }
    }
    return false;
}

/* Go to the start of a page, and return whether its checkpoint is whole. */
static bool open_page(alc_log *log, uint32_t page_at)
{
    log->at = page_at;
    log->page_end = page_at + log->sender->settings.storage.page_size;
    read_bytes(log, page_at + (uint32_t)sizeof log->entry, &log->page, sizeof log->page);
    log->count = log->page.end;
    const bool is_whole = read_entry(log);
    log->at = page_at;
    return is_whole;
}

bool alc_log_find_newest(alc_log *log)
{
    alc_records *sender = log->sender;
    const alc_storage *storage = &sender->settings.storage;
    uint32_t newest = 0, page_at = 0;
    do {
        if (open_page(log, page_at) && log->page.page_number > newest) {
            newest = log->page.page_number;
            sender->page_at = page_at;
        }
        page_at = page_after(storage, page_at);
    } while (page_at);
    return open_page(log, sender->page_at);
}

bool alc_log_resume(alc_log *log)
{
    alc_records *sender = log->sender;
    const alc_storage *storage = &sender->settings.storage;
    sender->free_at = aligned(storage, log->used_to);

    /* A power cut can spoil the next page's checkpoint, but then no whole entry of this run follows that. */
    if (open_page(log, page_after(storage, sender->page_at))) {
        return true;
    }
    log->count = sender->state.end;
    return !alc_log_next(log);
}

/* Go to the newest page that begins no later than this record, and return whether there is one. */
static bool find_page(alc_log *log, uint32_t wanted)
{
    const alc_records *sender = log->sender;
    uint32_t page_at = sender->page_at;
    log->limit = sender->state.end;
    do {
        if (open_page(log, page_at) && log->page.start == sender->state.start) {
            if (log->count <= wanted) {
                return true;
            }
            log->limit = log->count;
        }
        page_at = page_before(&sender->settings.storage, page_at);
    } while (page_at != sender->page_at);
    return false;
}

uint32_t alc_log_find(alc_log *log, uint32_t wanted)
{
    for (; wanted < log->sender->state.end; wanted = log->limit) {
        if ((log->count <= wanted && wanted < log->limit) || find_page(log, wanted)) {
            while (alc_log_next(log)) {
                if (log->count > wanted && alc_fport_in(log->entry.descriptor)) {
                    return log->count - 1;
                }
            }
        }
    }
    return log->sender->state.end;
}

/* Writing. The sender's `free_at` moves on with each byte, and those from `block_at` on wait in the block. */

static void flush(alc_log *log)
{
    const alc_storage *storage = &log->sender->settings.storage;
    const uint32_t from = log->block_at, to = log->sender->free_at;
    if (to > from && !log->failure) {
        const uint8_t *bytes = log->block + from % ALC_BLOCK;
        log->failure = storage->write(storage->context, from, bytes, (size_t)(to - from));
    }
    log->block_at = to;
}

static void write_bytes(alc_log *log, const void *bytes, size_t length)
{
    alc_records *sender = log->sender;
    log->crc = alc_crc32(log->crc, bytes, length);
    for (const uint8_t *byte = bytes; length; length--) {
        log->block[sender->free_at++ % ALC_BLOCK] = *byte++;
        if (sender->free_at % ALC_BLOCK == 0) {
            flush(log);
        }
    }
}

static void write_entry(alc_log *log, alc_entry *entry, const void *data)
{
    alc_records *sender = log->sender;
    const uint32_t count = sender->state.end;
    const uint8_t padding = ERASED;
    entry->kind = (uint8_t)(entry->kind | (count & COUNT_BITS));
    log->at = log->block_at = sender->free_at;
    begin_check(log);
    write_bytes(log, entry, sizeof *entry);
    write_bytes(log, data, alc_length_in(entry->descriptor));
    const uint32_t check = end_check(log, count);
    write_bytes(log, &check, sizeof check);
    while (sender->free_at & (sender->settings.storage.write_size - 1u)) {
        write_bytes(log, &padding, 1);
    }
    flush(log);

    /* It is read back, since a number must not go on the air unless the next start will find it used. */
    log->page_end = sender->free_at;
    log->count = count;
    log->limit = 0;
    log->block_at = NO_BLOCK;
    if (!read_entry(log)) {
        log->failure = 1;
    }
}

static size_t checkpoint_length(const alc_records *sender)
{
    size_t length = longest_checkpoint(&sender->settings);
    while (length > FIXED_BYTES && !((const uint8_t *)&sender->state)[length - 1]) {
        length--;
    }
    return length;
}

/* A page takes nothing more after a write to it has failed. */
static void append(alc_log *log, alc_entry *entry, const void *data)
{
    alc_records *sender = log->sender;
    const alc_storage *storage = &sender->settings.storage;
    const size_t length = checkpoint_length(sender);
    const uint32_t needed = (sender->needs_checkpoint ? entry_bytes(storage, length) : 0) +
                            (entry ? entry_bytes(storage, alc_length_in(entry->descriptor)) : 0);
    uint32_t page_at = sender->page_at;
    if (!sender->free_at || sender->free_at + needed > page_at + storage->page_size) {
        sender->free_at = page_at = page_after(storage, page_at);
        sender->state.page_number++;
        sender->needs_checkpoint = true;
        log->failure = storage->erase(storage->context, page_at, storage->page_size);
    }
    if (sender->needs_checkpoint) {
        alc_entry checkpoint;
        memset(&checkpoint, 0, sizeof checkpoint);
        checkpoint.kind = ALC_CHECKPOINT;
        checkpoint.descriptor = (uint32_t)length << 4;
        write_entry(log, &checkpoint, &sender->state);
    }
    if (!log->failure) {
        sender->page_at = page_at;
        sender->needs_checkpoint = false;
        if (entry) {
            write_entry(log, entry, data);
        }
    }
    if (log->failure) {
        sender->free_at = 0;
    }
}

void alc_log_append(alc_log *log, alc_entry *entry, const void *data)
{
    if (!log->failure) {
        unsigned tries = 2;
        do {
            log->failure = 0;
            append(log, entry, data);
        } while (log->failure && --tries);
    }
}
