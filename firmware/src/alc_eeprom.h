// History in true EEPROM, through Arduino's EEPROM library, as on an AVR. Where that library imitates it in
// flash, as on an ESP32 or a SAMD, give alc_storage the flash itself.
#ifndef ALC_EEPROM_H
#define ALC_EEPROM_H

#include <EEPROM.h>

#include "alc_records.h"

namespace alc {

// The EEPROM from address `first` to its end. What is before that stays yours. Readings may have 208 bytes
// less than `page_size`, and an allowance needs pages of at least 352 bytes.
inline alc_storage eeprom(uint16_t first = 0, uint16_t page_size = 256)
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
    const uint16_t size = EEPROM.length();
    const uint16_t pages = static_cast<uint16_t>(first < size && page_size ? (size - first) / page_size : 0);
    void *const context = reinterpret_cast<void *>(static_cast<uintptr_t>(first));
    return alc_storage{Cells::read, Cells::write, Cells::erase, context, page_size, pages, 1};
}

}  // namespace alc

#endif
