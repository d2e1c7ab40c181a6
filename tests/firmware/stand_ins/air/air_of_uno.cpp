// On a simulated Uno, a LoRaWAN gateway that reports loss in answer to every fourth uplink, at window 16.
// After UPLINKS of them it prints the most stack that was ever in use, and halts.
#include <Arduino.h>
#include <avr/sleep.h>

#include "air.h"

enum { UPLINKS = 40, PAINT = 0xC5 };

extern uint8_t __heap_start[];

__attribute__((constructor)) static void paint_stack()
{
    for (volatile uint8_t *at = __heap_start; (unsigned)at < SP; at++) {
        *at = PAINT;
    }
}

static void report_and_halt()
{
    const volatile uint8_t *at = __heap_start;
    while (*at == PAINT) {
        at++;
    }
    Serial.print(F("stack "));
    Serial.println(RAMEND + 1 - (unsigned)at);
    Serial.flush();
    cli();
    sleep_enable();
    sleep_cpu();
}

// Whatever is read from a register, the compiler cannot foresee, and so it drops no branch of the sketch.
uint32_t air_join(uint16_t, uint8_t) { return GPIOR0 + 1; }
uint8_t air_longest(uint8_t) { return GPIOR0 + 51; }
uint8_t air_answers() { return GPIOR0; }
uint32_t air_noise() { return GPIOR0; }

bool air_send(uint32_t, uint32_t counter, const AirFrame &uplink, AirFrame *downlink)
{
    // The flag, the packet's number, a loss level of 8, and a need for the reading two before it.
    static uint8_t feedback[5] = {0, 0, 0x04, 0x10, 0};
    if (counter == UPLINKS) {
        report_and_halt();
    }
    const unsigned number = (uplink.bytes[0] & 0x3F) << 4 | uplink.bytes[1] >> 4;
    feedback[0] = 0x80 | number >> 5;
    feedback[1] = number << 3;
    *downlink = {uplink.port, (uint8_t)(sizeof feedback + GPIOR0), feedback};
    return counter % 4 == 3;
}
