// A stand-in for RadioLib 7.7. As there, the duty cycle is in no buffer, and so is forgotten in deep sleep.
#pragma once

#include <Arduino.h>
#include <air.h>
#include <stdlib.h>

#define RADIOLIB_VERSION_MAJOR 7
#ifndef RADIOLIB_VERSION_MINOR
#define RADIOLIB_VERSION_MINOR 7
#endif

#define RADIOLIB_ERR_NONE (0)
#define RADIOLIB_ERR_PACKET_TOO_LONG (-4)
#define RADIOLIB_ERR_NULL_POINTER (-28)
#define RADIOLIB_ERR_NETWORK_NOT_JOINED (-1101)
#define RADIOLIB_ERR_INVALID_PORT (-1104)
#define RADIOLIB_ERR_UPLINK_UNAVAILABLE (-1108)
#define RADIOLIB_ERR_DWELL_TIME_EXCEEDED (-1114)
#define RADIOLIB_ERR_CHECKSUM_MISMATCH (-1115)
#define RADIOLIB_ERR_NO_JOIN_ACCEPT (-1116)
#define RADIOLIB_LORAWAN_SESSION_RESTORED (-1117)
#define RADIOLIB_LORAWAN_NEW_SESSION (-1118)
#define RADIOLIB_ERR_NONCES_DISCARDED (-1119)
#define RADIOLIB_ERR_SESSION_DISCARDED (-1120)
#define RADIOLIB_LORAWAN_UPLINK (0)
#define RADIOLIB_LORAWAN_BAND_DYNAMIC (0)
#define RADIOLIB_LORAWAN_BAND_FIXED (1)
#define RADIOLIB_LORAWAN_NONCES_DEV_NONCE (offsetof(LoRaWANNode::Nonces, next))
#define RADIOLIB_LORAWAN_NONCES_BUF_SIZE (sizeof(LoRaWANNode::Nonces))
#define RADIOLIB_LORAWAN_SESSION_BUF_SIZE (sizeof(LoRaWANNode::Session))

typedef unsigned long RadioLibTime_t;

struct Module {
    Module(uint32_t /* cs */, uint32_t /* irq */, uint32_t /* rst */, uint32_t /* gpio */) {}
};

struct PhysicalLayer {
    int16_t standby() { return RADIOLIB_ERR_NONE; }
    int32_t random(int32_t max) { return air_noise() % max; }
};

struct SX1262 : PhysicalLayer {
    // cppcheck-suppress noExplicitConstructor
    SX1262(Module *module) { delete module; }
    int16_t begin() { return RADIOLIB_ERR_NONE; }
    int16_t sleep() { return RADIOLIB_ERR_NONE; }
};

enum LoRaWANBandNum_t { BandEU868, BandUS915, BandAU915, BandCN470, BandAS923 };

struct LoRaWANBand_t {
    uint8_t bandNum, bandType;
    RadioLibTime_t dwellTimeUp;
    struct {
        uint8_t drJoinRequest;
    } txSpans[1];
};
const LoRaWANBand_t EU868 = {BandEU868, RADIOLIB_LORAWAN_BAND_DYNAMIC, 0, {{0}}};
const LoRaWANBand_t AS923 = {BandAS923, RADIOLIB_LORAWAN_BAND_DYNAMIC, 400, {{0}}};
const LoRaWANBand_t US915 = {BandUS915, RADIOLIB_LORAWAN_BAND_FIXED, 400, {{0}}};
const LoRaWANBand_t AU915 = {BandAU915, RADIOLIB_LORAWAN_BAND_FIXED, 400, {{2}}};

struct LoRaWANEvent_t {
    uint8_t fPort;
};

class LoRaWANNode {
public:
    struct Nonces {
        uint16_t joins, next, signature;
    };
    struct Session {
        uint32_t number, counter, signature_of_nonces;
    };

    LoRaWANNode(PhysicalLayer *, const LoRaWANBand_t *band, uint8_t /* subBand */ = 0) : band(band) {}

    int16_t beginOTAA(uint64_t, uint64_t, const uint8_t * /* nwkKey */, const uint8_t * /* appKey */)
    {
        nonces = {};
        next_nonce = 0;
        clearSession();
        return RADIOLIB_ERR_NONE;
    }

    // As there, this is the node's own buffer, signed anew. A request's nonce is not read from it.
    uint8_t *getBufferNonces()
    {
        nonces.signature = signature_of(nonces);
        return reinterpret_cast<uint8_t *>(&nonces);
    }

    uint8_t *getBufferSession() { return reinterpret_cast<uint8_t *>(&session); }

    int16_t setBufferNonces(const uint8_t *buffer)
    {
        Nonces given;
        memcpy(&given, buffer, sizeof given);
        if (given.signature != signature_of(given)) {
            return RADIOLIB_ERR_CHECKSUM_MISMATCH;
        }
        nonces = given;
        next_nonce = given.next;
        return RADIOLIB_ERR_NONE;
    }

    int16_t setBufferSession(const uint8_t *buffer)
    {
        Session given;
        memcpy(&given, buffer, sizeof given);
        if (!given.number) {
            return RADIOLIB_ERR_NETWORK_NOT_JOINED;
        }
        if (given.signature_of_nonces != nonces.signature) {
            return RADIOLIB_ERR_SESSION_DISCARDED;
        }
        session = given;
        return RADIOLIB_ERR_NONE;
    }

