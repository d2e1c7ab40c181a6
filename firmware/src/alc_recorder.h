// A C++ wrapper of alc_records.h. It reads the clock for you, and restarts the sender if its state is
// damaged. After any other error it sends the reading *bare*: unchanged, on its own FPort, and without
// recovery. alc_radiolib.h and alc_lmic.h are built on it. Use it directly for another radio or a modem:
//
//     static alc::Recorder records(draw_random, NULL);
//
//     records.start(alc_ram_storage(ring, sizeof ring));  // at each boot or wake
//
//     uint8_t payload[ALC_RECORDS_LONGEST_FRAME];         // for each reading
//     const alc::Frame frame = records.uplink(reading, length, fport, payload, room, data_rate);
//     if (frame.length) {
//         radio_send(frame.fport, payload, frame.length);
//     }
//
//     if (!records.downlink(fport, bytes, length)) {      // for each downlink
//         handle_own_downlink(fport, bytes, length);
//     }
#ifndef ALC_RECORDER_H
#define ALC_RECORDER_H

#include <string.h>

#include "alc_records.h"

#if defined(ESP_PLATFORM)
#include <esp_system.h>
#include <time.h>
#elif defined(ARDUINO)
#include <Arduino.h>
#endif

namespace alc {

struct Frame {
    uint8_t fport;
    size_t length;  // 0 if there is nothing to transmit
};

// Whether a sketch's payload is a reading. An empty one is a poll. FPort 0 is the MAC's, and from 200 on the
// network server may answer by itself, as for clock synchronisation, so it must get those payloads unchanged.
inline bool is_reading(uint8_t fport, size_t length) { return length && fport && fport < 200; }

class Recorder {
public:
    typedef uint32_t Random(void *context);
    typedef uint32_t Clock();

    // Change these before start, if at all. The adapters set the band.
    alc_records_settings settings = alc_records_settings();

    // Gives the time in seconds. By default that is time() on an ESP32, which runs on in deep sleep, and
    // otherwise Arduino's millis(). Set it if the board sleeps with millis() stopped, or has neither. If your
    // clock also runs on from one start to the next, set settings.trust_clock.
    Clock *clock = NULL;

    // `random` is called only when a new run begins.
    Recorder(Random *random, void *context) : random_(random), context_(context) {}

    // As alc_records_start. Call it at each boot or wake. If it fails, each reading tries it again, and goes
    // bare until it has worked.
    int start(const alc_storage &storage)
    {
        settings.storage = storage;
        return restart();
    }

    // Take a reading, and build the frame to transmit in `payload`, which has `room` bytes and may hold the
    // reading. If `reading` is NULL, it is an extra uplink. After an error, the frame is the bare reading.
    Frame uplink(const uint8_t *reading, size_t length, uint8_t fport, uint8_t *payload, size_t room,
                 uint8_t data_rate = 0)
    {
        alc_uplink chance = {now(), payload, room, data_rate, 0};
        int result = alc_records_uplink(&sender_, reading, length, fport, &chance);
        if (result == ALC_RECORDS_NOT_STARTED && (result = restart()) >= 0) {
            result = alc_records_uplink(&sender_, reading, length, fport, &chance);
        }
        if (noted(result) >= 0) {
            return Frame{chance.fport, static_cast<size_t>(result)};
        }
        if (!reading || !length || length > room) {
            return Frame{fport, 0};
        }
        memmove(payload, reading, length);
        return Frame{fport, length};
    }

    // Take a reading while the radio cannot send, as before it has joined. Returns whether it is kept.
    bool add(const uint8_t *reading, size_t length, uint8_t fport)
    {
        uplink(reading, length, fport, NULL, 0);
        return reading && error_ == ALC_RECORDS_OK;
    }

    // Whether an extra uplink would carry old readings.
    bool wants_uplink(size_t room, uint8_t data_rate = 0)
    {
        const alc_uplink chance = {now(), NULL, room, data_rate, 0};
        return alc_records_wants_uplink(&sender_, &chance);
    }

    // Take any downlink. Returns whether it came on our FPort, and so is not for the sketch.
    bool downlink(uint8_t fport, const uint8_t *payload, size_t length)
    {
        if (fport != own_fport()) {
            return false;
        }
        const int result = alc_records_downlink(&sender_, fport, payload, length);
        if (result == ALC_RECORDS_NOT_STARTED && restart() >= 0) {
            alc_records_downlink(&sender_, fport, payload, length);
        }
        return true;
    }

    uint8_t own_fport() const { return settings.fport ? settings.fport : uint8_t{ALC_RECORDS_DEFAULT_FPORT}; }

    // How many readings wait to be sent, or sent again.
    uint32_t waiting() const { return alc_records_waiting(&sender_); }

    // What went wrong in the last start or with the last reading, or 0. alc_records_error_text explains it.
    int error() const { return error_; }

private:
    int noted(int result)
    {
        error_ = result < 0 ? result : int{ALC_RECORDS_OK};
        return result;
    }

    int restart()
    {
        alc_records_settings used = settings;
#if defined(ESP_PLATFORM)
        used.trust_clock |= !clock && esp_reset_reason() == ESP_RST_DEEPSLEEP;
#elif !defined(ARDUINO)
        if (!clock) {
            return noted(ALC_RECORDS_BAD_SETTINGS);
        }
#endif
        // A start writes nothing, so the first only finds out whether the radio's noise is needed.
        int result = alc_records_start(&sender_, &used, 0);
        if (result == ALC_RECORDS_NEW_RUN) {
            result = alc_records_start(&sender_, &used, random_(context_));
        }
        return noted(result);
    }

    uint32_t now()
    {
        if (clock) {
            return clock();
        }
#if defined(ESP_PLATFORM)
        seconds_ = static_cast<uint32_t>(time(NULL));
#elif defined(ARDUINO)
        seconds_ += (static_cast<uint32_t>(millis()) - seconds_ * 1000) / 1000;  // both wrap after 49 days
#endif
        return seconds_;
    }

    Random *const random_;
    void *const context_;
    alc_records sender_ = alc_records();
    uint32_t seconds_ = 0;
    int error_ = ALC_RECORDS_OK;
};

}  // namespace alc

#endif
