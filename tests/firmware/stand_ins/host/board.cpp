// A board from one reset or wake to the next. All else, even what it remembers, is the test's.
//
// It asks with a line on stdout: the milliseconds since it woke, a verb, three numbers and bytes in hex.
// The answer is a line on stdin: a number and bytes. A `-` goes before bytes, which may be none.
// The number can also be a mishap: a watchdog's reset, or a flipped bit before the real answer.
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <deque>
#include <string>
#include <vector>

#include "Arduino.h"
#include "EEPROM.h"
#include "Preferences.h"
#include "air.h"
#include "esp_partition.h"
#include "esp_random.h"
#include "esp_system.h"

// The linker gives the bounds of a section whose name is an identifier.
extern uint8_t __start_rtc_noinit[] __attribute__((weak)), __stop_rtc_noinit[] __attribute__((weak));

extern uint8_t *const state_to_damage __attribute__((weak));  // the test adds it to the sketch

enum { WATCHDOG = -2, FLIP = -3 };

static const uint64_t IDLE_STEP_MS = 100, LONGEST_SILENCE_MS = 86400000;

static uint64_t awake_ms, asked_at_ms, sleep_ms;
static uint32_t millis_at_wake;
static std::vector<uint8_t> answered;
static std::string printed;

static void keep_noinit();

static int digit(char letter) { return letter <= '9' ? letter - '0' : letter - 'a' + 10; }

static long long ask(const char *verb, const void *bytes = "", size_t length = 0, uint64_t first = 0,
                     uint64_t second = 0, uint64_t third = 0)
{
    printf("%s %s %s %s %s -", std::to_string(awake_ms).c_str(), verb, std::to_string(first).c_str(),
           std::to_string(second).c_str(), std::to_string(third).c_str());
    for (size_t i = 0; i < length; i++) {
        printf("%02x", static_cast<const uint8_t *>(bytes)[i]);
    }
    printf("\n");
    fflush(stdout);
    asked_at_ms = awake_ms;

    long long number;
    static char hex[65536];
    do {
        if (scanf("%lld %65535s", &number, hex) != 2) {
            exit(0);  // the power is cut
        }
        if (number == WATCHDOG) {
            keep_noinit();
            exit(0);
        }
        if (number == FLIP) {
            state_to_damage[0] ^= 1;
        }
    } while (number == FLIP);
    answered.clear();
    for (const char *at = hex + 1; *at; at += 2) {
        answered.push_back(digit(at[0]) << 4 | digit(at[1]));
    }
    return number;
}

static size_t copy_answer(void *to)
{
    std::copy(answered.begin(), answered.end(), static_cast<uint8_t *>(to));
    return answered.size();
}

// The EEPROM and the partition are asked for once in a wake. The answer to a change is what they then hold.
static std::vector<uint8_t> contents_of(const char *memory)
{
    ask(memory);
    return answered;
}

static size_t noinit_bytes() { return (uintptr_t)__stop_rtc_noinit - (uintptr_t)__start_rtc_noinit; }
static void keep_noinit() { ask("keep", __start_rtc_noinit, noinit_bytes()); }

int main()
{
    millis_at_wake = ask("wake");
    ask("recall", "", 0, noinit_bytes());
    copy_answer(__start_rtc_noinit);
    setup();
    for (;;) {
        loop();
        yield();
    }
}

// The Arduino core

HardwareSerial Serial, Serial1;

static std::deque<uint8_t> from_modem;
static uint64_t listen_at_ms;

// The test says how long the modem will stay quiet, so that an idle board need not ask at every step.
int HardwareSerial::read()
{
    if (from_modem.empty() && awake_ms >= listen_at_ms) {
        listen_at_ms = awake_ms + ask("listen");
        from_modem.assign(answered.begin(), answered.end());
    }
    if (from_modem.empty()) {
        return -1;
    }
    const int byte = from_modem.front();
    from_modem.pop_front();
    return byte;
}

void HardwareSerial::begin(unsigned long) {}
void HardwareSerial::flush() {}
void HardwareSerial::print(const char *text) { printed += text; }
void HardwareSerial::print(char letter) { printed += letter; }
void HardwareSerial::print(int number) { printed += std::to_string(number); }

