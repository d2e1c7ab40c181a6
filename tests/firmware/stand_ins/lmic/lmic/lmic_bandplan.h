// A stand-in for MCCI LMIC 6's, where this is a macro for the region's function.
#pragma once

#include <stdint.h>

extern "C" uint8_t LMICbandplan_maxFrameLen(uint8_t dr);
