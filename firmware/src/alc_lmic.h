// Sends readings as records with MCCI LMIC 6. alc_records.h explains records. LMIC and records together are
// too large for an Uno: on that board, see the example LmicUno, which uses the compact sender.
//
//     static uint8_t ring[4096];  // or flash: see alc_esp32_flash.h and alc_eeprom.h
//     static alc::Lmic lorawan;
//
//     lorawan.records.start(alc_ram_storage(ring, sizeof ring));  // after os_init, at each boot or wake
//     lorawan.send(fport, reading, length, 0);                    // in place of LMIC_setTxData2
//
//     void onEvent(ev_t event) {
//         lorawan.on_event(event);                                // before anything else
//
// send differs from LMIC_setTxData2 in these ways:
//
// - While LMIC is joining or sending, it keeps the reading for a later uplink, and succeeds. Slow storage can
//   then make LMIC miss a receive window, so it is better to wait until OP_TXRXPEND is clear.
// - A reading is also kept for later if it is too long for every data rate, or for the room that the answers
//   to MAC commands leave.
// - If the airtime allowance is spent, the next uplink and its EV_TXCOMPLETE wait until airtime is available.
// - Frames are longer, so a sketch that is held back by the duty cycle gets its EV_TXCOMPLETE later.
// - A downlink on the records' FPort (42 by default) looks empty to the sketch. Others arrive unchanged.
//
// A successful send is always followed by an EV_TXCOMPLETE, because many sketches wait for that event before
// they take their next reading. Empty payloads, and those on FPort 200 and above, are sent unchanged. So is
// every reading while the storage fails, and records.error() then says why.
//
// The settings, the clock and the errors are described in alc_recorder.h.
#ifndef ALC_LMIC_H
#define ALC_LMIC_H

#include "alc_lmic_room.h"
#include "alc_recorder.h"

namespace alc {

class Lmic {
public:
    Recorder records;

    Lmic() : records(radio_noise, NULL), retry_{osjob_t(), this}
    {
#if defined(CFG_us915)
        records.settings.band = ALC_BAND_US915;
#elif defined(CFG_au915)
        records.settings.band = ALC_BAND_AU915;
#endif
    }

    Lmic(const Lmic &) = delete;  // LMIC's scheduler points into it

    // As in LMIC, NULL stands for LMIC.pendTxData, and a device that has not joined begins to. That frame is
    // then dated by its arrival, however long the join took. For its true time, call LMIC_startJoining first.
    lmic_tx_error_t send(u1_t fport, const u1_t *reading, size_t length, u1_t confirmed = 0)
    {
        u1_t *const bytes = reading ? const_cast<u1_t *>(reading) : LMIC.pendTxData;  // LMIC only reads them
        owes_completion_ = true;
        if (!is_reading(fport, length)) {
            return as_it_is(fport, bytes, length, confirmed);
        }
        if (LMIC_queryTxReady()) {
            raise_data_rate_for(length);
            return transmit(fport, bytes, length, confirmed);
        }
        if (!records.add(bytes, length, fport)) {
            return LMIC_ERROR_TX_BUSY;
        }
        retry_if_joining();
        return LMIC_ERROR_SUCCESS;
    }

    // Call it with every event, from onEvent. It takes a downlink on our FPort before the sketch sees that.
    // A sketch without onEvent calls records.downlink first in its LMIC_registerRxMessageCb callback instead.
    void on_event(ev_t event)
    {
        if (event == EV_TXCOMPLETE) {
            owes_completion_ = false;
        } else if (event == EV_JOINING && owes_completion_) {
            retry_if_joining();  // when LMIC gives up on a dead link, it discards the frame that was waiting
        }
        const bool may_have_downlink = event == EV_TXCOMPLETE || event == EV_RXCOMPLETE;
        const u1_t *const frame = LMIC.radio.pFrame;  // in class C, that is not LMIC.frame
        if (may_have_downlink && LMIC.txrxFlags & TXRX_PORT && LMIC.dataBeg &&
            records.downlink(frame[LMIC.dataBeg - 1], frame + LMIC.dataBeg, LMIC.dataLen)) {
            LMIC.dataBeg = LMIC.dataLen = 0;
            LMIC.txrxFlags = static_cast<u1_t>((LMIC.txrxFlags & ~TXRX_PORT) | TXRX_NOPORT);
        }
    }

