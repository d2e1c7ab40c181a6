// A stand-in for MCCI LMIC 6's. The real pin map has further fields, which may be left out.
#pragma once

#include <lmic.h>

const u1_t LMIC_UNUSED_PIN = 0xFF;

struct lmic_pinmap {
    u1_t nss, rxtx, rst, dio[3];
};
extern const lmic_pinmap lmic_pins;
