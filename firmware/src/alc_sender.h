/* Sends readings of one fixed size in alc_proto's compact profile, with the adaptive scheme and no key.
 *
 * Each packet carries a new reading and, when they are worth their airtime, a few repairs, from which the
 * receiver rebuilds readings that it lost. You supply the memory, the radio and the timing:
 *
 *     static ALC_STATE(16, 4) state;    // window 16, readings of 4 bytes; keep it in RAM that survives sleep
 *     static const alc_settings settings = {ALC_LORAWAN, 16, 4, 3, 10000};
 *     uint8_t packet[ALC_PACKET_BYTES(3, 4)];
 *
 *     alc_start(&state.sender, sizeof state, &settings, random_number);    // before each reading
 *     alc_add(&state.sender, reading, 4);                                  // once an interval
 *     int length = alc_packet(&state.sender, packet, sizeof packet);       // transmit if above 0
 *     alc_downlink(&state.sender, downlink, downlink_length);              // if one comes
 *
 * There is no clock. Each packet, or each call of alc_packet that returns 0, is one *tick*, and a reading can
 * be repaired for `window` ticks. Calls on one sender must not interrupt each other.
 *
 * On LoRaWAN, reserve the FPort that you send on for feedback, and give your own downlinks another. Feedback
 * has no checksum, so a downlink of yours on that port can pass for it and confirm a reading that was lost.
 */
#ifndef ALC_SENDER_H
#define ALC_SENDER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ALC_MAX_WINDOW 64
#define ALC_MAX_READING 253
#define ALC_MAX_SYMBOLS 16
#define ALC_MAX_WORTH 1000000UL

/* A call that returns an int gives one of these errors, which are negative, or a result, which is not. */
enum alc_result {
    ALC_OK = 0,
    ALC_NEW_RUN = 0,
    ALC_RESUMED = 1,

    ALC_BAD_ARGUMENT = -1, /* a null pointer, a setting out of range, too little memory or a wrong length */
    ALC_NOT_STARTED = -2,  /* the state was never started, or has been damaged since: call alc_start */
    ALC_BUSY = -3,         /* the last reading is not in a packet yet: call alc_packet first */
    ALC_QUIET = -4,        /* on ALC_RAW_RADIO, a new run takes no reading in its first window + 3 ticks */
    ALC_NO_ROOM = -5,      /* the reading does not fit even without repairs; it waits for the next call */
    ALC_NOT_FEEDBACK = -6, /* the downlink is not feedback for these settings */
    ALC_STALE = -7,        /* the feedback is too old, or could be from an earlier run */
    ALC_FORGOTTEN = -8,    /* there is no such reading in the last `window` ticks */
    ALC_NOT_STORED = -9    /* alc_reserve could not store its counter */
};

/* How the receiver tells this run from the last. A packet has no run id. */
enum alc_link {
    ALC_RAW_RADIO = 0, /* by silence, so a new run begins with some (ALC_QUIET), or by alc_reserve */
    ALC_LORAWAN = 1    /* by the frame counters, so a new run begins at once */
};

/* `alc plan --header` writes these. The receiver must have the same window and reading size. */
typedef struct alc_settings {
    uint8_t link;         /* an alc_link */
    uint8_t window;       /* 1 to ALC_MAX_WINDOW: the ticks for which a reading can be repaired */
    uint8_t reading_size; /* 1 to ALC_MAX_READING: the bytes in every reading */
    uint8_t b;            /* 1 to ALC_MAX_SYMBOLS: the most symbols in a packet, the reading included */
    uint32_t worth;       /* 1 to ALC_MAX_WORTH: the most repairs that saving one reading is worth */
} alc_settings;

/* These are declared here only so that you can allocate them. Their fields are private. */

#define ALC_MOST_NEEDS 31

typedef struct alc_guess {
    uint16_t weight;
    uint8_t age, arrival;
} alc_guess;

typedef struct alc_belief {
    uint8_t arrival, silence, usual_gap, acks_to_go, lateness, tries;
    uint16_t worth;
    alc_guess guesses[ALC_MOST_NEEDS + 1];
} alc_belief;

typedef struct alc_sender {
    uint32_t seal, seal_of_ticks;
    alc_settings settings;
    uint16_t number, since_feedback;
    uint8_t repeat, is_waiting, quiet;
    alc_belief belief;
} alc_sender;

