// Stores the history in real EEPROM, such as an AVR's, through Arduino's EEPROM library. On an ESP32 or a
// SAMD that library only imitates EEPROM in flash, so use alc_esp32_flash.h or your own alc_storage there.
#ifndef ALC_EEPROM_H
#define ALC_EEPROM_H

#include <EEPROM.h>

#include "alc_records.h"

namespace alc {

// Uses the EEPROM from address `first` to its end, which must be at least two pages. Lower addresses are not
// touched. The longest reading is `page_size` less 208 bytes, or less 316 with an airtime allowance.
//
// An AVR takes 3.4 ms to write a byte, so the reading that begins a page can take 2 seconds to store. If a
// watchdog cannot wait so long, or there is under 1 kB of EEPROM, give pages of 256 bytes.
inline alc_storage eeprom(uint16_t first = 0, uint16_t page_size = 512)
{
    struct Cells {
        static int at(void *context, uint32_t address)
        {
            return static_cast<int>(reinterpret_cast<uintptr_t>(context) + address);
        }
        static int read(void *context, uint32_t address, void *bytes, size_t length)
        {
            for (uint8_t *byte = static_cast<uint8_t *>(bytes); length; length--) {
                *byte++ = EEPROM.read(at(context, address++));
            }
            return 0;
        }
        static int write(void *context, uint32_t address, const void *bytes, size_t length)
        {
            for (const uint8_t *byte = static_cast<const uint8_t *>(bytes); length; length--) {
                EEPROM.update(at(context, address++), *byte++);
            }
            return 0;
        }
        static int erase(void *context, uint32_t address, uint32_t length)
        {
            for (; length; length--) {
                EEPROM.update(at(context, address++), 0xFF);
            }
            return 0;
        }
    };
    alc_storage storage = alc_storage();
    storage.read = Cells::read;
    storage.write = Cells::write;
    storage.erase = Cells::erase;
    storage.context = reinterpret_cast<void *>(static_cast<uintptr_t>(first));
    storage.page_size = page_size;
    const uint16_t size = EEPROM.length();
    storage.page_count = static_cast<uint16_t>(first < size && page_size ? (size - first) / page_size : 0);
    return storage;
}

}  // namespace alc

#endif