void HardwareSerial::println(const char *text)
{
    printed += text;
    ask(this == &Serial1 ? "tell" : "print", printed.data(), printed.size());
    listen_at_ms = 0;
    printed.clear();
}

void HardwareSerial::println(int number) { println(std::to_string(number).c_str()); }

EEPROMClass EEPROM;

static std::vector<uint8_t> &cells()
{
    static std::vector<uint8_t> bytes = contents_of("eeprom");
    return bytes;
}

uint16_t EEPROMClass::length() { return cells().size(); }
uint8_t EEPROMClass::read(int address) { return cells().at(address); }
void EEPROMClass::write(int address, uint8_t byte) { cells().at(address) = ask("write", &byte, 1, address); }

uint32_t millis() { return millis_at_wake + awake_ms; }
uint32_t micros() { return millis() * 1000; }
void yield() { delay(IDLE_STEP_MS); }
int analogRead(uint8_t pin) { return pin == A1 ? air_noise() % 1024 : ask("measure"); }

void delay(uint32_t milliseconds)
{
    awake_ms += milliseconds;
    if (awake_ms - asked_at_ms > LONGEST_SILENCE_MS) {
        ask("wedged");
    }
}

// The ESP32

uint32_t esp_random() { return air_noise(); }
esp_reset_reason_t esp_reset_reason() { return static_cast<esp_reset_reason_t>(ask("reason")); }
time_t time(time_t *) noexcept { return ask("clock"); }

static std::vector<uint8_t> &sectors()
{
    static std::vector<uint8_t> bytes = contents_of("partition");
    return bytes;
}

const esp_partition_t *esp_partition_find_first(esp_partition_type_t, esp_partition_subtype_t, const char *)
{
    static const esp_partition_t partition = {(uint32_t)sectors().size(), false};
    return partition.size ? &partition : nullptr;
}

esp_err_t esp_partition_read(const esp_partition_t *partition, size_t offset, void *to, size_t size)
{
    if (offset + size > partition->size) {
        return ESP_ERR_INVALID_SIZE;
    }
    memcpy(to, &sectors()[offset], size);
    return ESP_OK;
}

esp_err_t esp_partition_write(const esp_partition_t *partition, size_t offset, const void *from, size_t size)
{
    if (offset + size > partition->size) {
        return ESP_ERR_INVALID_SIZE;
    }
    ask("program", from, size, offset);
    copy_answer(&sectors()[offset]);
    return ESP_OK;
}

esp_err_t esp_partition_erase_range(const esp_partition_t *partition, size_t offset, size_t size)
{
    if (offset + size > partition->size || offset % 4096 || size % 4096) {
        return ESP_ERR_INVALID_SIZE;
    }
    ask("erase", "", 0, offset, size);
    copy_answer(&sectors()[offset]);
    return ESP_OK;
}

int esp_sleep_enable_timer_wakeup(uint64_t microseconds)
{
    sleep_ms = microseconds / 1000;
    return 0;
}

void esp_deep_sleep_start()
{
    keep_noinit();
    ask("sleep", "", 0, sleep_ms);
    exit(0);
}

bool Preferences::begin(const char *, bool) { return true; }
void Preferences::end() {}

size_t Preferences::getBytes(const char *, void *buffer, size_t maxLength)
{
    ask("load");
    return answered.size() > maxLength ? 0 : copy_answer(buffer);
}

size_t Preferences::putBytes(const char *, const void *value, size_t length)
{
    return ask("store", value, length);
}

// The air

uint32_t air_join(uint16_t nonce, uint8_t rate) { return ask("join", "", 0, nonce, rate); }
uint8_t air_longest(uint8_t faster_by) { return ask("longest", "", 0, faster_by); }
uint8_t air_answers() { return ask("answers"); }
uint32_t air_noise() { return ask("noise"); }

bool air_send(uint32_t session, uint32_t counter, const AirFrame &uplink, AirFrame *downlink)
{
    static uint8_t bytes[255];
    const long long port = ask("send", uplink.bytes, uplink.length, session, counter, uplink.port);
    *downlink = {(uint8_t)port, (uint8_t)copy_answer(bytes), bytes};
    return port >= 0;
}
