/* Sends a LoRaWAN device's readings as *records*, from which `alc receive` recovers readings that are lost.
 *
 * Each frame holds the unchanged reading, a trailer of 7 bytes, and sometimes *repairs*: extra bytes from
 * which the receiver rebuilds recent readings. The device also keeps its readings in a *history*, and sends
 * old ones again when a downlink asks for them. The frames are the same as those of Python's RecordSender.
 *
 * With RadioLib or LMIC, use alc_radiolib.h or alc_lmic.h, which make these calls for you. Otherwise:
 *
 *     static uint8_t ring[2048];
 *     static alc_records sender;
 *
 *     static int start(void)                             // at each boot or wake
 *     {
 *         alc_records_settings settings = {0};           // 0 is the default of every setting
 *         settings.storage = alc_ram_storage(ring, sizeof ring);
 *         return alc_records_start(&sender, &settings, random_number());
 *     }
 *
 *     static void send(const uint8_t *reading, size_t length, uint8_t fport)
 *     {
 *         uint8_t payload[ALC_RECORDS_LONGEST_FRAME];
 *         alc_uplink uplink = {seconds(), payload, radio_room(), 0, 0};
 *         int result = alc_records_uplink(&sender, reading, length, fport, &uplink);
 *         if (result == ALC_RECORDS_NOT_STARTED && start() >= 0) {
 *             result = alc_records_uplink(&sender, reading, length, fport, &uplink);
 *         }
 *         if (result > 0) {
 *             radio_send(uplink.fport, payload, (size_t)result);
 *         } else if (result < 0) {
 *             radio_send(fport, reading, length);        // after an error, send the plain reading
 *         }
 *     }
 *
 *     static void on_downlink(uint8_t fport, const uint8_t *payload, size_t length)
 *     {
 *         if (alc_records_downlink(&sender, fport, payload, length) == ALC_RECORDS_OTHER_FPORT) {
 *             handle_own_downlink(fport, payload, length);
 *         }
 *     }
 *
 * It is C99, with no heap, floating point, clock or static state. Calls on one sender must not interrupt
 * each other. The device may join again or reset its frame counter at any time.
 */
#ifndef ALC_RECORDS_H
#define ALC_RECORDS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ALC_RECORDS_VERSION_MAJOR 0
#define ALC_RECORDS_VERSION_MINOR 3
#define ALC_RECORDS_VERSION_PATCH 0

#define ALC_RECORDS_DEFAULT_FPORT 42
#define ALC_RECORDS_TRAILER_BYTES 7
#define ALC_RECORDS_LONGEST_READING 1000
#define ALC_RECORDS_LONGEST_FRAME 242
#define ALC_RECORDS_LONGEST_DOWNLINK 46 /* of those that `alc receive` sends */

/* A call that returns an int gives one of these errors, which are negative, or a result, which is not. */
enum alc_records_result {
    ALC_RECORDS_OK = 0,
    ALC_RECORDS_NEW_RUN = 0,
    ALC_RECORDS_RESUMED = 1,

    ALC_RECORDS_BAD_ARGUMENT = -1,   /* a null pointer, or an FPort or a data rate out of range */
    ALC_RECORDS_BAD_SETTINGS = -2,   /* a setting out of range, or storage that is too small */
    ALC_RECORDS_NOT_STARTED = -3,    /* it was never started, or has been damaged since: start it again */
    ALC_RECORDS_TOO_LONG = -4,       /* the reading is over 1,000 bytes, or does not fit a page */
    ALC_RECORDS_STORAGE_FAILED = -5, /* a callback failed, or a write did not read back; later calls retry */
    ALC_RECORDS_OTHER_FPORT = -6,    /* the downlink is one of your own */
    ALC_RECORDS_NOT_A_REQUEST = -7   /* the downlink is on our FPort, but is no new request for this run */
};

/* A short English text for any result. On an AVR the texts take RAM, but only if you call this. */
const char *alc_records_error_text(int result);

/* Storage
 *
 * The history and all else that must outlive a reset are in the storage, which is RAM, flash or EEPROM.
 * It is a ring of pages. They are erased in turn, so they wear evenly, and the oldest readings go with them.
 *
 * Power may fail at any moment, also within a write or an erase. At most the reading that was being stored
 * is lost. A reading that has been damaged in storage is never sent: the receiver is told that it is gone.
 *
 * Each reading takes its length plus 20 bytes, rounded up to `write_size`. An uplink without a reading takes
 * 20 bytes. The sender also stores a *checkpoint* of its state in each page, for each request from the
 * receiver, and after each start without `trust_clock`. A checkpoint takes 60 bytes plus 8 for each gap that
 * waits to be sent again, or 296 in all with an airtime allowance. The longest reading is `page_size` less
 * 208 bytes, or less 316 with an allowance. A `write_size` above 4 shortens it a little more.
 */
typedef struct alc_storage {
    /* These return 0 for success. Addresses count from the first page. No read or write crosses a multiple
     * of 32 bytes. A write goes only where the storage reads 0xFF, at a multiple of `write_size`, and its
     * `bytes` are aligned to that or to 4, whichever is less.
     *
     * Fail a read only if trying again could work. If error correction cannot mend what a power cut has
     * left, give zeros and return 0. While a read or an erase keeps failing, nothing is stored.
     */
    int (*read)(void *context, uint32_t address, void *bytes, size_t length);
    int (*write)(void *context, uint32_t address, const void *bytes, size_t length);
    int (*erase)(void *context, uint32_t address, uint32_t length); /* set one page to 0xFF, in EEPROM too */
    void *context;

    uint32_t page_size;  /* a multiple of 32 and of a sector; 256 bytes (320 with an allowance) to 256 kB */
    uint16_t page_count; /* 2 to 8,192; all but one of them hold history at any time */
    uint8_t write_size;  /* the fewest bytes that the part can write: 1 (the default), 2, 4, 8, 16 or 32 */
} alc_storage;

