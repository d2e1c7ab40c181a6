// A stand-in for the AVR core's. As there, a value is written a byte at a time, and only where it differs.
#pragma once

#include <stddef.h>
#include <stdint.h>

struct EEPROMClass {
    uint8_t read(int address);
    void write(int address, uint8_t byte);
    uint16_t length();

    void update(int address, uint8_t byte)
    {
        if (read(address) != byte) {
            write(address, byte);
        }
    }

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
            update(address + i, reinterpret_cast<const uint8_t *>(&value)[i]);
        }
        return value;
    }
};
extern EEPROMClass EEPROM;
