/* Plays calls of alc_records.h, as records.py writes them, and prints a line of hex for each: the result, and
 * any bytes. Each buffer is allocated at exactly its size, so that a sanitiser sees any access beyond it.
 */
#include <string.h>

#include "alc_records.h"
#include "flash.h"
#include "script.h"

enum step { CREATE, START, UPLINK, ADD, WANTS, DOWNLINK, WAITING, PLAN, DAMAGE, FLIP, ERASES, STEPS };
enum { POWER_CUT = -100 };

static alc_records sender;
static alc_storage storage;
static uint8_t *ring, *given, *payload;

static uint8_t *next_bytes(size_t *length)
{
    *length = next_number(2) % 1024;
    given = zeros(*length);
    for (size_t index = 0; index < *length; index++) {
        given[index] = next();
    }
    return given;
}

static void print_number(uint32_t number)
{
    const uint8_t bytes[] = {number >> 24, number >> 16, number >> 8, number};
    print_result(0, bytes, sizeof bytes);
}

/* With no pages, it is a ring in RAM, of the size of one. */
static void create(void)
{
    const uint16_t page_size = (uint16_t)next_number(2), page_count = (uint16_t)next_number(2);
    const uint8_t write_size = next(), seed = next();
    memset(&sender, 0, sizeof sender);
    free(ring);
    ring = page_count ? NULL : zeros(page_size);
    storage = ring ? alc_ram_storage(ring, page_size) : flash_create(page_size, page_count, write_size, seed);
    print_result(0, NULL, 0);
}

static void start(void)
{
    alc_records_settings settings;
    settings.fport = next();
    settings.trust_clock = next();
    settings.history = (uint16_t)next_number(2);
    settings.allowance_ms = next_number(4);
    settings.band = next();
    settings.storage = storage;
    const uint32_t random_number = next_number(4);
    board_before_call();
    const int result = alc_records_start(&sender, &settings, random_number);
    board_after_call(START);
    print_result(result, NULL, 0);
}

/* An FPort of 255 stands for no reading. With a frame, its FPort is printed as the result. */
static void uplink(enum step step)
{
    size_t length;
    const uint8_t fport = next(), *bytes = next_bytes(&length), *reading = fport == 255 ? NULL : bytes;
    alc_uplink chance;
    chance.now = next_number(4);
    chance.room = next_number(2);
    chance.data_rate = next();
    const size_t longest = chance.room < ALC_RECORDS_LONGEST_FRAME ? chance.room : ALC_RECORDS_LONGEST_FRAME;
    chance.payload = payload = zeros(longest);
    if (reading && length <= longest && chance.now % 2) {
        reading = memcpy(payload, reading, length);
    }
    board_before_call();
    const int result = step == UPLINK ? alc_records_uplink(&sender, reading, length, fport, &chance)
                       : step == ADD  ? alc_records_add(&sender, reading, length, fport, chance.now)
                                      : alc_records_wants_uplink(&sender, &chance);
    board_after_call(step);
    if (step == UPLINK && result > 0) {
        print_result(chance.fport, payload, result);
    } else {
        print_result(result, NULL, 0);
    }
}

static void downlink(void)
{
    size_t length;
    const uint8_t fport = next(), *bytes = next_bytes(&length);
    board_before_call();
    const int result = alc_records_downlink(&sender, fport, bytes, length);
    board_after_call(DOWNLINK);
    print_result(result, NULL, 0);
}

/* Flip bits of a byte of the storage, and print it. */
static void flip(uint8_t bits)
{
    const uint32_t address = next_number(4);
    if (address >= storage.page_size * storage.page_count) {
        print_number(0);
    } else if (ring) {
        print_number(ring[address] ^= bits);
    } else {
        flash_set(address, flash_get(address) ^ bits);
        print_number(flash_get(address));
    }
}

static void play(enum step step)
{
    if (step == CREATE) {
        create();
    } else if (step == START) {
        start();
    } else if (step == DOWNLINK) {
        downlink();
    } else if (step == WAITING) {
        print_number(alc_records_waiting(&sender));
    } else if (step == PLAN) {
        const enum flash_fault fault = (enum flash_fault)(next() % FAULTS);
        flash_plan(fault, (uint16_t)next_number(2));
        print_result(0, NULL, 0);
    } else if (step == DAMAGE) {
        uint8_t *byte = (uint8_t *)&sender + next_number(2) % sizeof sender;
        *byte ^= (uint8_t)(1u << next() % 8);
        print_result(0, NULL, 0);
    } else if (step == FLIP) {
        flip(next());
    } else if (step == ERASES) {
        print_number(flash_erases((uint16_t)next_number(2)));
    } else {
        uplink(step);
    }
}

void replay(size_t script_bytes)
{
    memset(&sender, 0, sizeof sender);
    memset(&storage, 0, sizeof storage);
    for (played = 0, script_end = script_bytes; played < script_end;) {
        if (setjmp(flash_power_cut)) {
            memset(&sender, 0, sizeof sender);
            print_result(POWER_CUT, NULL, 0);
        } else {
            play((enum step)(next() % STEPS));
        }
        free(given);
        free(payload);
        given = payload = NULL;
    }
    free(ring);
    ring = NULL;
}