    // Extra uplinks are optional. They catch up sooner after an outage, and they are the only way for old
    // readings to go if the new ones leave under 21 bytes of room.
    bool wants_extra_uplink()
    {
        return LMIC.devaddr && LMIC_queryTxReady() && records.wants_uplink(alc_lmic_room(), LMIC.datarate);
    }

    lmic_tx_error_t send_extra_uplink()
    {
        return LMIC_queryTxReady() ? transmit(0, NULL, 0, 0) : lmic_tx_error_t{LMIC_ERROR_TX_BUSY};
    }

private:
    enum { FRAME_OVERHEAD = 13, RETRY_SECONDS = 10 };

    struct Retry {
        osjob_t job;
        Lmic *adapter;
    };

    static uint32_t radio_noise(void *) { return static_cast<uint32_t>(os_getRndU2()) << 16 | os_getRndU2(); }

    static lmic_tx_error_t as_it_is(u1_t fport, u1_t *bytes, size_t length, u1_t confirmed)
    {
        return length > MAX_LEN_PAYLOAD ? lmic_tx_error_t{LMIC_ERROR_TX_TOO_LARGE}
                                        : LMIC_setTxData2(fport, bytes, static_cast<u1_t>(length), confirmed);
    }

    // LMIC_setTxData2 would do this for the bare reading. It is never done for a trailer or repairs.
    static void raise_data_rate_for(size_t length)
    {
        if (length + FRAME_OVERHEAD > MAX_LEN_FRAME) {
            return;
        }
        for (dr_t rate = LMIC.datarate; LMICbandplan_maxFrameLen(rate); rate++) {
            if (!LMICbandplan_isDataRateFeasible(rate)) {
                return;
            }
            if (length + FRAME_OVERHEAD <= LMICbandplan_maxFrameLen(rate)) {
                LMIC_setDrTxpow(rate, KEEP_TXPOW);
                return;
            }
        }
    }

    // LMIC reports EV_TXCOMPLETE for any frame that it is given, even one that it refuses.
    lmic_tx_error_t transmit(u1_t fport, u1_t *reading, size_t length, u1_t confirmed)
    {
        os_clearCallback(&retry_.job);
        const size_t room = alc_lmic_room();
        const Frame frame = records.uplink(reading, length, fport, LMIC.pendTxData, room, LMIC.datarate);
        if (frame.length) {
            const bool is_kept = frame.fport == records.own_fport();  // then a refusal is just another loss
            const lmic_tx_error_t result =
                LMIC_setTxData2_strict(frame.fport, NULL, static_cast<u1_t>(frame.length), confirmed);
            return is_kept ? lmic_tx_error_t{LMIC_ERROR_SUCCESS} : result;
        }
        if (reading && records.error()) {  // it is neither kept nor sent, so LMIC says why
            return as_it_is(fport, reading, length, confirmed);
        }
        if (room < ALC_RECORDS_TRAILER_BYTES || records.error()) {
            LMIC_sendAlive();  // the MAC answers go alone
            retry_if_joining();
        } else {
            retry();  // the allowance is spent
        }
        return LMIC_ERROR_SUCCESS;
    }

    void retry() { os_setTimedCallback(&retry_.job, os_getTime() + sec2osticks(RETRY_SECONDS), on_retry); }

    // A join ends without EV_TXCOMPLETE unless a frame waits for it, and it discards an empty one.
    void retry_if_joining()
    {
        if ((LMIC.opmode & (OP_JOINING | OP_TXDATA)) == OP_JOINING) {
            retry();
        }
    }

    static void on_retry(osjob_t *job)
    {
        Lmic *const adapter = reinterpret_cast<Retry *>(job)->adapter;
        if (adapter->send_extra_uplink() == LMIC_ERROR_TX_BUSY) {
            adapter->retry_if_joining();
        }
    }

    Retry retry_;
    bool owes_completion_ = false;
};

}  // namespace alc

#endif
