/* Private: what goes into a frame, and what a request asks. docs/reference/protocol-records.md has the bytes. */
#ifndef ALC_RECORDS_FRAME_H
#define ALC_RECORDS_FRAME_H

#include "alc_records_log.h"

enum { ALC_SYMBOL = 4 };

#define ALC_NUMBERS (UINT32_C(1) << 21)

/* A record's bytes, and then its descriptor. */
static inline unsigned alc_symbols_in(uint32_t descriptor)
{
    return (unsigned)(alc_length_in(descriptor) + 2 * ALC_SYMBOL - 1) / ALC_SYMBOL;
}

/* The descriptor of a reading that is taken now. */
uint32_t alc_describe(const alc_records_state *state, const void *reading, size_t length, uint8_t fport);

/* A full backlog stretches its last range over the new one. */
void alc_backlog_add(alc_records_backlog *backlog, uint32_t start, uint32_t stop);
void alc_backlog_remove_before(alc_records_backlog *backlog, uint32_t count);

/* Whether a frame without a reading would have room for a piece of the backlog. */
bool alc_can_resend(const alc_records *sender, int room);

/* Complete the frame that begins with the entry's reading, if it has one, and return its length, or 0 if not
 * even a trailer fits. What it resends leaves the backlog, which is noted in the entry.
 */
int alc_build_frame(alc_log *log, alc_entry *entry, uint8_t *frame, int room);

/* Returns whether it is a new request for this run. If not, nothing has changed. */
bool alc_take_request(alc_records_state *state, const uint8_t *request, size_t length);

#endif
