/* Reads a script, and prints its results in hex. */
#include <stdlib.h>

#include "replay.h"

static size_t played, script_end;

static uint8_t next(void)
{
    return played < script_end ? board_script(played++) : 0;
}

static uint32_t next_number(uint8_t bytes)
{
    uint32_t number = 0;
    for (uint8_t index = 0; index < bytes; index++) {
        number |= (uint32_t)next() << 8 * index;
    }
    return number;
}

static void *zeros(size_t count)
{
    void *memory = calloc(count ? count : 1, 1);
    if (!memory) {
        abort();
    }
    return memory;
}

static void print_byte(unsigned byte)
{
    board_print("0123456789abcdef"[byte >> 4 & 15]);
    board_print("0123456789abcdef"[byte & 15]);
}

static void print_result(int result, const uint8_t *bytes, int length)
{
    print_byte((unsigned)result >> 8);
    print_byte((unsigned)result);
    for (int index = 0; index < length; index++) {
        print_byte(bytes[index]);
    }
    board_print('\n');
}
