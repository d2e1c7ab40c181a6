/* QEMU's micro:bit, an nRF51. Its output goes by semihosting. */
#include <stdio.h>

#include "replay.h"

static const uint8_t script[] = {
#include "script.inc"
};

extern void _start(void);
extern char __stack[];

__attribute__((section(".vectors"), used)) static const struct {
    const void *stack; /* cppcheck-suppress unusedStructMember */
    void (*reset)(void); /* cppcheck-suppress unusedStructMember */
} vectors = {__stack, _start};

/* TIMER0's registers, by their offsets. */
#define TIMER(offset) (*(volatile uint32_t *)(0x40008000 + (offset)))
enum { BEGIN = 0x000, CLEAR = 0x00C, CAPTURE = 0x040, BIT_MODE = 0x508, PRESCALER = 0x510, CAPTURED = 0x540 };
enum { BITS_32 = 3 };

static void restart_timer(void)
{
    TIMER(CLEAR) = 1;
}

static uint32_t read_timer(void)
{
    TIMER(CAPTURE) = 1;
    return TIMER(CAPTURED);
}

__attribute__((always_inline)) static inline uint8_t *stack_pointer(void)
{
    uint8_t *pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}

#define STACK_POINTER stack_pointer()
#define OWN_FRAME 16
#include "meter.h"

uint8_t board_script(size_t index)
{
    return script[index];
}

void board_print(char character)
{
    putchar(character);
}

int main(void)
{
    TIMER(BIT_MODE) = BITS_32;
    TIMER(PRESCALER) = 0; /* 16 MHz */
    TIMER(BEGIN) = 1;
    replay(sizeof script);
    return 0;
}
