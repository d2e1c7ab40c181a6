// Sends readings as records with RadioLib 7.4 or later. alc_records.h explains records. Use an
// alc::RadioLibNode in place of your LoRaWANNode:
//
//     static uint8_t ring[4096];                       // or flash: see alc_esp32_flash.h and alc_eeprom.h
//     static alc::RadioLibNode node(&radio, &EU868);   // in place of LoRaWANNode
//
//     node.records.start(alc_ram_storage(ring, sizeof ring));  // after radio.begin, at each boot or wake
//     node.sendReceive(reading, length, fport);                // as before, in any of its forms
//
// sendReceive differs from RadioLib's in these ways:
//
// - It keeps the reading even if the device has not joined or the radio fails. It still returns those errors,
//   but do not give it the same reading again.
// - If the duty cycle or the airtime allowance does not permit an uplink, it keeps the reading and returns 0.
// - A reading that is too long for the data rate is kept, and is sent later, in pieces if necessary.
// - A downlink on the records' FPort (42 by default) looks empty to the sketch. Others arrive unchanged.
// - If the answers to MAC commands leave no room, they are sent in a frame of their own. If they do not fit
//   even there, they are dropped, and the server asks again.
//
// Empty payloads, and those on FPort 200 and above, are sent unchanged. So is every reading while the storage
// fails, and records.error() then says why.
//
// Frames grow while the device catches up, and RadioLib keeps the duty cycle only if you ask. If readings are
// under five minutes apart, call node.setDutyCycle(true) after the join.
//
// For deep sleep, put the history in flash or in RTC_NOINIT_ATTR memory. alc_radiolib_session.h can join and
// keep the session for you. The settings, the clock and the errors are described in alc_recorder.h.
#ifndef ALC_RADIOLIB_H
#define ALC_RADIOLIB_H

#include <RadioLib.h>

#include "alc_recorder.h"

#if defined(RADIOLIB_VERSION_MAJOR) && RADIOLIB_VERSION_MAJOR * 100 + RADIOLIB_VERSION_MINOR < 704
#error "Update RadioLib to 7.4.0 or later"
#endif

namespace alc {

class RadioLibNode : public LoRaWANNode {
public:
    Recorder records;

    RadioLibNode(PhysicalLayer *radio, const LoRaWANBand_t *region, uint8_t sub_band = 0)
        : LoRaWANNode(radio, region, sub_band), records(radio_noise, radio)
    {
        records.settings.band = region->bandNum == BandUS915   ? ALC_BAND_US915
                                : region->bandNum == BandAU915 ? ALC_BAND_AU915
                                : region->bandNum == BandCN470 ? ALC_BAND_CN470
                                                               : ALC_BAND_EU868;
    }

    using LoRaWANNode::sendReceive;  // its other forms all call this one

    int16_t sendReceive(const uint8_t *reading, size_t length, uint8_t fport, uint8_t *down,
                        size_t *down_length, bool is_confirmed = false, LoRaWANEvent_t *up_event = NULL,
                        LoRaWANEvent_t *down_event = NULL) override
    {
        if ((length && !reading) || !down || !down_length) {
            return RADIOLIB_ERR_NULL_POINTER;
        }
        const Answer answer = {down, down_length, up_event, down_event};
        if (!is_reading(fport, length)) {
            return transmit(reading, Frame{fport, length}, is_confirmed, answer);
        }
        return send(reading, length, fport, is_confirmed, answer);
    }

    // Extra uplinks are optional. They catch up sooner after an outage, and they are the only way for old
    // readings to go if the new ones leave under 21 bytes of room.
    bool wants_extra_uplink() { return is_ready() && records.wants_uplink(room(), data_rate()); }

    int16_t send_extra_uplink(uint8_t *down, size_t *down_length, LoRaWANEvent_t *down_event = NULL)
    {
        const Answer answer = {down, down_length, NULL, down_event};
        return down && down_length ? send(NULL, 0, 0, false, answer) : int16_t{RADIOLIB_ERR_NULL_POINTER};
    }

