// Stores the history in a data partition of an ESP32's flash, with Arduino or ESP-IDF. With ESP-IDF 5 or
// later, a component other than main that includes this header needs `REQUIRES esp_partition`.
#ifndef ALC_ESP32_FLASH_H
#define ALC_ESP32_FLASH_H

#include <esp_partition.h>

#include "alc_records.h"

namespace alc {

// The first `most_bytes` of the partition with this label, which must not be encrypted. Whatever it holds is
// erased, so use "spiffs", which Arduino's usual partition tables have, only if the sketch has no files.
// Each wake reads a little of every page, so more bytes than the history needs only cost time.
//
// If there is no such partition, a start with the result gives ALC_RECORDS_BAD_SETTINGS.
inline alc_storage esp32_flash(const char *label, uint32_t most_bytes = 256 * 1024)
{
    const uint32_t sector = 4096;
    const esp_partition_t *partition =
        esp_partition_find_first(ESP_PARTITION_TYPE_DATA, ESP_PARTITION_SUBTYPE_ANY, label);
    alc_storage storage = alc_storage();
    if (!partition || partition->encrypted) {
        return storage;
    }
    storage.read = [](void *context, uint32_t address, void *bytes, size_t length) -> int {
        return esp_partition_read(static_cast<const esp_partition_t *>(context), address, bytes, length);
    };
    storage.write = [](void *context, uint32_t address, const void *bytes, size_t length) -> int {
        return esp_partition_write(static_cast<const esp_partition_t *>(context), address, bytes, length);
    };
    storage.erase = [](void *context, uint32_t address, uint32_t length) -> int {
        return esp_partition_erase_range(static_cast<const esp_partition_t *>(context), address, length);
    };
    storage.context = const_cast<esp_partition_t *>(partition);
    storage.page_size = sector;
    const uint32_t size = partition->size < most_bytes ? partition->size : most_bytes;
    storage.page_count = static_cast<uint16_t>(size / sector);
    return storage;
}

}  // namespace alc

#endif
