#include "flash.h"

#include <stdlib.h>

#ifdef __AVR__
#include <avr/eeprom.h>

#define CAPACITY 1024u

uint8_t flash_get(uint32_t address)
{
    return eeprom_read_byte((const uint8_t *)(size_t)address);
}

void flash_set(uint32_t address, uint8_t byte)
{
    eeprom_update_byte((uint8_t *)(size_t)address, byte);
}
#else
#if defined(__ARM_ARCH_6M__) || defined(FUZZ)
#define CAPACITY 8192u
#else
#define CAPACITY (1u << 20)
#endif

static uint8_t memory[CAPACITY];

uint8_t flash_get(uint32_t address)
{
    return memory[address];
}

void flash_set(uint32_t address, uint8_t byte)
{
    memory[address] = byte;
}
#endif

enum { ERASED = 0xFF, BLOCK = 32, LEAST_PAGE = 256 };

jmp_buf flash_power_cut;

static alc_storage part;
static uint32_t erases[CAPACITY / LEAST_PAGE], noise;
static enum flash_fault planned;
static uint16_t countdown;

static uint8_t random_byte(void)
{
    noise = noise * UINT32_C(1664525) + UINT32_C(1013904223);
    return (uint8_t)(noise >> 24);
}

static void require(bool promise)
{
    if (!promise) {
        abort();
    }
}

static void require_one_block(uint32_t address, size_t length)
{
    require(length && address % BLOCK + length <= BLOCK && address < part.page_size * part.page_count);
}

/* Count a step of work, and return whether the planned fault is here. */
static bool is_faulty(bool is_read)
{
    if (planned == NO_FAULT || (planned == FAILS_TO_READ) != is_read) {
        return false;
    }
    if (countdown) {
        countdown--;
        return false;
    }
    return true;
}

/* Returns whether the byte was stored. If it was not, some of its bits may have been. */
static bool change(uint32_t address, uint8_t byte)
{
    if (!is_faulty(false)) {
        flash_set(address, byte);
        return true;
    }
    if (planned == CUTS_POWER) {
        const uint8_t changed = random_byte() % 2 ? random_byte() : 0;
        flash_set(address, (uint8_t)((byte & changed) | (flash_get(address) & ~changed)));
        planned = NO_FAULT;
        longjmp(flash_power_cut, 1);
    }
    return planned == FAILS_SILENTLY;
}

static int read_flash(void *context, uint32_t address, void *bytes, size_t length)
{
    const alc_storage *own = context;
    require(own == &part);
    require_one_block(address, length);
    if (is_faulty(true)) {
        return -1;
    }
    for (size_t index = 0; index < length; index++) {
        ((uint8_t *)bytes)[index] = flash_get(address + index);
    }
    return 0;
}

/* As flash with error correction does, it refuses to write over anything. */
static int write_flash(void *context, uint32_t address, const void *bytes, size_t length)
{
    const alc_storage *own = context;
    require(address % own->write_size == 0 && length % own->write_size == 0);
    require_one_block(address, length);
    for (size_t index = 0; index < length; index++) {
        const uint8_t byte = ((const uint8_t *)bytes)[index];
        if (flash_get(address + index) != ERASED || !change(address + index, byte)) {
            return -1;
        }
    }
    return 0;
}

/* It begins anywhere in the page, so that a power cut can leave any part of that whole. */
static int erase_flash(void *context, uint32_t address, uint32_t length)
{
    const alc_storage *own = context;
    require(length == own->page_size && address % length == 0);
    require_one_block(address, 1);
    erases[address / length]++;
    const uint32_t first = length / 256 * random_byte();
    for (uint32_t index = 0; index < length; index++) {
        if (!change(address + (first + index) % length, ERASED)) {
            return -1;
        }
    }
    return 0;
}

alc_storage flash_create(uint32_t page_size, uint16_t page_count, uint8_t write_size, uint8_t seed)
{
    const uint32_t most = CAPACITY / (page_size < LEAST_PAGE ? LEAST_PAGE : page_size);
    const uint16_t pages = page_count < most ? page_count : most;
    const alc_storage created = {read_flash, write_flash, erase_flash, &part, page_size, pages, write_size};
    part = created;
    part.write_size += !write_size;
    noise = seed;
    planned = NO_FAULT;
    for (uint32_t address = 0; address < part.page_size * part.page_count; address++) {
        flash_set(address, seed ? random_byte() : ERASED);
        erases[address / page_size] = 0;
    }
    return created;
}

void flash_plan(enum flash_fault fault, uint16_t after)
{
    planned = fault;
    countdown = after;
}

uint32_t flash_erases(uint16_t page)
{
    return page < part.page_count ? erases[page] : 0;
}
