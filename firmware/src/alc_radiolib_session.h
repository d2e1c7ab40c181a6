// Joins with RadioLib 7.6 or later, and keeps the session through deep sleep. Do this at each wake:
//
//     RTC_NOINIT_ATTR static alc::RetainedSession retained;  // must survive sleep, and ideally a reset
//     static alc::RadioLibSession session(node, EU868, retained, load_nonces, store_nonces);
//
//     node.beginOTAA(join_eui, dev_eui, NULL, app_key);
//     if (session.activate() == RADIOLIB_ERR_NONE) {
//         node.sendReceive(...);
//     }
//     session.before_sleep(milliseconds);  // and then sleep for that long
//
// A join is tried at DR3, and then one data rate lower each time, down to the slowest that the band allows.
// In US915, AU915 and CN470, RadioLib gives each channel a fixed rate for joins. Give the node its sub-band
// there, or only one request in nine is on the channels of an 8-channel gateway.
//
// The wait after a join request doubles from 30 seconds up to 320 minutes, or 80 in a band with a dwell
// limit, and up to a quarter is added at random. That keeps LoRaWAN's retransmission back-off, which in the
// end allows 8.7 seconds of requests a day. The wait starts afresh when the retained memory is lost.
//
// A reset between activate and before_sleep forces a new join, because the device cannot know which frame
// counters it has used. So do anything that may hang, such as reading a sensor, before you call activate.
#ifndef ALC_RADIOLIB_SESSION_H
#define ALC_RADIOLIB_SESSION_H

#include <RadioLib.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(RADIOLIB_VERSION_MAJOR) && RADIOLIB_VERSION_MAJOR * 100 + RADIOLIB_VERSION_MINOR < 706
#error "Update RadioLib to 7.6.0 or later: this relies on what setDatarate does there before a join"
#endif

namespace alc {

// It needs no initialiser, and may hold garbage. Its fields are private. Never put back an older copy.
struct RetainedSession {
    uint32_t seal, wait_ms;
    uint8_t joins;  // requests since a session last came through a whole wake
    uint8_t buffer[RADIOLIB_LORAWAN_SESSION_BUF_SIZE];
};

class RadioLibSession {
public:
    // A server refuses a DevNonce that it has seen, so the nonces belong in flash or EEPROM. Load returns
    // whether it found any, and Store whether they are stored. A power cut in Store must leave either the old
    // bytes or the new. It is called before each join request, and after the one that is answered.
    //
    // RadioLib counts from 0 again if the keys, the band or its own format change: tell the server then.
    typedef bool Load(uint8_t *nonces, size_t length);
    typedef bool Store(const uint8_t *nonces, size_t length);

    // `band` is the one that the node was given.
    RadioLibSession(LoRaWANNode &node, const LoRaWANBand_t &band, RetainedSession &retained, Load *load,
                    Store *store)
        : node_(node), band_(band), retained_(retained), load_(load), store_(store)
    {
    }

    // Resume the session, or send one join request if that is due. Call it after node.beginOTAA. It returns
    //
    //     RADIOLIB_ERR_NONE                if an uplink may go now,
    //     RADIOLIB_ERR_UPLINK_UNAVAILABLE  if wait_ms() must pass first, as it may just after a join,
    //     RADIOLIB_ERR_NONCES_DISCARDED    if the nonces cannot be stored, or all 65,535 are used,
    //
    // or else the error of node.activateOTAA, which is usually RADIOLIB_ERR_NO_JOIN_ACCEPT.
    int16_t activate()
    {
        if (wait_ms()) {
            return RADIOLIB_ERR_UPLINK_UNAVAILABLE;
        }
        is_resumed_ = resume();
        if (is_resumed_) {
            prepare_for_reset();
            return RADIOLIB_ERR_NONE;
        }
        const int16_t result = join();
        if (result != RADIOLIB_LORAWAN_NEW_SESSION) {
            return result;
        }
        return wait_ms() ? RADIOLIB_ERR_UPLINK_UNAVAILABLE : RADIOLIB_ERR_NONE;
    }

    // Until the next uplink or join request may go. It includes the duty cycle, which RadioLib forgets in
    // deep sleep. You may wake sooner, to take a reading for instance.
    uint32_t wait_ms()
    {
        if (retained_.seal != hash()) {
            memset(&retained_, 0, sizeof retained_);
            retained_.seal = hash();
        }
        const uint32_t off_air = static_cast<uint32_t>(node_.timeUntilUplink());
        return node_.isActivated() || off_air > retained_.wait_ms ? off_air : retained_.wait_ms;
    }

