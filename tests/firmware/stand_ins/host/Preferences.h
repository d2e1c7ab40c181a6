// A stand-in for the ESP32's store in flash.
#pragma once

#include <stddef.h>

class Preferences {
public:
    bool begin(const char *name, bool readOnly = false);
    void end();
    size_t getBytes(const char *key, void *buffer, size_t maxLength);
    size_t putBytes(const char *key, const void *value, size_t length);
};
