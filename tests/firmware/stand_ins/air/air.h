// What lies beyond a stand-in's antenna.
#pragma once

#include <stddef.h>
#include <stdint.h>

struct AirFrame {
    uint8_t port, length;
    const uint8_t *bytes;  // good until the next call
};

// The new session's number, or 0 if no answer came. A library that steps down by itself gives no data rate.
uint32_t air_join(uint16_t nonce, uint8_t rate = 0);

// The longest payload at the present data rate or so many above it, and how many bytes the MAC answers take.
uint8_t air_longest(uint8_t faster_by = 0);
uint8_t air_answers();

// Transmit, and return whether a downlink came. Raw LoRa has neither session, counter nor port.
bool air_send(uint32_t session, uint32_t counter, const AirFrame &uplink, AirFrame *downlink);

uint32_t air_noise();
