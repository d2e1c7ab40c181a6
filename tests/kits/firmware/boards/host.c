/* The host as a board. With -DFUZZ it is a libFuzzer target, and otherwise it plays the script on stdin. */
#include <stdio.h>

#include "replay.h"

static const uint8_t *script;

uint8_t board_script(size_t index)
{
    return script[index];
}

void board_before_call(void) {}

void board_after_call(enum replay_step step)
{
    (void)step;
}

#ifdef FUZZ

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

void board_print(char character)
{
    putchar(character);
}

int main(void)
{
    static uint8_t bytes[1 << 22];
    script = bytes;
    replay(fread(bytes, 1, sizeof bytes, stdin));
    return !feof(stdin);
}

#endif
