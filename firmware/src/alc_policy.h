/* Private: how many repairs are worth sending. Nothing here decides what is confirmed. */
#ifndef ALC_POLICY_H
#define ALC_POLICY_H

#include <stdbool.h>

#include "alc_wire.h"

typedef enum alc_fate {
    ALC_JUST_SENT, /* and unless feedback follows, it drew none */
    ALC_IN_FLIGHT, /* it was sent while feedback was on its way */
    ALC_LOST,
    ALC_ARRIVED
} alc_fate;

/* The belief must be all zeros. */
void alc_policy_start(alc_belief *belief, uint32_t worth);

/* Whether feedback about the tick `lag` before the latest is newer than all that came before it. */
bool alc_policy_is_news(const alc_belief *belief, const alc_feedback *feedback, uint8_t lag);

/* Believe such feedback. Follow the `lag` ticks since with alc_policy_tick. */
void alc_policy_heard(alc_belief *belief, const alc_feedback *feedback, uint8_t lag);

/* A tick has passed. If it had neither reading nor repairs, it had no packet. */
void alc_policy_tick(alc_belief *belief, const alc_settings *settings, bool has_reading, uint8_t repairs,
                     alc_fate fate);

/* For the next packet: at most `most`. */
uint8_t alc_policy_repairs(const alc_belief *belief, const alc_settings *settings, bool has_reading, uint8_t most);

#endif
