/* The calls of alc_sender.h.
 *
 * After the alc_sender come the last `window` ticks, newest first: a byte of flags for each, and then a
 * reading for each. A tick that drops off the end has expired. The oldest reading that is not confirmed and
 * all after it are *live*, and those are what repairs hold.
 *
 * Two hashes *seal* the state between calls. The first vouches for the settings, and so for how far the
 * second may read.
 */
#include "alc_sender.h"

#include <string.h>

#include "alc_policy.h"
#include "alc_wire.h"

enum {
    REPAIRS = 0x0F, /* how many went in the tick's packet */
    HAS_READING = 0x10,
    IS_CONFIRMED = 0x20,
    IS_OWED = 0x40, /* feedback has shown that the reading needs a repair, which is still to go */
    REPAID = 0x80   /* the tick's repairs were for owed readings */
};

enum {
    LAYOUT = 1,     /* raise it when the state's meaning changes, so that older states begin a new run */
    QUIET_TICKS = 3 /* beyond a window: by then a receiver on a raw radio has forgotten the last run */
};

/* The state */

static size_t bytes_of_ticks(const alc_settings *settings)
{
    return settings->window * (1u + settings->reading_size);
}

/* As strchr does, it leaves const to the caller. */
static uint8_t *flags_of(const alc_sender *sender)
{
    return (uint8_t *)(sender + 1);
}

static uint8_t *reading_at(const alc_sender *sender, uint8_t age)
{
    return flags_of(sender) + sender->settings.window + (size_t)age * sender->settings.reading_size;
}

static bool is_unconfirmed(uint8_t flags)
{
    return (flags & (HAS_READING | IS_CONFIRMED)) == HAS_READING;
}

static void begin_tick(alc_sender *sender, uint8_t flags)
{
    const size_t kept = sender->settings.window - 1u;
    memmove(flags_of(sender) + 1, flags_of(sender), kept);
    memmove(reading_at(sender, 1), reading_at(sender, 0), kept * sender->settings.reading_size);
    flags_of(sender)[0] = flags;
}

/* FNV-1a. It notices accidents, not forgery. */
static uint32_t hash(const uint8_t *bytes, size_t count)
{
    uint32_t value = UINT32_C(2166136261) + LAYOUT;
    while (count--) {
        value = (value ^ *bytes++) * UINT32_C(16777619);
    }
    return value;
}

static uint32_t hash_of_sender(const alc_sender *sender)
{
    return hash((const uint8_t *)sender + sizeof sender->seal, sizeof *sender - sizeof sender->seal);
}

static uint32_t hash_of_ticks(const alc_sender *sender)
{
    return hash(flags_of(sender), bytes_of_ticks(&sender->settings));
}

/* 0, or the error for a state that cannot be used. */
static int fault_of(const alc_sender *sender)
{
    if (!sender) {
        return ALC_BAD_ARGUMENT;
    }
    if (sender->seal != hash_of_sender(sender) || sender->seal_of_ticks != hash_of_ticks(sender)) {
        return ALC_NOT_STARTED;
    }
    return 0;
}

static int sealed(alc_sender *sender, int result)
{
    sender->seal_of_ticks = hash_of_ticks(sender);
    sender->seal = hash_of_sender(sender);
    return result;
}

/* Starting */

static bool are_valid(const alc_settings *settings)
{
    return settings->link <= ALC_LORAWAN && settings->window && settings->window <= ALC_MAX_WINDOW &&
           settings->reading_size && settings->reading_size <= ALC_MAX_READING && settings->b &&
           settings->b <= ALC_MAX_SYMBOLS && settings->worth && settings->worth <= ALC_MAX_WORTH;
}

static bool are_same(const alc_settings *a, const alc_settings *b)
{
    return a->link == b->link && a->window == b->window && a->reading_size == b->reading_size &&
           a->b == b->b && a->worth == b->worth;
}

int alc_start(alc_sender *sender, size_t state_bytes, const alc_settings *settings, uint32_t random_number)
{
    if (!sender || !settings || !are_valid(settings) ||
        state_bytes < sizeof *sender + bytes_of_ticks(settings)) {
        return ALC_BAD_ARGUMENT;
    }
    if (are_same(&sender->settings, settings) && !fault_of(sender)) {
        return ALC_RESUMED;
    }
    const uint16_t lap = alc_wire_lap(settings);
    memset(sender, 0, sizeof *sender + bytes_of_ticks(settings));
    sender->settings = *settings;
    sender->number = (uint16_t)((random_number - 1) & (lap - 1u));
    sender->since_feedback = lap;
    sender->quiet = settings->link == ALC_RAW_RADIO ? (uint8_t)(settings->window + QUIET_TICKS) : 0;
    alc_policy_start(&sender->belief, settings->worth);
    return sealed(sender, ALC_NEW_RUN);
}

/* Readings */

