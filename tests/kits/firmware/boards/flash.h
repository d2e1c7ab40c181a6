/* A stand-in for flash or EEPROM. It aborts when a promise of alc_records.h about its callbacks is broken. */
#ifndef FLASH_H
#define FLASH_H

#include <setjmp.h>

#include "alc_records.h"

/* What happens once so many more bytes have been written or erased. FAILS_TO_READ counts reads instead. */
enum flash_fault { NO_FAULT, CUTS_POWER, FAILS_TO_WRITE, FAILS_SILENTLY, FAILS_TO_READ, FAULTS };

extern jmp_buf flash_power_cut;

/* A new part, which holds garbage unless `seed` is 0. It may have fewer pages than were asked for. */
alc_storage flash_create(uint32_t page_size, uint16_t page_count, uint8_t write_size, uint8_t seed);

/* A power cut happens once. Other faults last until the next call of this. */
void flash_plan(enum flash_fault fault, uint16_t after);

uint8_t flash_get(uint32_t address);
void flash_set(uint32_t address, uint8_t byte);
uint32_t flash_erases(uint16_t page);

#endif