    // This hides RadioLib's, which is not virtual, so call it on a RadioLibNode.
    int16_t getDownlinkClassC(uint8_t *down, size_t *down_length, LoRaWANEvent_t *down_event = NULL)
    {
        Downlink came;
        const int16_t result = LoRaWANNode::getDownlinkClassC(came.bytes, &came.length, &came.event);
        return pass_on(result, came, Answer{down, down_length, NULL, down_event});
    }

private:
    // Where the sketch wants the outcome.
    struct Answer {
        uint8_t *down;
        size_t *down_length;
        LoRaWANEvent_t *up_event, *down_event;
    };

    // RadioLib is not told how long a buffer is, and the sketch's may be too short for our downlinks.
    struct Downlink {
        uint8_t bytes[255];
        size_t length = 0;
        LoRaWANEvent_t event = LoRaWANEvent_t();
    };

    static uint32_t radio_noise(void *context)
    {
        PhysicalLayer *const radio = static_cast<PhysicalLayer *>(context);
        radio->standby();  // the sketch may have put it to sleep
        return static_cast<uint32_t>(radio->random(INT32_MAX));
    }

    // RadioLib takes an uplink early if scheduleTransmission has put it after the end of the wait.
    bool is_ready()
    {
        const bool must_wait = dutyCycleEnabled && timeUntilUplink() &&
                               tUplinkEnd + dutyCycleInterval(dutyCycle, lastToA) > tUplink;
        return isActivated() && !must_wait;
    }

    uint8_t data_rate() const { return channels[RADIOLIB_LORAWAN_UPLINK].dr; }

    // getMaxPayloadLen wraps round if the MAC answers alone are too long. No uplink could then ever go again.
    size_t room()
    {
        if (getMaxPayloadLen() + fOptsUpLen > UINT8_MAX) {
            fOptsUpLen = 0;
        }
        return getMaxPayloadLen();
    }

    int16_t send(const uint8_t *reading, size_t length, uint8_t fport, bool is_confirmed,
                 const Answer &answer)
    {
        *answer.down_length = 0;  // since the result may be 0 though nothing is transmitted
        if (answer.up_event) {
            *answer.up_event = LoRaWANEvent_t();
        }
        if (!is_ready()) {
            const bool is_kept = reading && records.add(reading, length, fport);
            return !isActivated() ? int16_t{RADIOLIB_ERR_NETWORK_NOT_JOINED}
                   : is_kept      ? int16_t{RADIOLIB_ERR_NONE}
                                  : int16_t{RADIOLIB_ERR_UPLINK_UNAVAILABLE};
        }
        uint8_t payload[UINT8_MAX];
        const size_t most = room();
        const Frame frame = records.uplink(reading, length, fport, payload, most, data_rate());
        if (frame.length) {
            return transmit(payload, frame, is_confirmed, answer);
        }
        if (reading && records.error()) {  // it is neither kept nor sent, so RadioLib says why
            return transmit(reading, Frame{fport, length}, is_confirmed, answer);
        }
        if (most < ALC_RECORDS_TRAILER_BYTES) {  // the MAC answers go alone
            return transmit(NULL, Frame{0, 0}, false, answer);
        }
        return RADIOLIB_ERR_NONE;  // the allowance is spent
    }

    // RadioLib may come back here from within sendReceive, to answer MAC commands on FPort 0.
    int16_t transmit(const uint8_t *payload, const Frame &frame, bool is_confirmed, const Answer &answer)
    {
        Downlink downlink;
        const int16_t result = LoRaWANNode::sendReceive(payload, frame.length, frame.fport, downlink.bytes,
                                                        &downlink.length, is_confirmed, answer.up_event,
                                                        &downlink.event);
        return pass_on(result, downlink, answer);
    }

    int16_t pass_on(int16_t result, Downlink &downlink, const Answer &answer)
    {
        if (result <= 0) {
            return result;
        }
        if (records.downlink(downlink.event.fPort, downlink.bytes, downlink.length)) {
            downlink.length = 0;
            downlink.event.fPort = 0;
        }
        memcpy(answer.down, downlink.bytes, downlink.length);
        *answer.down_length = downlink.length;
        if (answer.down_event) {
            *answer.down_event = downlink.event;
        }
        return result;
    }
};

}  // namespace alc

#endif
