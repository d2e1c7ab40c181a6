/* A small relative of the adaptive scheme in docs/coding.md.
 *
 * The *belief* holds a weight for each number of needs that the gateway may have: the repairs that it still
 * lacks. With each goes the mean age of the oldest missing reading. A packet that is lost adds a need, and one
 * that arrives meets a need with each repair. Feedback puts all weight on what it reports.
 *
 * A repair goes if its value, averaged over the belief, exceeds its cost. With no need it has no value. With
 * one, it saves the repair that would have gone later, and lowers the risk that readings expire first.
 */
#include "alc_policy.h"

#include <string.h>

/* These minimise symbols + worth * failures on synthetic links, with worths from 3 to 10,000. */
enum {
    DOUBT = 10,            /* of ALL packets: counted as lost beyond those reported, unless silence says something */
    MORE_DOUBT = 17,       /* and so many more after a window without feedback */
    ATTENTIVE_DOUBT = 2,   /* the same, where it does */
    DOUBT_AT_NO_WORTH = 20,
    DANGER = 80,           /* of ALL the window: the age from which an attentive gateway begins to speak, */
    DANGER_SPREAD = 50,    /* and how much later it is surest to have */
    SPOKEN = 186,          /* of ALL times: that its feedback then comes */
    DUE = 3,               /* a logarithm of repairs: what a need costs if it is left for later */
    LAST_CHANCE = 9,       /* 16ths of a packet: the slack of a reading in its last tick */
    LATENESS = 12,         /* 16ths of a packet: slack that is lost where feedback comes late */
    SLACK_PER_NEED = 33,   /* 16ths of a full packet's repairs, for each repair that must come first */
    CLUMP = 48,            /* 16ths of a packet: the slack that halves the base of the power law */
    POWER = 16,            /* 16ths: its exponent on a link that loses everything, */
    POWER_IF_CLEAN = 60,   /* and what a link that loses nothing adds */
    TIED_BY_NEED = 2,      /* 16ths of a reading that fail with the oldest, for each other need */
    TIED_BY_LOSS = 4,      /* and for each loss that is expected since it */
    STAKE = 24,            /* 16ths of a doubling: the stake at a worth of 1, */
    STAKE_BY_WORTH = 176    /* and the 32nds of a doubling that it gains when the worth doubles */
};

enum {
    ALL = 256, /* a chance of 1 */
    DOUBLING = 16, /* in a logarithm */
    TICK = 4,  /* ages and gaps are in quarters */
    UNKNOWN_LOSS = 8,
    CALM = 4,                 /* ACKs in a row before a gateway is taken for attentive; after a NACK, UINT8_MAX */
    SHORTEST_GAP = 3 * TICK,  /* between the frames of one that saves up, */
    LONGEST_GAP = 30 * TICK,  /* and has enough to */
    FIRST_GAP = 14 * TICK,    /* until gaps are measured */
    PATIENCE = 8,             /* usual gaps; after a longer silence the way back may be down */
    FRAME_OVERHEAD = 20       /* bytes that take about as long as a LoRa frame's preamble and headers */
};

static uint8_t least(unsigned a, uint8_t b)
{
    return a < b ? (uint8_t)a : b;
}

/* `chance` is of ALL. */
static uint16_t share_of(uint16_t weight, unsigned chance)
{
    return (uint16_t)((uint32_t)weight * chance / ALL);
}

/* The part's share of ALL, and at most ALL - 1. This is all the division that is needed, and it is 240 bytes
 * shorter than the compiler's for a Cortex-M0.
 */