    void clearSession()
    {
        session = {};
        is_active = false;
        fOptsUpLen = 0;
        rate() = 3;
    }

    // As there, it takes a rate that the dwell limit forbids.
    int16_t setDatarate(uint8_t drUp)
    {
        srand(air_noise());
        rate() = drUp;
        return RADIOLIB_ERR_NONE;
    }

    int16_t activateOTAA()
    {
        if (session.number) {
            is_active = true;
            fOptsUpLen = air_answers();
            return RADIOLIB_LORAWAN_SESSION_RESTORED;
        }
        if (band->bandType == RADIOLIB_LORAWAN_BAND_FIXED) {
            rate() = band->txSpans[0].drJoinRequest;
        } else if (band->dwellTimeUp && rate() < 2) {
            return RADIOLIB_ERR_DWELL_TIME_EXCEEDED;
        }
        session.number = air_join(next_nonce++, rate());
        is_active = session.number;
        nonces.next = next_nonce;
        nonces.joins += is_active ? 0x100 : 0;
        session.signature_of_nonces = nonces.signature = signature_of(nonces);
        spend_airtime();
        return is_active ? RADIOLIB_LORAWAN_NEW_SESSION : RADIOLIB_ERR_NO_JOIN_ACCEPT;
    }

    bool isActivated() { return is_active; }
    void setDutyCycle(bool enable = true, RadioLibTime_t /* msPerHour */ = 0) { dutyCycleEnabled = enable; }
    void scheduleTransmission(RadioLibTime_t time) { tUplink = time; }
    RadioLibTime_t dutyCycleInterval(RadioLibTime_t, RadioLibTime_t airtime) { return airtime * 100; }

    // As there, it gives the wait even if the duty cycle is not enforced.
    RadioLibTime_t timeUntilUplink() { return free_at() > millis() ? free_at() - millis() : 0; }

    // As there, it wraps if the MAC answers alone are too long.
    uint8_t getMaxPayloadLen() { return air_longest() - fOptsUpLen; }

    int16_t getDownlinkClassC(uint8_t *, size_t *, LoRaWANEvent_t * = NULL) { return RADIOLIB_ERR_NONE; }

    virtual int16_t sendReceive(const uint8_t *dataUp, size_t lenUp, uint8_t fPort = 1,
                                bool isConfirmed = false, LoRaWANEvent_t *eventUp = NULL,
                                LoRaWANEvent_t *eventDown = NULL)
    {
        uint8_t ignored[243];
        size_t length = 0;
        return sendReceive(dataUp, lenUp, fPort, ignored, &length, isConfirmed, eventUp, eventDown);
    }

    virtual int16_t sendReceive(const uint8_t *dataUp, size_t lenUp, uint8_t fPort, uint8_t *dataDown,
                                size_t *lenDown, bool /* isConfirmed */ = false,
                                LoRaWANEvent_t * /* eventUp */ = NULL, LoRaWANEvent_t *eventDown = NULL)
    {
        if (!is_active) {
            return RADIOLIB_ERR_NETWORK_NOT_JOINED;
        }
        tUplink = tUplink > millis() ? tUplink : millis();
        if (dutyCycleEnabled && free_at() > tUplink) {
            return RADIOLIB_ERR_UPLINK_UNAVAILABLE;
        }
        if (!fPort && lenUp) {
            return RADIOLIB_ERR_INVALID_PORT;
        }
        if (lenUp > getMaxPayloadLen()) {
            return RADIOLIB_ERR_PACKET_TOO_LONG;
        }
        if (fOptsUpLen > air_longest()) {  // which only a dwell limit makes so short
            session.counter++;
            return RADIOLIB_ERR_DWELL_TIME_EXCEEDED;
        }
        delay(tUplink - millis());
        AirFrame down;
        const bool came = air_send(session.number, session.counter++, {fPort, (uint8_t)lenUp, dataUp}, &down);
        fOptsUpLen = air_answers();
        spend_airtime();
        if (!came) {
            return 0;
        }
        memcpy(dataDown, down.bytes, down.length);  // whatever *lenDown was
        *lenDown = down.length;
        if (eventDown) {
            eventDown->fPort = down.port;
        }
        return 1;
    }

protected:
    struct {
        uint8_t dr;
    } channels[1] = {{3}};
    uint8_t fOptsUpLen = 0;
    bool dutyCycleEnabled = false;
    RadioLibTime_t dutyCycle = 36000, lastToA = 0, tUplink = 0, tUplinkEnd = 0;

private:
    enum { AIRTIME_MS = 200, WINDOWS_MS = 6000 };

    uint8_t &rate() { return channels[RADIOLIB_LORAWAN_UPLINK].dr; }
    RadioLibTime_t free_at() { return tUplinkEnd + dutyCycleInterval(dutyCycle, lastToA); }

    static uint16_t signature_of(const Nonces &these) { return ~(these.joins ^ these.next); }

    void spend_airtime()
    {
        tUplinkEnd = millis();
        lastToA = AIRTIME_MS;
        delay(WINDOWS_MS);
    }

    const LoRaWANBand_t *band;
    uint16_t next_nonce = 0;
    Nonces nonces = {};
    Session session = {};
    bool is_active = false;
};