    // Keep the session, and count the sleep towards the wait. Call it last in every wake.
    void before_sleep(uint32_t milliseconds)
    {
        const uint32_t wait = wait_ms();
        retained_.wait_ms = wait > milliseconds ? wait - milliseconds : 0;
        if (node_.isActivated()) {
            memcpy(retained_.buffer, node_.getBufferSession(), sizeof retained_.buffer);
            if (is_resumed_) {
                retained_.joins = 0;
            }
        }
        retained_.seal = hash();
    }

private:
    bool resume()
    {
        uint8_t nonces[RADIOLIB_LORAWAN_NONCES_BUF_SIZE];
        if (load_(nonces, sizeof nonces) && node_.setBufferNonces(nonces) == RADIOLIB_ERR_NONE &&
            node_.setBufferSession(retained_.buffer) == RADIOLIB_ERR_NONE) {
            node_.activateOTAA();  // with a session, it sends nothing
        }
        return node_.isActivated();
    }

    int16_t join()
    {
        node_.setDatarate(join_rate());  // which also seeds rand from the radio's noise
        if (retained_.joins < UINT8_MAX) {
            retained_.joins++;
        }
        prepare_for_reset();
        if (!reserve_nonce()) {
            return RADIOLIB_ERR_NONCES_DISCARDED;
        }
        const int16_t result = node_.activateOTAA();
        if (result == RADIOLIB_LORAWAN_NEW_SESSION) {
            store_nonces();  // a session resumes only beside these, so a failure here costs another join
        }
        return result;
    }

    // Store the nonces as they will be after the request. RadioLib signs its buffer whenever it is asked for
    // it, and takes the request's nonce from a copy of its own.
    bool reserve_nonce()
    {
        uint8_t *const nonce = node_.getBufferNonces() + RADIOLIB_LORAWAN_NONCES_DEV_NONCE;
        if (nonce[0] == UINT8_MAX && nonce[1] == UINT8_MAX) {
            return false;
        }
        if (!++nonce[0]) {
            ++nonce[1];
        }
        return store_nonces();
    }

    bool store_nonces() { return store_(node_.getBufferNonces(), RADIOLIB_LORAWAN_NONCES_BUF_SIZE); }

    // What holds if before_sleep is never reached, or has no session to keep.
    void prepare_for_reset()
    {
        memset(retained_.buffer, 0, sizeof retained_.buffer);
        retained_.wait_ms = back_off_ms();
        retained_.seal = hash();
    }

    uint8_t join_rate() const
    {
        if (band_.bandType == RADIOLIB_LORAWAN_BAND_FIXED) {
            return band_.txSpans[0].drJoinRequest;  // or the session could resume at a faster one
        }
        const int rate = 3 - retained_.joins, slowest = band_.dwellTimeUp ? 2 : 0;
        return static_cast<uint8_t>(rate > slowest ? rate : slowest);
    }

    // A request takes up to 1.5 s at SF12, and 0.4 s under a dwell limit.
    uint32_t back_off_ms() const
    {
        const uint32_t longest = (band_.dwellTimeUp ? 80 : 320) * UINT32_C(60000);
        uint32_t wait = 0;
        for (uint8_t joins = retained_.joins; joins && wait < longest; joins--) {
            wait = wait ? 2 * wait : 30000;
        }
        wait = wait < longest ? wait : longest;
        return wait + wait / 1024 * static_cast<uint32_t>(rand() % 256);
    }

    // FNV-1a, of all but the seal. RadioLib's own 16-bit check would pass too much garbage.
    uint32_t hash() const
    {
        const uint8_t *const bytes = reinterpret_cast<const uint8_t *>(&retained_);
        uint32_t value = UINT32_C(2166136261);
        for (size_t at = sizeof retained_.seal; at < sizeof retained_; at++) {
            value = (value ^ bytes[at]) * UINT32_C(16777619);
        }
        return value;
    }

    LoRaWANNode &node_;
    const LoRaWANBand_t &band_;
    RetainedSession &retained_;
    Load *const load_;
    Store *const store_;
    bool is_resumed_ = false;
};

}  // namespace alc

#endif
