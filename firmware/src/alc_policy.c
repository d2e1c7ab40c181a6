/* A small relative of the adaptive scheme in docs/reference/coding.md.
 *
 * The *belief* has a *guess* for each number of needs that the receiver may have: the repairs that it still
 * lacks. A packet that is lost adds a need, and one that arrives meets a need with each repair. A guess
 * stands for all the ways to its number, and keeps their weight and two means: the age of the oldest missing
 * reading, and the chance that the next packet arrives, which is lower after losses. Feedback leaves one.
 *
 * A repair goes if its value, averaged over the belief, exceeds its cost. With no need it has no value. With
 * one, it saves the repair that would have gone later, and lowers the risk that readings expire first.
 */
#include "alc_policy.h"

#include <string.h>

/* These were fitted on synthetic links, so that repairs and failures are near those of the Python sender. */
enum {
    SWAY = 6,             /* of ALL the way: how far a packet's fate moves the chance for the next, */
    RETURN = 27,          /* and how far that returns to the usual one at each tick */
    DOUBT = 21,           /* of ALL packets: taken for lost beyond those reported, at a worth of 256 */
    DANGER = 30,          /* of ALL the window: the age from which an attentive receiver begins to speak, */
    DANGER_SPREAD = 58,   /* and how much later it is surest to */
    SPOKEN = 129,         /* of ALL times: that its feedback then comes */
    DUE = 4,              /* a logarithm of repairs: what a need costs if it is left for later */
    LATENESS = 21,        /* 16ths of a packet: the slack that is lost where feedback comes late, */
    SLACK_PER_NEED = 14,  /* that which a full packet of other needs takes, */
    CLUMP = 62,           /* and that which doubles the base of the power law */
    POWER = 30,           /* 16ths: its exponent on a link that loses everything, */
    POWER_IF_CLEAN = 36,  /* and what a link that loses nothing adds */
    STAKE = 32,           /* the logarithm of what a reading without slack risks, at a worth of 1, */
    STAKE_BY_WORTH = 132, /* and of ALL the worth's logarithm, how much is added */
    URGENT_TICKS = 3,     /* needs are urgent if the oldest has fewer ticks left than this, */
    URGENT_BY_NEED = 12,  /* plus so many 16ths for each of them */
    TRIES = 5             /* packets that repair the same urgent needs */
};

enum {
    ALL = 256,     /* a chance of 1 */
    DOUBLING = 16, /* in a logarithm */
    TICK = 4,      /* ages and gaps are in quarters */
    UNKNOWN_LOSS = 8,
    CALM = 4,                /* ACKs in a row before a receiver passes for attentive; UINT8_MAX after a NACK */
    SHORTEST_GAP = 3 * TICK, /* between the frames of one that saves up, */
    LONGEST_GAP = 30 * TICK, /* and has enough to */
    FIRST_GAP = 14 * TICK,   /* until gaps are measured */
    PATIENCE = 8,            /* usual gaps; after a longer silence the way back may be down */
    FRAME_OVERHEAD = 20      /* bytes that take about as long as a LoRa frame's preamble and headers */
};

/* Arithmetic */

static uint8_t least(unsigned a, uint8_t b)
{
    return (uint8_t)(a < b ? a : b);
}

/* `chance` is of ALL. */
static uint16_t share_of(unsigned whole, unsigned chance)
{
    return (uint16_t)((uint32_t)(uint16_t)whole * chance / ALL);
}

/* The part's share of ALL, and at most ALL - 1. On a Cortex-M0 the compiler's division takes 266 bytes. */
static uint8_t ratio(unsigned part, unsigned whole)
{
    uint8_t result = 0;
    for (uint8_t bit = ALL / 2; bit; bit /= 2) {
        if (share_of(whole, result | bit) < part) {
            result |= bit;
        }
    }
    return result;
}

/* From `a` towards `b`, by `share` of ALL the way. */
static uint8_t blend(uint8_t a, uint8_t b, uint8_t share)
{
    return (uint8_t)((a * (unsigned)(ALL - share) + b * (unsigned)share + ALL / 2) / ALL);
}

/* About 16 * log2(value): exact at the powers of 2, and straight between them. The value is at least 1. */
static int logarithm(uint32_t value)
{
    int result = 3 * DOUBLING;
    for (; value >= 2 * DOUBLING; value /= 2) {
        result += DOUBLING;
    }
    for (; value < DOUBLING; value *= 2) {
        result -= DOUBLING;
    }
    return result + (int)value;
}