int alc_add(alc_sender *sender, const void *reading, size_t length)
{
    const int fault = reading ? fault_of(sender) : ALC_BAD_ARGUMENT;
    if (fault) {
        return fault;
    }
    if (length != sender->settings.reading_size) {
        return ALC_BAD_ARGUMENT;
    }
    if (sender->quiet) {
        return ALC_QUIET;
    }
    if (sender->is_waiting) { /* on LoRaWAN, each number must use up a frame counter */
        return ALC_BUSY;
    }
    begin_tick(sender, HAS_READING);
    memmove(reading_at(sender, 0), reading, length);
    sender->is_waiting = true;
    return sealed(sender, ALC_OK);
}

int alc_confirmed(const alc_sender *sender, unsigned age)
{
    const int fault = fault_of(sender);
    if (fault) {
        return fault;
    }
    for (uint8_t ticks = 0; ticks < sender->settings.window; ticks++) {
        const uint8_t flags = flags_of(sender)[ticks];
        if (flags & HAS_READING && !age--) {
            return !is_unconfirmed(flags);
        }
    }
    return ALC_FORGOTTEN;
}

/* Packets */

typedef struct survey {
    uint8_t oldest;            /* the age of the oldest live reading */
    uint8_t owed, oldest_owed; /* how many are owed, and the age of the oldest */
} survey;

/* Also set the draft's span, and as many repairs as could be of use. */
static void survey_live(const alc_sender *sender, alc_draft *draft, survey *live)
{
    uint8_t readings = sender->is_waiting;
    for (uint8_t age = 1; age < sender->settings.window; age++) {
        const uint8_t flags = flags_of(sender)[age];
        if (is_unconfirmed(flags)) {
            live->oldest = age;
            draft->span = readings;
            draft->repairs++;
        }
        if (flags & IS_OWED) {
            live->oldest_owed = age;
            live->owed++;
        }
        if (flags & HAS_READING) {
            readings++;
        }
    }
}

/* Take `count` readings off those that are owed: the oldest or the newest. */
static void settle(alc_sender *sender, uint8_t count, bool oldest_first)
{
    const uint8_t window = sender->settings.window;
    for (uint8_t step = 0; count && step < window; step++) {
        uint8_t *flags = &flags_of(sender)[oldest_first ? window - 1 - step : step];
        if (*flags & IS_OWED) {
            *flags ^= IS_OWED;
            count--;
        }
    }
}

/* Lower the draft's repairs to what b and the room allow. */
static void fit(alc_draft *draft, size_t room)
{
    /* In a repair-only packet, repeat takes the header bits of one vector. */
    const uint8_t b = draft->settings->b, slots = (uint8_t)(!draft->repeat ? b - 1 : b > 2 ? b - 2 : 1);
    while (draft->repairs && (draft->repairs > slots || alc_wire_length(draft) > room)) {
        draft->repairs--;
    }
}

/* Each repair sums the live readings from the oldest up to an end. One that ends at an owed reading is as
 * sure to be of use as a longer one, and delivers that reading without waiting for the repairs of later ones.
 */
static void write_repair(const alc_sender *sender, const alc_draft *draft, uint8_t slot, uint8_t oldest)
{
    uint8_t count = 0, owed = 0;
    for (uint8_t age = oldest; age && owed <= slot; age--) {
        const uint8_t flags = flags_of(sender)[age];
        if (flags & HAS_READING) {
            alc_wire_add_to_repair(draft, slot, count++, reading_at(sender, age));
        }
        if (flags & IS_OWED) {
            owed++;
        }
    }
    alc_wire_end_repair(draft, slot, (uint8_t)(count - 1));
}

int alc_packet(alc_sender *sender, uint8_t *packet, size_t room)
{
    const int fault = packet ? fault_of(sender) : ALC_BAD_ARGUMENT;
    if (fault) {
        return fault;
    }
    if (sender->quiet) {
        sender->quiet--;
        return sealed(sender, 0);
    }
    const alc_settings *settings = &sender->settings;
    const uint16_t lap = alc_wire_lap(settings);
    const bool has_reading = sender->is_waiting;
    alc_draft draft = {settings, packet, (uint16_t)((sender->number + has_reading) & (lap - 1u)), 0, 0, 0};
    if (!has_reading) {
        draft.repeat = (uint8_t)(sender->repeat + 1);
        begin_tick(sender, 0);
    } else if (alc_wire_length(&draft) > room) {
        return ALC_NO_ROOM;
    }

    survey live = {0, 0, 0};
    survey_live(sender, &draft, &live);
    fit(&draft, room);
    draft.repairs = alc_policy_repairs(&sender->belief, settings, has_reading, draft.repairs);
    const uint8_t ticks_left = (uint8_t)(settings->window - 1 - live.oldest_owed);
    const bool will_repeat = alc_policy_will_repeat(&sender->belief, live.owed, ticks_left);
    const uint8_t counted = will_repeat ? 0 : draft.repairs;
    alc_policy_tick(&sender->belief, settings, has_reading, counted, ALC_JUST_SENT);
    if (!has_reading && !draft.repairs) {
        return sealed(sender, 0);
    }

    alc_wire_begin(&draft, reading_at(sender, 0));
    for (uint8_t slot = 0; slot < draft.repairs; slot++) {
        write_repair(sender, &draft, slot, live.oldest);
    }
    settle(sender, counted, true);
    flags_of(sender)[0] |= (uint8_t)(draft.repairs | (live.owed ? REPAID : 0));
    sender->number = draft.number;
    sender->repeat = draft.repeat;
    sender->is_waiting = false;
    if (has_reading && sender->since_feedback < lap) {
        sender->since_feedback++;
    }
    return sealed(sender, (int)alc_wire_length(&draft));
}

