// A stand-in for the Arduino core, with the ESP32's deep sleep.
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define PROGMEM
#define memcpy_P memcpy
#define F(text) (text)
#define RTC_NOINIT_ATTR __attribute__((section("rtc_noinit")))

#define highByte(word) ((uint8_t)((word) >> 8))
#define lowByte(word) ((uint8_t)((word)&0xFF))

const uint8_t A0 = 14, A1 = 15;  // A0 has the sensor, and A1 is open

struct HardwareSerial {
    void begin(unsigned long baud);
    void flush();
    int read();
    void print(const char *text);
    void print(char letter);
    void print(int number);
    void println(const char *text = "");
    void println(int number);
};
extern HardwareSerial Serial, Serial1;  // Serial1 leads to a modem

uint32_t millis();  // a board's unsigned long has 32 bits
uint32_t micros();
void delay(uint32_t milliseconds);
void yield();
int analogRead(uint8_t pin);

int esp_sleep_enable_timer_wakeup(uint64_t microseconds);
[[noreturn]] void esp_deep_sleep_start();

void setup();
void loop();