/* Its inverse, and at most UINT16_MAX. */
static uint16_t antilogarithm(int value)
{
    if (value < 0 || value >= 16 * DOUBLING) {
        return value < 0 ? 0 : UINT16_MAX;
    }
    const unsigned steps = (unsigned)value;
    return (uint16_t)((DOUBLING + steps % DOUBLING) << 11 >> (15 - steps / DOUBLING));
}

/* The link and the receiver */

/* Whether the receiver rations its feedback, and spends it when a reading is in danger. */
static bool is_attentive(const alc_belief *belief)
{
    return !belief->acks_to_go && belief->usual_gap > SHORTEST_GAP && belief->usual_gap < LONGEST_GAP &&
           belief->silence < PATIENCE / TICK * belief->usual_gap;
}

/* Of ALL times: that an attentive receiver says nothing of a missing reading of this age. */
static unsigned unspoken(const alc_settings *settings, uint8_t age)
{
    const uint8_t of_window = ratio(age, (unsigned)settings->window * TICK);
    return ALL - share_of(SPOKEN, ratio((uint8_t)(of_window - least(of_window, DANGER)), DANGER_SPREAD));
}

/* Of ALL packets, at a level of loss. A table would take RAM on an AVR. */
static uint8_t reported_arrival(uint8_t level)
{
    /* The loss doubles up to 6%, and then rises in steps to 50%, and in longer ones to 75%. */
    const int loss = level < 4 ? 2 << level : level < 13 ? 13 * (level - 2) : 148 + 22 * (level - 13);
    return (uint8_t)(ALL - loss);
}

/* An attentive receiver would say if the link had got worse. */
static uint8_t usual_arrival(const alc_belief *belief)
{
    const unsigned doubt = is_attentive(belief) ? 0 : share_of(DOUBT, 2u * belief->worth);
    return (uint8_t)share_of(belief->arrival, ALL - doubt);
}

/* The belief */

static void believe(alc_belief *belief, uint8_t needs, uint8_t age, uint8_t loss)
{
    alc_guess *only = &belief->guesses[least(needs, ALC_MOST_NEEDS)];
    memset(belief->guesses, 0, sizeof belief->guesses);
    only->weight = UINT16_MAX;
    only->age = least((unsigned)age * TICK, UINT8_MAX);
    only->arrival = belief->arrival = reported_arrival(loss);
}

void alc_policy_start(alc_belief *belief, uint32_t worth)
{
    believe(belief, 0, 0, UNKNOWN_LOSS);
    belief->worth = (uint16_t)logarithm(worth);
    belief->silence = UINT8_MAX;
    belief->usual_gap = FIRST_GAP;
    belief->acks_to_go = CALM;
}

bool alc_policy_heard(alc_belief *belief, const alc_feedback *feedback, uint8_t lag)
{
    const uint8_t silence = (uint8_t)(lag - least(feedback->missed, lag));
    if (silence >= belief->silence) {
        return false;
    }
    believe(belief, feedback->needs, (uint8_t)(feedback->pending + feedback->repeat), feedback->loss);
    if (belief->silence < UINT8_MAX) {
        const uint8_t gap = least((unsigned)(belief->silence - silence) * TICK, UINT8_MAX);
        belief->usual_gap = blend(belief->usual_gap, gap, ALL / 8);
    }
    belief->silence = silence;
    belief->lateness = silence ? LATENESS : 0;
    belief->tries = 0;
    if (feedback->missed) {
        belief->acks_to_go = UINT8_MAX;
    } else if (belief->acks_to_go) {
        belief->acks_to_go--;
    }
    return true;
}

static void pour(alc_guess *into, uint16_t weight, uint8_t age, uint8_t arrival)
{
    into->weight += weight;
    const uint8_t share = ratio(weight, into->weight);
    into->age = blend(into->age, age, share);
    into->arrival = blend(into->arrival, arrival, share);
}

static uint16_t total_weight(const alc_guess *guesses)
{
    uint16_t total = 0;
    for (uint8_t needs = 0; needs <= ALC_MOST_NEEDS; needs++) {
        total += guesses[needs].weight;
    }
    return total;
}

