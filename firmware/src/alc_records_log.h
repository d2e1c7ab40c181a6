/* Private: the log in the storage. docs/reference/protocol-records.md has its format. */
#ifndef ALC_RECORDS_LOG_H
#define ALC_RECORDS_LOG_H

#include "alc_records.h"

enum alc_entry_kind {
    ALC_CHECKPOINT = 0x00, /* its data is the alc_records_state, less the zeros that end it */
    ALC_UPLINK = 0x40,     /* a frame was built, with a reading or without */
    ALC_HELD = 0x80,       /* a reading joined the backlog */
    ALC_KIND_BITS = 0xC0
};

/* What one call changed. Its data, which is any reading, and a check follow it. */
typedef struct alc_entry {
    uint8_t kind;        /* and, below that, the low bits of the state's `end` */
    uint8_t offset;      /* the backlog's, */
    uint16_t owed;       /* and its `owed` */
    uint16_t airtime;    /* in milliseconds */
    uint16_t resent;     /* `end` less the newest record that left the backlog, or 0 if none did */
    uint32_t ticks;      /* the state's */
    uint32_t descriptor; /* as on the wire; without a reading, it has only a length */
} alc_entry;

enum { ALC_BLOCK = 32 };

/* A reader and writer, for the time of one call. Records are counted from the run's first, which is 0. */
typedef struct alc_log {
    int failure;     /* once the storage has failed, this is not 0, and no result can be trusted */
    alc_entry entry; /* the last that was read, */
    uint32_t data_at;
    uint32_t count; /* and how many records there are up to and with it */
    alc_records *sender;
    uint32_t at, page_end; /* what is left of the page that is being read */
    uint32_t used_to;      /* the end of all that has been found written in that page */
    uint32_t limit;        /* the first record of the page after it */
    struct {
        uint32_t page_number, start, end;
    } page; /* how the page's checkpoint begins, whether it is whole or not */
    uint32_t crc;
    uint32_t block_at;
    uint8_t block[ALC_BLOCK];
} alc_log;

static inline size_t alc_length_in(uint32_t descriptor)
{
    return (size_t)(descriptor >> 4 & 0x3FF);
}

static inline uint8_t alc_fport_in(uint32_t descriptor)
{
    return (uint8_t)(descriptor >> 24);
}

/* As zlib's: `crc` is that of the bytes before, or 0. */
uint32_t alc_crc32(uint32_t crc, const void *bytes, size_t length);

/* Whether a page has room for a reading of this length, after any checkpoint. */
bool alc_log_fits(const alc_records_settings *settings, size_t length);

void alc_log_open(alc_log *log, alc_records *sender);

/* Go to the start of the newest page, and make it the sender's. Returns whether there is one. */
bool alc_log_find_newest(alc_log *log);

/* Read the page's next whole entry. Returns whether there is one. */
bool alc_log_next(alc_log *log);

/* Once the newest page has been read, find where to write. Returns false if a later page has been damaged. */
bool alc_log_resume(alc_log *log);

/* Read the first record from `wanted` on that is still whole, and return its count, or else the run's end. */
uint32_t alc_log_find(alc_log *log, uint32_t wanted);

/* Copy from the data of the last entry that was read. */
void alc_log_copy(alc_log *log, size_t offset, void *to, size_t length);

/* Write any checkpoint that is due, and then the entry, unless that is NULL. If that fails, it is tried once
 * more, in the page after the newest.
 */
void alc_log_append(alc_log *log, alc_entry *entry, const void *data);

#endif
