// A stand-in for RadioLib 7. As there, the duty cycle is in no buffer, and so is forgotten in deep sleep.
#pragma once

#include <Arduino.h>
#include <air.h>

#define RADIOLIB_ERR_NONE (0)
#define RADIOLIB_ERR_PACKET_TOO_LONG (-4)
#define RADIOLIB_ERR_NETWORK_NOT_JOINED (-1101)
#define RADIOLIB_ERR_INVALID_PORT (-1104)
#define RADIOLIB_ERR_UPLINK_UNAVAILABLE (-1108)
#define RADIOLIB_ERR_NO_JOIN_ACCEPT (-1116)
#define RADIOLIB_LORAWAN_SESSION_RESTORED (-1117)
#define RADIOLIB_LORAWAN_NEW_SESSION (-1118)
#define RADIOLIB_ERR_SESSION_DISCARDED (-1120)
#define RADIOLIB_LORAWAN_NONCES_BUF_SIZE (sizeof(LoRaWANNode::Nonces))
#define RADIOLIB_LORAWAN_SESSION_BUF_SIZE (sizeof(LoRaWANNode::Session))

typedef unsigned long RadioLibTime_t;

struct Module {
    Module(uint32_t /* cs */, uint32_t /* irq */, uint32_t /* rst */, uint32_t /* gpio */) {}
};

struct PhysicalLayer {};

struct SX1262 : PhysicalLayer {
    // cppcheck-suppress noExplicitConstructor
    SX1262(Module *module) { delete module; }
    int16_t begin() { return RADIOLIB_ERR_NONE; }
    int16_t sleep() { return RADIOLIB_ERR_NONE; }
};

struct LoRaWANBand_t {};
const LoRaWANBand_t EU868 = {};

struct LoRaWANEvent_t {
    uint8_t fPort;
};

class LoRaWANNode {
public:
    struct Nonces {
        uint32_t next;
    };
    struct Session {
        uint32_t number, counter, next_nonce;
    };

    LoRaWANNode(PhysicalLayer *, const LoRaWANBand_t *, uint8_t /* subBand */ = 0) {}

    int16_t beginOTAA(uint64_t, uint64_t, const uint8_t * /* nwkKey */, const uint8_t * /* appKey */)
    {
        nonces = {};
        return RADIOLIB_ERR_NONE;
    }

    uint8_t *getBufferNonces() { return reinterpret_cast<uint8_t *>(&nonces); }
    uint8_t *getBufferSession() { return reinterpret_cast<uint8_t *>(&session); }

    int16_t setBufferNonces(const uint8_t *buffer)
    {
        memcpy(&nonces, buffer, sizeof nonces);
        return RADIOLIB_ERR_NONE;
    }

    int16_t setBufferSession(const uint8_t *buffer)
    {
        memcpy(&session, buffer, sizeof session);
        if (!session.number || session.next_nonce != nonces.next) {
            clearSession();
            return RADIOLIB_ERR_SESSION_DISCARDED;
        }
        return RADIOLIB_ERR_NONE;
    }

    void clearSession()
    {
        session = {};
        is_active = false;
    }

    int16_t activateOTAA()
    {
        if (session.number) {
            is_active = true;
            return RADIOLIB_LORAWAN_SESSION_RESTORED;
        }
        session.number = air_join(nonces.next++);
        session.next_nonce = nonces.next;
        is_active = session.number;
        spend_airtime();
        return is_active ? RADIOLIB_LORAWAN_NEW_SESSION : RADIOLIB_ERR_NO_JOIN_ACCEPT;
    }

    bool isActivated() { return is_active; }
    RadioLibTime_t timeUntilUplink() { return free_at > millis() ? free_at - millis() : 0; }

    // As there, it wraps if the MAC answers alone are too long.
    uint8_t getMaxPayloadLen() { return air_longest() - air_answers(); }

    int16_t sendReceive(const uint8_t *dataUp, size_t lenUp, uint8_t fPort, uint8_t *dataDown,
                        size_t *lenDown, bool /* isConfirmed */ = false,
                        LoRaWANEvent_t * /* eventUp */ = NULL, LoRaWANEvent_t *eventDown = NULL)
    {
        if (!is_active) {
            return RADIOLIB_ERR_NETWORK_NOT_JOINED;
        }
        if (timeUntilUplink()) {
            return RADIOLIB_ERR_UPLINK_UNAVAILABLE;
        }
        if (!fPort) {
            return RADIOLIB_ERR_INVALID_PORT;
        }
        if (lenUp + air_answers() > air_longest()) {
            return RADIOLIB_ERR_PACKET_TOO_LONG;
        }
        AirFrame down;
        const bool came = air_send(session.number, session.counter++, {fPort, (uint8_t)lenUp, dataUp}, &down);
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

private:
    enum { OFF_AIR_MS = 20000, WINDOWS_MS = 6000 };

    void spend_airtime()
    {
        free_at = millis() + OFF_AIR_MS;
        delay(WINDOWS_MS);
    }

    Nonces nonces = {};
    Session session = {};
    bool is_active = false;
    uint32_t free_at = 0;
};
