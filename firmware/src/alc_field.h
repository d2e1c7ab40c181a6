/* Private: the arithmetic of repairs, as docs/reference/protocol.md has it. */
#ifndef ALC_FIELD_H
#define ALC_FIELD_H

#include <stdint.h>

static inline uint32_t alc_mix(uint32_t x)
{
    x = (x + 1) * UINT32_C(0x9E3779B1);
    x = (x ^ x >> 15) * UINT32_C(0x85EBCA6B);
    return x ^ x >> 13;
}

/* Of the symbol at `position`, in the repair that `seed` names. It is never 0. */
static inline uint8_t alc_coefficient(uint32_t seed, uint8_t position)
{
    const uint32_t value = alc_mix((uint16_t)alc_mix(seed) % 4096u + position);

    /* 1 + value % 255, without the compiler's division: modulo 255, a number is the sum of its bytes. */
    unsigned sum = 1u + (uint8_t)value + (uint8_t)(value >> 8) + (uint8_t)(value >> 16) +
                   (uint8_t)(value >> 24);
    while (sum > 255) {
        sum -= 255;
    }
    return (uint8_t)sum;
}

/* In GF(256). */
static inline uint8_t alc_multiply(uint8_t a, uint8_t b)
{
    enum { POLYNOMIAL = 0x1D }; /* 0x11D, without the bit that overflows */
    uint8_t product = 0;
    for (; b; b >>= 1) {
        if (b & 1) {
            product ^= a;
        }
        a = (uint8_t)(a << 1 ^ (a & 0x80 ? POLYNOMIAL : 0));
    }
    return product;
}

#endif
