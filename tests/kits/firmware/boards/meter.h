/* What both emulated boards measure: after each call, a line `#STEP TIME STACK` in hex.
 *
 * The board defines STACK_POINTER, restart_timer, read_timer, and OWN_FRAME: at least the bytes of stack that
 * board_before_call takes itself.
 */
#include "replay.h"

enum { WATCHED = 640, PAINT = 0xA5 }; /* bytes below the stack pointer, and what fills them */

static volatile uint8_t *stack_top;

static void print_number(uint32_t number)
{
    if (number >= 16) {
        print_number(number / 16);
    }
    board_print("0123456789abcdef"[number % 16]);
}

/* It is called from the same depth as the sender is. */
void board_before_call(void)
{
    stack_top = STACK_POINTER;
    for (unsigned depth = 1; depth <= WATCHED; depth++) {
        *(stack_top - depth) = PAINT;
    }
    restart_timer();
}

void board_after_call(unsigned step)
{
    const uint32_t time = read_timer();
    unsigned depth = WATCHED;
    while (depth && *(stack_top - depth) == PAINT) {
        depth--;
    }
    board_print('#');
    print_number(step);
    board_print(' ');
    print_number(time);
    board_print(' ');
    print_number(depth + OWN_FRAME);
    board_print('\n');
}