/* Feedback */

/* The age of the tick whose packet the feedback names, or `window` if that is none of those kept. */
static uint8_t find_named(const alc_sender *sender, const alc_feedback *feedback)
{
    const uint8_t window = sender->settings.window;
    unsigned behind = ((unsigned)sender->number - feedback->number) & (alc_wire_lap(&sender->settings) - 1u);
    uint8_t age = sender->is_waiting;

    while (age < window && !(flags_of(sender)[age] & HAS_READING && !behind--)) {
        age++;
    }
    for (uint8_t repeat = feedback->repeat; repeat && age < window;) {
        const uint8_t flags = age ? flags_of(sender)[--age] : HAS_READING;
        if (flags & HAS_READING) { /* no packet had that repeat */
            return window;
        }
        if (flags & REPAIRS) {
            repeat--;
        }
    }
    return age;
}

/* That confirmed is never false rests on this. Feedback speaks only of readings that the receiver's next
 * packet could still save: one before those may have expired undelivered. Returns how many it newly confirms.
 */
static int confirm(alc_sender *sender, const alc_feedback *feedback, uint8_t named)
{
    int count = 0;
    uint8_t before = 0; /* readings between this one and the named packet's number */
    for (uint8_t age = named; age < sender->settings.window; age++) {
        uint8_t *tick = &flags_of(sender)[age];
        if (!(*tick & HAS_READING)) {
            continue;
        }
        const bool is_spoken_of = before + feedback->missed + 1 < sender->settings.window;
        const bool is_acked = age == named && !feedback->missed && !feedback->repeat;
        if (is_unconfirmed(*tick) && (is_acked || (is_spoken_of && before >= feedback->pending))) {
            *tick = (uint8_t)((*tick | IS_CONFIRMED) & ~IS_OWED);
            count++;
        }
        before++;
    }
    return count;
}

static void owe_needs(alc_sender *sender, const alc_feedback *feedback, uint8_t named)
{
    uint8_t before = 0;
    for (uint8_t age = 0; age < sender->settings.window; age++) {
        uint8_t *tick = &flags_of(sender)[age];
        *tick &= (uint8_t)~IS_OWED;
        const bool is_pending = age >= named && *tick & HAS_READING && before < feedback->pending;
        if (is_pending && alc_wire_is_need(feedback, before++)) {
            *tick |= IS_OWED;
        }
    }
}

/* Believe the feedback, and follow the ticks since. A LoRaWAN downlink answers an uplink that was heard, so
 * if it is late, the latest packet arrived and those between did not.
 */
static void learn(alc_sender *sender, const alc_feedback *feedback, uint8_t named)
{
    const uint8_t latest = sender->is_waiting, lag = (uint8_t)(named - latest);
    if (!alc_policy_heard(&sender->belief, feedback, lag)) {
        return;
    }
    owe_needs(sender, feedback, named);
    for (uint8_t age = named; age-- > latest;) {
        uint8_t *tick = &flags_of(sender)[age];
        const bool has_reading = *tick & HAS_READING;
        const uint8_t repairs = *tick & REPAIRS;
        alc_fate fate = ALC_LOST;
        if (named - age > feedback->missed) {
            const bool is_known = sender->settings.link == ALC_LORAWAN;
            fate = !is_known ? ALC_IN_FLIGHT : age == latest ? ALC_ARRIVED : ALC_LOST;
        }
        if (fate != ALC_LOST) {
            settle(sender, repairs, *tick & REPAID);
        } else if (is_unconfirmed(*tick)) {
            *tick |= IS_OWED;
        }
        alc_policy_tick(&sender->belief, &sender->settings, has_reading, repairs, fate);
    }
}

int alc_downlink(alc_sender *sender, const uint8_t *downlink, size_t length)
{
    alc_feedback feedback;
    const int fault = downlink || !length ? fault_of(sender) : ALC_BAD_ARGUMENT;
    if (fault) {
        return fault;
    }
    if (!alc_wire_parse(&sender->settings, downlink, length, &feedback)) {
        return ALC_NOT_FEEDBACK;
    }
    /* A frame can wait in a server's queue for any time, and then name a packet of another run or lap. */
    const bool may_have_waited =
        sender->settings.link == ALC_LORAWAN && sender->since_feedback >= alc_wire_lap(&sender->settings);
    const uint8_t named = find_named(sender, &feedback);
    sender->since_feedback = 0;
    if (may_have_waited || named == sender->settings.window) {
        return sealed(sender, ALC_STALE);
    }
    learn(sender, &feedback, named);
    return sealed(sender, confirm(sender, &feedback, named));
}