void alc_policy_tick(alc_belief *belief, const alc_settings *settings, bool has_reading, uint8_t repairs,
                     alc_fate fate)
{
    const bool is_silence_news = fate == ALC_JUST_SENT && (has_reading || repairs) && is_attentive(belief);
    const uint8_t usual = usual_arrival(belief), oldest = (uint8_t)(settings->window * TICK - 1);
    alc_guess next[ALC_MOST_NEEDS + 1];

    memset(next, 0, sizeof next);
    for (uint8_t needs = 0; needs <= ALC_MOST_NEEDS; needs++) {
        const alc_guess *guess = &belief->guesses[needs];
        if (guess->weight) {
            const uint8_t age = (uint8_t)(needs ? least((unsigned)guess->age + TICK, oldest) : TICK);
            const uint8_t unmet = (uint8_t)(needs - least(repairs, needs));
            const uint8_t arrival = blend(guess->arrival, usual, RETURN);
            const unsigned chance = fate == ALC_ARRIVED ? ALL : fate == ALC_LOST ? 0 : arrival;
            uint16_t arrived = share_of(guess->weight, chance);
            pour(&next[least((uint_fast8_t)(needs + has_reading), ALC_MOST_NEEDS)],
                 (uint16_t)(guess->weight - arrived), age, blend(arrival, 0, SWAY));
            if (unmet && is_silence_news) {
                arrived = share_of(arrived, unspoken(settings, age));
            }
            pour(&next[unmet], arrived, age, blend(arrival, ALL - 1, SWAY));
        }
    }

    /* Silence takes weight away, and only the proportions matter. */
    const bool has_shrunk = total_weight(next) <= UINT16_MAX / 2;
    for (uint8_t needs = 0; needs <= ALC_MOST_NEEDS; needs++) {
        belief->guesses[needs].weight = (uint16_t)(next[needs].weight << has_shrunk);
        belief->guesses[needs].age = next[needs].age;
        belief->guesses[needs].arrival = next[needs].arrival;
    }
    if (fate == ALC_JUST_SENT && belief->silence < UINT8_MAX) {
        belief->silence++;
    }
}

/* The choice */

/* The logarithm of the chance that a repair decides a reading's fate, if it leaves `others` needs.
 *
 * The *slack* is the packets that will arrive in the oldest reading's time, less those that the other needs
 * take. Losses come in clumps, so the risk falls only by a power of it.
 */
static int urgency(const alc_belief *belief, const alc_settings *settings, const alc_guess *guess,
                   uint8_t others)
{
    const uint8_t life = (uint8_t)((settings->window - 1) * TICK);
    const unsigned left = (unsigned)life - least(guess->age, life);
    const unsigned time = share_of(left * (16u / TICK), guess->arrival);
    const unsigned taken =
        share_of((unsigned)others * SLACK_PER_NEED, ratio(1, settings->b - 1u)) + belief->lateness;
    const int base = logarithm(CLUMP + (time > taken ? time - taken : 0)) - logarithm(CLUMP);
    return -(int)((unsigned)base * (POWER + share_of(POWER_IF_CLEAN, guess->arrival)) / 16);
}

/* Whether a repair that follows so many others is worth its price, which is a logarithm of repairs. */
static bool pays(const alc_belief *belief, const alc_settings *settings, bool has_reading, uint8_t repairs)
{
    const int worth = (int)belief->worth;
    int stake = STAKE + (int)share_of(belief->worth, STAKE_BY_WORTH), price = 0;
    if (!has_reading && !repairs) { /* it pays for a frame, and cannot count on later readings' packets */
        stake = worth;
        price = logarithm((unsigned)settings->reading_size + FRAME_OVERHEAD) -
                logarithm(settings->reading_size);
    }

    uint32_t value = 0;
    for (uint8_t needs = (uint8_t)(repairs + 1); needs <= ALC_MOST_NEEDS; needs++) {
        const alc_guess *guess = &belief->guesses[needs];
        if (guess->weight) {
            const int weight = logarithm(guess->weight) - price;
            const int chance = logarithm(guess->arrival + 1u) - 8 * DOUBLING;
            const int gain = stake + urgency(belief, settings, guess, (uint8_t)(needs - repairs - 1));
            value += antilogarithm(weight + DUE);
            value += antilogarithm(weight + chance + (gain < worth ? gain : worth));
        }
    }
    return value >= total_weight(belief->guesses);
}

uint8_t alc_policy_repairs(const alc_belief *belief, const alc_settings *settings, bool has_reading,
                           uint8_t most)
{
    uint8_t repairs = 0;
    while (repairs < most && pays(belief, settings, has_reading, repairs)) {
        repairs++;
    }
    return repairs;
}

bool alc_policy_will_repeat(alc_belief *belief, uint8_t owed, uint8_t ticks_left)
{
    if (owed && ticks_left < URGENT_TICKS + owed * URGENT_BY_NEED / 16 && ++belief->tries < TRIES) {
        return true;
    }
    belief->tries = 0;
    return false;
}