/* The type of a sender's whole state. It holds no pointer and needs no initialiser. */
#define ALC_STATE(window, reading_size)                 \
    struct {                                            \
        alc_sender sender;                              \
        uint8_t ticks[(window) * (1 + (reading_size))]; \
    }

/* No packet is longer than this. */
#define ALC_PACKET_BYTES(b, reading_size) (3 + (b) * (1 + (reading_size)))

/* Nor is any feedback longer than this, at any window. */
#define ALC_FEEDBACK_BYTES 12

/* Carry on with the run that is in the state, or begin a new one if the state holds anything else: zeros,
 * garbage, a call that a reset cut short, or a run with other settings. Returns ALC_RESUMED or ALC_NEW_RUN.
 *
 * `state_bytes` is the size of the whole ALC_STATE. A new run's numbers begin at `random_number`, which
 * should differ from boot to boot. To force a new run, zero the state. Never put back an older copy of it.
 *
 * Call it before each reading, so that damage to the state costs the history and does not stop the sensor.
 */
int alc_start(alc_sender *sender, size_t state_bytes, const alc_settings *settings, uint32_t random_number);

/* On ALC_RAW_RADIO, let a new run begin at once, by keeping a counter in storage that outlives a power cut.
 * The run then takes numbers that the last did not use. Call this after alc_start and before every alc_add.
 *
 * `counter` is what the storage holds now. `store` must replace it, and return true once it has. It is called
 * once when a run begins, and then once in 32 readings (64 above window 16, and 128 above window 32).
 *
 * Blank storage (all zeros or all ones) means that this sensor has not been heard, so it also begins at once.
 * If the receiver did hear it, or a sensor that it replaces, leave both off for window + 3 intervals first.
 * A power cut may leave a write half done, but must not leave the storage blank, as erasing a flash page can.
 *
 * A run still begins with ALC_QUIET if the counter is damaged or cannot be stored. So it does after 13 resets
 * in a row that each came before the next write, since more could use up all numbers within one window.
 *
 * Returns ALC_OK, or ALC_NOT_STORED, after which the next call tries again. A reading that you add meanwhile
 * is sent, but its number could be used again if a reset follows and the storage then works.
 */
int alc_reserve(alc_sender *sender, uint32_t counter, bool (*store)(uint32_t counter));

/* Copy in the reading for the next packet. Returns ALC_OK; after an error the reading has not been taken. */
int alc_add(alc_sender *sender, const void *reading, size_t length);

/* Build this tick's packet in at most `room` bytes, and return its length. Less room means fewer repairs.
 *
 * Without a new reading, the packet holds repairs alone, and the result is 0 if none is worth a packet.
 * Call this only when the radio can send, and transmit each packet once. On ALC_RAW_RADIO call it every
 * interval, with a reading or without. With no reading and a room of 0, a tick passes and nothing is sent.
 *
 * A packet that the radio refuses is lost, and later ones repair it. On ALC_LORAWAN it must use up a frame
 * counter all the same. After ALC_NO_ROOM there, send an empty frame, so that the room can grow again.
 */
int alc_packet(alc_sender *sender, uint8_t *packet, size_t room);

/* Take a downlink, whatever its length and content, and return how many more readings it confirms.
 *
 * On ALC_LORAWAN, pass only those from the port that you send on. The first feedback of a run is ALC_STALE
 * there, since it may have waited in the server's queue since the last.
 */
int alc_downlink(alc_sender *sender, const uint8_t *downlink, size_t length);

/* As alc_is_confirmed, but 1, 0 or an error. An error is true in an `if`, so use this only to tell why. */
int alc_confirmed(const alc_sender *sender, unsigned age);

/* Whether the receiver has confirmed the reading that was added `age` readings before the newest.
 *
 * A confirmed reading has arrived. But feedback is rare, so most readings that are not confirmed did too.
 */
static inline bool alc_is_confirmed(const alc_sender *sender, unsigned age)
{
    return alc_confirmed(sender, age) == 1;
}

/* A few words for any result, and never NULL. On an AVR, a program that calls it has the texts in RAM. */
const char *alc_error_text(int result);

#ifdef __cplusplus
}
#endif

#endif
