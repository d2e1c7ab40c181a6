// A stand-in for MCCI LMIC 6's, where these are macros for the region's functions.
#pragma once

#include <stdint.h>

extern "C" uint8_t LMICbandplan_maxFrameLen(uint8_t dr);
extern "C" uint8_t LMICbandplan_isDataRateFeasible(uint8_t dr);
