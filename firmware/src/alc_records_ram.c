/* Storage in RAM. */
#include <string.h>

#include "alc_records.h"

enum { PAGES = 4, LEAST_PAGE = 512, LARGEST_PAGE = 2048, PAGE_STEP = 32 };

static int read_ram(void *ring, uint32_t address, void *bytes, size_t length)
{
    memmove(bytes, (uint8_t *)ring + address, length);
    return 0;
}

static int write_ram(void *ring, uint32_t address, const void *bytes, size_t length)
{
    memmove((uint8_t *)ring + address, bytes, length);
    return 0;
}

static int erase_ram(void *ring, uint32_t address, uint32_t length)
{
    memset((uint8_t *)ring + address, 0xFF, (size_t)length);
    return 0;
}

alc_storage alc_ram_storage(void *ring, size_t size)
{
    size_t page = size / PAGES / PAGE_STEP * PAGE_STEP;
    page = page < LEAST_PAGE ? (size_t)LEAST_PAGE : page > LARGEST_PAGE ? (size_t)LARGEST_PAGE : page;
    const alc_storage storage = {
        read_ram, write_ram, erase_ram, ring, (uint32_t)page, (uint16_t)(ring ? size / page : 0), 1};
    return storage;
}
