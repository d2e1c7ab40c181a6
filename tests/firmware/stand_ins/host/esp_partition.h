// A stand-in for ESP-IDF's, with one partition. A write only clears bits, and is not read back.
#pragma once

#include <stddef.h>
#include <stdint.h>

#define ESP_OK 0
#define ESP_ERR_INVALID_SIZE 0x104

typedef int esp_err_t;

enum esp_partition_type_t { ESP_PARTITION_TYPE_DATA = 1 };
enum esp_partition_subtype_t { ESP_PARTITION_SUBTYPE_ANY = 0xFF };

struct esp_partition_t {
    uint32_t size;
    bool encrypted;
};

const esp_partition_t *esp_partition_find_first(esp_partition_type_t type, esp_partition_subtype_t subtype,
                                                const char *label);
esp_err_t esp_partition_read(const esp_partition_t *partition, size_t offset, void *to, size_t size);
esp_err_t esp_partition_write(const esp_partition_t *partition, size_t offset, const void *from, size_t size);
esp_err_t esp_partition_erase_range(const esp_partition_t *partition, size_t offset, size_t size);
