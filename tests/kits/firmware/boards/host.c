/* The host as a board. With -DFUZZ it is a libFuzzer target, and otherwise it plays the script on stdin. */
#include <stdio.h>
#include <stdlib.h>

#include "replay.h"

void board_before_call(void) {}

void board_after_call(unsigned step)
{
    (void)step;
}

#ifdef FUZZ

static const uint8_t *script;

uint8_t board_script(size_t index)
{
    return script[index];
}

void board_print(char character)
{
    (void)character;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t count)
{
    script = bytes;
    replay(count);
    return 0;
}

#else

/* A test may wait for the last step's line before it writes the next step. */
uint8_t board_script(size_t index)
{
    (void)index;
    fflush(stdout);
    const int byte = getchar();
    if (byte == EOF) {
        exit(0);
    }
    return (uint8_t)byte;
}

void board_print(char character)
{
    putchar(character);
}

int main(void)
{
    replay(SIZE_MAX);
    return 0;
}

#endif