/* Storage in a ring of at least 1,024 bytes of RAM, which needs no initialiser. If the device sleeps, use RAM
 * that survives that, and if possible a reset too. A page is a quarter of it, from 512 to 2,048 bytes.
 */
alc_storage alc_ram_storage(void *ring, size_t size);

/* Settings */

/* What the numbers of the data rates mean. */
enum alc_band {
    ALC_BAND_EU868 = 0, /* also EU433, AS923, IN865 and KR920 */
    ALC_BAND_US915 = 1,
    ALC_BAND_AU915 = 2,
    ALC_BAND_CN470 = 3
};

/* Only the storage must be given. The receiver needs to know only the FPort. */
typedef struct alc_records_settings {
    /* The FPort of our frames and of the receiver's downlinks: 1 to 223, and 42 by default. Use it for
     * nothing else, in either direction.
     */
    uint8_t fport;

    /* Set this if the clock keeps running from one start to the next, as in deep sleep. It may also go back,
     * which the sender notices. Without this, readings from before a start get estimated times.
     */
    bool trust_clock;

    /* How many readings can go again, if the storage holds so many: 32 to 32,768, and 4,096 by default. */
    uint16_t history;

    /* The most time on the air in any 24 hours, such as 30000. By default only the radio sets a limit. An
     * allowance needs the band, each uplink's data rate, and a clock that runs while the device sleeps.
     */
    uint32_t allowance_ms;
    uint8_t band; /* an alc_band */

    alc_storage storage;
} alc_records_settings;

/* These are declared here only so that you can allocate an alc_records. Their fields are private. */

typedef struct alc_records_range {
    uint32_t start, stop;
} alc_records_range;

typedef struct alc_records_backlog {
    uint16_t owed;
    uint8_t offset, count;
    alc_records_range ranges[16];
} alc_records_backlog;

typedef struct alc_records_state {
    uint32_t page_number, start, end;
    uint32_t ticks, callers_ticks, newest_at, exact_from;
    int32_t answered;
    uint16_t position;
    uint8_t rate;
    bool is_introduced;
    alc_records_backlog backlog;
    uint64_t deficit;
    uint32_t spent[25];
} alc_records_state;

typedef struct alc_records {
    uint32_t seal;
    bool needs_checkpoint;
    alc_records_settings settings;
    uint32_t page_at, free_at;
    alc_records_state state;
} alc_records;

/* Calls */

/* Carry on with the run that is in the storage, or begin a new one if it holds none. A *run* is a sequence of
 * numbered readings. Returns ALC_RECORDS_RESUMED or ALC_RECORDS_NEW_RUN. The settings are copied.
 *
 * `sender` needs no initialiser, and need not survive sleep. A new run's numbers begin at `random_number`,
 * which must differ from boot to boot. To force a new run, erase the storage. Never put back an older copy of
 * it, since its numbers would be used twice. Another page size or page count also begins a new run; erase the
 * storage before you go back to the old ones.
 */
int alc_records_start(alc_records *sender, const alc_records_settings *settings, uint32_t random_number);

/* A chance to transmit. */
typedef struct alc_uplink {
    uint32_t now;      /* in seconds, by any steady clock; one that goes back only makes times estimates */
    uint8_t *payload;  /* where the frame goes: `room` bytes, or ALC_RECORDS_LONGEST_FRAME if that is less */
    size_t room;       /* the longest payload that the radio takes now, with its MAC answers counted */
    uint8_t data_rate; /* only an allowance reads it, and takes DR0 to DR6, or to DR4 in US915 */
    uint8_t fport;     /* alc_records_uplink sets this to the FPort on which to transmit */
} alc_uplink;

/* Take a reading for `fport`, and build the frame to transmit at once, as an unconfirmed uplink. Returns its
 * length, which is 0 if there is nothing to transmit. The reading may already be at the start of the payload.
 *
 * A reading that fits the room only without a trailer goes *bare*: as it is, on its own FPort, and without
 * being kept. One that does not fit at all waits in history, and goes later, in pieces if need be.
 * If `reading` is NULL, this builds an extra uplink, of old readings and repairs.
 *
 * If the radio refuses the frame, do nothing: it is mended like any other that is lost. After an error, the
 * reading has not been taken.
 */
int alc_records_uplink(alc_records *sender, const void *reading, size_t length, uint8_t fport,
                       alc_uplink *uplink);

/* Take a reading while the radio cannot send, as before it has joined. It goes with later uplinks. */
int alc_records_add(alc_records *sender, const void *reading, size_t length, uint8_t fport, uint32_t now);

/* Whether an extra uplink is worth sending now: it would carry old readings, within the allowance. Extra
 * uplinks are optional, and make the device catch up sooner. After an error, the result is false.
 */
bool alc_records_wants_uplink(alc_records *sender, const alc_uplink *uplink);

/* Take any downlink, whatever its FPort, length and content. Returns ALC_RECORDS_OK for a new request. */
int alc_records_downlink(alc_records *sender, uint8_t fport, const uint8_t *payload, size_t length);

/* How many readings wait to be sent, or sent again. That includes any that have left the history, until the
 * receiver has been told so. After an error, the result is 0.
 */
uint32_t alc_records_waiting(const alc_records *sender);

#ifdef __cplusplus
}
#endif

#endif