static uint8_t ratio(uint16_t part, uint16_t whole)
{
    uint8_t result = 0;
    for (uint8_t bit = ALL / 2; bit; bit /= 2) {
        if (share_of(whole, result | bit) < part) {
            result |= bit;
        }
    }
    return result;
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

/* Whether the gateway rations its feedback, and spends it when a reading is in danger. */
static bool is_attentive(const alc_belief *belief)
{
    return !belief->acks_to_go && belief->usual_gap > SHORTEST_GAP && belief->usual_gap < LONGEST_GAP &&
           belief->silence < PATIENCE * belief->usual_gap / TICK;
}

/* Of ALL packets. A table would take RAM on an AVR. */
static unsigned reported_loss(unsigned level)
{
    if (level < 4) {
        return level < 2 ? 3 : 8 * (level - 1); /* clean, 3% and 6% */
    }
    return level < 13 ? 13 * (level - 2) : 148 + 22 * (level - 13); /* 10% to 50%, and 58% to 75% */
}

/* The chance that a packet arrives, of ALL. */
static uint8_t arrival(const alc_belief *belief, const alc_settings *settings)
{
    unsigned doubt = ATTENTIVE_DOUBT;
    if (!is_attentive(belief)) {
        doubt = DOUBT + share_of(MORE_DOUBT, ratio(belief->silence, settings->window));
    }
    doubt = share_of((uint16_t)doubt, (unsigned)belief->worth * 2 + DOUBT_AT_NO_WORTH);
    return (uint8_t)share_of((uint16_t)(ALL - reported_loss(belief->loss)), ALL - doubt);
}

void alc_policy_start(alc_belief *belief, uint32_t worth)
{
    belief->guesses[0].weight = UINT16_MAX;
    belief->worth = (int16_t)logarithm(worth);
    belief->loss = UNKNOWN_LOSS;
    belief->silence = UINT8_MAX;
    belief->usual_gap = FIRST_GAP;
    belief->acks_to_go = CALM;
}

bool alc_policy_is_news(const alc_belief *belief, const alc_feedback *feedback, uint8_t lag)
{
    return lag < belief->silence + feedback->missed;
}

void alc_policy_heard(alc_belief *belief, const alc_feedback *feedback, uint8_t lag)
{
    const uint8_t needs = least(feedback->needs, ALC_MOST_NEEDS);
    const uint8_t silence = (uint8_t)(lag - least(feedback->missed, lag));

    memset(belief->guesses, 0, sizeof belief->guesses);
    belief->guesses[needs].weight = UINT16_MAX;
    belief->guesses[needs].age = least((unsigned)(feedback->pending + feedback->repeat) * TICK, UINT8_MAX);
    belief->loss = feedback->loss;
    if (belief->silence < UINT8_MAX) {
        const uint8_t gap = least((unsigned)(belief->silence - silence) * TICK, UINT8_MAX);
        belief->usual_gap = (uint8_t)((7u * belief->usual_gap + gap + 4) / 8);
    }
    belief->silence = silence;
    belief->is_late = silence > 0;
    if (feedback->missed) {
        belief->acks_to_go = UINT8_MAX;
    } else if (belief->acks_to_go) {
        belief->acks_to_go--;
    }
}

/* Of ALL times: that an attentive gateway says nothing of a missing reading of this age. */
static unsigned unspoken(const alc_settings *settings, uint8_t age)
{
    const uint8_t of_window = ratio(age, settings->window * TICK);
    return ALL - share_of(SPOKEN, ratio(of_window - least(of_window, DANGER), DANGER_SPREAD));
}

static void pour(alc_guess *into, uint16_t weight, uint8_t age)
{
    into->weight += weight;
    const unsigned share = ratio(weight, into->weight);
    into->age = (uint8_t)((age * share + into->age * (ALL - share) + ALL / 2) / ALL);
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
    const bool is_silence_news = fate == ALC_JUST_SENT && is_attentive(belief);
    unsigned arrives = fate == ALC_ARRIVED ? ALL : arrival(belief, settings);
    if (fate == ALC_LOST || !(has_reading || repairs)) {
        arrives = 0;
    }

    alc_guess next[ALC_MOST_NEEDS + 1];
    memset(next, 0, sizeof next);
    for (uint8_t needs = 0; needs <= ALC_MOST_NEEDS; needs++) {
        const uint16_t weight = belief->guesses[needs].weight;
        if (weight) {
            const uint8_t age = needs ? least(belief->guesses[needs].age + TICK, (uint8_t)(settings->window * TICK - 1)) : TICK;
            const uint8_t unmet = (uint8_t)(needs - least(repairs, needs));
            const uint16_t arrived = share_of(weight, arrives);
            pour(&next[least(needs + has_reading, ALC_MOST_NEEDS)], weight - arrived, age);
            pour(&next[unmet], unmet && is_silence_news ? share_of(arrived, unspoken(settings, age)) : arrived, age);
        }
    }
    /* Silence takes weight away, and only the proportions matter. */
    const bool has_shrunk = total_weight(next) <= UINT16_MAX / 2;
    for (uint8_t needs = 0; needs <= ALC_MOST_NEEDS; needs++) {
        belief->guesses[needs].weight = (uint16_t)(next[needs].weight << has_shrunk);
        belief->guesses[needs].age = next[needs].age;
    }
    if (fate == ALC_JUST_SENT && belief->silence < UINT8_MAX) {
        belief->silence++;
    }
}

/* The logarithm of the readings that a repair is expected to save, if it arrives and leaves `others` needs.
 *
 * The *slack* is the packets that will arrive in the oldest reading's time, less those that the other needs
 * take. Losses come in clumps, so the risk falls only by a power of it.
 */
static int relief(const alc_belief *belief, const alc_settings *settings, uint8_t arrives, uint8_t age,
                  uint8_t others)
{
    const uint8_t life = (uint8_t)((settings->window - 1) * TICK);
    const unsigned time = share_of((uint16_t)((life - least(age, life)) * (16 / TICK)), arrives) + LAST_CHANCE;
    const unsigned taken = share_of(others * SLACK_PER_NEED, ratio(1, settings->b - 1u)) + belief->is_late * LATENESS;
    const unsigned slack = time > taken ? time - taken : 0;
    const unsigned base = (unsigned)(logarithm(CLUMP + slack) - logarithm(CLUMP));
    const unsigned tied = 16u + others * TIED_BY_NEED + share_of(age * TIED_BY_LOSS / TICK, ALL - arrives);
    return logarithm(tied) - logarithm(16) - (int)(base * (POWER + share_of(POWER_IF_CLEAN, arrives)) / 16);
}

/* Whether a repair that follows so many others is worth more than `price`, a logarithm of repairs. */
static bool pays(const alc_belief *belief, const alc_settings *settings, uint8_t repairs, int price)
{
    const uint8_t arrives = arrival(belief, settings);
    const int stake = (int)share_of((uint16_t)belief->worth, STAKE_BY_WORTH) + STAKE - 32;
    const int chance = logarithm(arrives) - logarithm(ALL);
    uint32_t value = 0;
    for (uint8_t needs = repairs + 1; needs <= ALC_MOST_NEEDS; needs++) {
        if (belief->guesses[needs].weight) {
            const int weight = logarithm(belief->guesses[needs].weight) - price;
            const int gain = stake + relief(belief, settings, arrives, belief->guesses[needs].age, needs - repairs - 1);
            value += antilogarithm(weight + DUE);
            value += antilogarithm(weight + chance + (gain < belief->worth ? gain : belief->worth));
        }
    }
    return value >= total_weight(belief->guesses);
}

uint8_t alc_policy_repairs(const alc_belief *belief, const alc_settings *settings, bool has_reading, uint8_t most)
{
    /* Without a reading, the first repair pays for the frame too. */
    int price = has_reading ? 0 : logarithm(settings->reading_size + FRAME_OVERHEAD) - logarithm(settings->reading_size);
    uint8_t repairs = 0;
    while (repairs < most && pays(belief, settings, repairs, price)) {
        repairs++;
        price = 0;
    }
    return repairs;
}
