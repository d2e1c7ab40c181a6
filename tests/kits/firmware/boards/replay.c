/* Plays calls of alc_sender.h, as library.py records them, and prints a line of hex for each: the result, and
 * any packet. Each buffer is allocated at exactly its size, so that a sanitiser sees any access beyond it.
 */
#include "alc_sender.h"
#include "script.h"

enum replay_step { START, ADD, PACKET, DOWNLINK, CONFIRMED, DAMAGE, RESERVE, STEPS };

static alc_sender *sender;
static size_t state_bytes;

static void start(void)
{
    alc_settings settings;
    settings.link = next();
    settings.window = next();
    settings.reading_size = next();
    settings.b = next();
    settings.worth = next_number(4);
    const uint32_t first = next_number(4);

    const size_t bytes = sizeof *sender + settings.window * (1u + settings.reading_size);
    if (bytes != state_bytes) {
        free(sender);
        sender = zeros(state_bytes = bytes);
    }
    board_before_call();
    const int result = alc_start(sender, state_bytes, &settings, first);
    board_after_call(START);
    print_result(result, NULL, 0);
}

static bool can_store;
static uint32_t stored;

static bool store(uint32_t counter)
{
    stored = can_store ? counter : stored;
    return can_store;
}

/* It also prints what the storage then holds. */
static void reserve(void)
{
    uint8_t bytes[sizeof stored];
    can_store = next();
    stored = next_number(sizeof stored);
    const int result = alc_reserve(sender, stored, store);
    for (uint8_t index = 0; index < sizeof bytes; index++) {
        bytes[index] = (uint8_t)(stored >> 8 * index);
    }
    print_result(result, bytes, sizeof bytes);
}

/* The calls that take a buffer. */
static void exchange(enum replay_step step)
{
    const uint8_t length = next();
    uint8_t *memory = zeros(length);
    uint8_t *buffer = length ? memory : memory + 1;
    for (uint8_t index = 0; index < length && step != PACKET; index++) {
        buffer[index] = next();
    }
    board_before_call();
    const int result = step == ADD      ? alc_add(sender, buffer, length)
                       : step == PACKET ? alc_packet(sender, buffer, length)
                                        : alc_downlink(sender, buffer, length);
    board_after_call(step);
    if (step == PACKET && result > length) {
        abort();
    }
    print_result(result, buffer, step == PACKET ? result : 0);
    free(memory);
}

static void damage(void)
{
    const size_t offset = (size_t)next_number(2);
    const uint8_t bits = next();
    if (offset < state_bytes) {
        ((uint8_t *)sender)[offset] ^= bits;
    }
    print_result(0, NULL, 0);
}

void replay(size_t script_bytes)
{
    for (played = 0, script_end = script_bytes; played < script_end;) {
        const enum replay_step step = (enum replay_step)(next() % STEPS);
        if (step == START) {
            start();
        } else if (step == CONFIRMED) {
            print_result(alc_confirmed(sender, next()), NULL, 0);
        } else if (step == DAMAGE) {
            damage();
        } else if (step == RESERVE) {
            reserve();
        } else {
            exchange(step);
        }
    }
    free(sender);
    sender = NULL;
    state_bytes = 0;
}
