// A stand-in for ESP-IDF's.
#pragma once

#include <stdint.h>

uint32_t esp_random();
