/* simavr's ATmega328P, where an int has 16 bits. Its output goes by the UART. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>

#include "replay.h"

static const uint8_t script[] PROGMEM = {
#include "script.inc"
};

enum { CYCLES_A_COUNT = 256 }; /* so that Timer1 does not overflow, and no interrupt uses the stack */

static void restart_timer(void)
{
    GTCCR = _BV(PSRSYNC);
    TCNT1 = 0;
}

static uint32_t read_timer(void)
{
    return (uint32_t)TCNT1 * CYCLES_A_COUNT;
}

#define STACK_POINTER ((uint8_t *)SP + 1)
#define OWN_FRAME 4
#include "meter.h"

uint8_t board_script(size_t index)
{
    return pgm_read_byte(script + index);
}

void board_print(char character)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = (uint8_t)character;
}

int main(void)
{
    UCSR0A = _BV(U2X0);
    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS12);
    replay(sizeof script);
    cli(); /* to sleep with interrupts off ends the simulation */
    sleep_enable();
    sleep_cpu();
    return 0;
}
