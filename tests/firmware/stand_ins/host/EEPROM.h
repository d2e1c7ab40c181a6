// A stand-in for the AVR core's. As there, a value is written a byte at a time, and only where it differs.
#pragma once

#include <stddef.h>
#include <stdint.h>

struct EEPROMClass {
    uint8_t read(int address);
    void write(int address, uint8_t byte);

    template <typename T> T &get(int address, T &value)
    {
        for (size_t i = 0; i < sizeof value; i++) {
            reinterpret_cast<uint8_t *>(&value)[i] = read(address + i);
        }
        return value;
    }

    template <typename T> const T &put(int address, const T &value)
    {
        for (size_t i = 0; i < sizeof value; i++) {
            const uint8_t byte = reinterpret_cast<const uint8_t *>(&value)[i];
            if (read(address + i) != byte) {
                write(address + i, byte);
            }
        }
        return value;
    }
};
extern EEPROMClass EEPROM;
