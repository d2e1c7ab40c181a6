// A stand-in for ESP-IDF's.
#pragma once

enum esp_reset_reason_t { ESP_RST_POWERON = 1, ESP_RST_TASK_WDT = 6, ESP_RST_DEEPSLEEP = 8 };

esp_reset_reason_t esp_reset_reason();
