// As in LMIC, a call only queues a frame, and one that is too long is dropped without using a frame counter.
#include "lmic.h"

#include <Arduino.h>
#include <air.h>

#include "lmic/lmic_bandplan.h"

enum { OVERHEAD = 13, JOIN_GAP_MS = 60000 };

lmic_t LMIC;

static lmic_rxmessage_cb_t *on_downlink;
static void *user_data;
static uint32_t session, counter;
static bool is_joining, is_queued;
static uint8_t payload[MAX_LEN_FRAME - OVERHEAD];
static AirFrame queued;

void os_init() {}
void LMIC_reset() { session = counter = 0; }
u2_t os_getRndU2() { return air_noise(); }
bit_t LMIC_startJoining() { return is_joining = !session; }
bit_t LMIC_queryTxReady() { return !is_joining && !is_queued; }
uint8_t LMICbandplan_maxFrameLen(uint8_t) { return air_longest() + OVERHEAD; }
u4_t LMIC_getSeqnoUp() { return counter; }

u4_t LMIC_setSeqnoUp(u4_t seq_no)
{
    const u4_t last = counter;
    counter = seq_no;
    return last;
}

int LMIC_registerRxMessageCb(lmic_rxmessage_cb_t *pRxMessageCb, void *pUserData)
{
    on_downlink = pRxMessageCb;
    user_data = pUserData;
    return 1;
}

// cppcheck-suppress constParameter
lmic_tx_error_t LMIC_setTxData2_strict(u1_t port, u1_t *data, u1_t dlen, u1_t)
{
    if (!LMIC_queryTxReady()) {
        return LMIC_ERROR_TX_BUSY;
    }
    if (dlen + air_answers() > (int)sizeof payload || dlen + air_answers() > air_longest()) {
        return LMIC_ERROR_TX_NOT_FEASIBLE;
    }
    memcpy(payload, data, dlen);
    queued = {port, dlen, payload};
    is_queued = true;
    return LMIC_ERROR_SUCCESS;
}

void LMIC_sendAlive()
{
    queued = {0, 0, payload};
    is_queued = true;
}

// The first bytes of the answers that are due are those that LMIC keeps apart from the rest.
static void note_answers()
{
    const uint8_t bytes = air_answers();
    LMIC.dn2Ans = bytes >= 2;
    LMIC.macDlChannelAns = bytes >= 4;
    LMIC.macRxTimingSetupAns = bytes >= 5;
    LMIC.pendMacLen = bytes - 2 * LMIC.dn2Ans - 2 * LMIC.macDlChannelAns - LMIC.macRxTimingSetupAns;
    LMIC.pendMacPiggyback = true;
}

void os_runloop_once()
{
    if (is_joining) {
        u1_t key[16];
        os_getArtEui(key);
        os_getDevEui(key);
        os_getDevKey(key);
        session = air_join(os_getRndU2());
        is_joining = !session;
        if (is_joining) {
            delay(JOIN_GAP_MS);
        }
        note_answers();
    } else if (is_queued) {
        AirFrame down;
        is_queued = false;
        if (air_send(session, counter++, queued, &down) && on_downlink) {
            on_downlink(user_data, down.port, down.bytes, down.length);
        }
        note_answers();
    }
}
