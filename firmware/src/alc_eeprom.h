// History in true EEPROM, through Arduino's EEPROM library, as on an AVR. Where that library imitates it in
// flash, as on an ESP32 or a SAMD, give alc_storage the flash itself.
#ifndef ALC_EEPROM_H
#define ALC_EEPROM_H

#include <EEPROM.h>

#include "alc_records.h"

namespace alc {

// The EEPROM from address `first` to its end, which must be at least two pages. What is before that stays
// yours. Readings may have 208 bytes less than `page_size`, or 316 less with an allowance.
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
