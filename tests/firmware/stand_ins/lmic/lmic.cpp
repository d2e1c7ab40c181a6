// As in LMIC, a call only queues a frame, and begins a join if there is no session. A frame that is too long
// is dropped without using a frame counter, and has its EV_TXCOMPLETE all the same. Most MAC answers go
// at once, in an empty frame. When the link has long been dead, the next frame is discarded for a new join.
#include "lmic.h"

#include <Arduino.h>
#include <air.h>

#include "lmic/lmic_bandplan.h"

enum { OVERHEAD = 13, PAYLOAD_AT = 9, FASTEST_RATE = 5, JOIN_GAP_MS = 60000, DEAD_AFTER = 816 };

lmic_t LMIC;

static lmic_rxmessage_cb_t *on_downlink;
static lmic_event_cb_t *on_event;
static void *downlink_data, *event_data;
static uint32_t counter;
static uint16_t unanswered;
static bool is_join_reported, has_sub_band;
static AirFrame queued;
static osjob_t *jobs;

// The scheduler

void os_init() {}
u2_t os_getRndU2() { return air_noise(); }
ostime_t os_getTime() { return millis(); }

void os_clearCallback(osjob_t *job)
{
    for (osjob_t **link = &jobs; *link; link = &(*link)->next) {
        if (*link == job) {
            *link = job->next;
            return;
        }
    }
}

void os_setTimedCallback(osjob_t *job, ostime_t time, osjobcb_t cb)
{
    os_clearCallback(job);
    *job = {jobs, time, cb};
    jobs = job;
}

static void run_a_job()
{
    for (osjob_t *job = jobs; job; job = job->next) {
        if ((ostime_t)(millis() - job->deadline) >= 0) {
            os_clearCallback(job);
            job->func(job);
            return;
        }
    }
}

// The MAC

void LMIC_reset()
{
    LMIC.devaddr = counter = 0;
    LMIC.radio.pFrame = LMIC.frame;
}

bit_t LMIC_startJoining()
{
    if (!LMIC.devaddr) {
        LMIC.opmode = (LMIC.opmode & ~OP_POLL) | OP_JOINING;
    }
    return !LMIC.devaddr;
}

bit_t LMIC_queryTxReady() { return !(LMIC.opmode & ~OP_UNJOIN); }
bit_t LMIC_selectSubBand(u1_t) { return has_sub_band = true; }
void LMIC_setDrTxpow(dr_t dr, s1_t) { LMIC.datarate = dr; }
uint8_t LMICbandplan_isDataRateFeasible(uint8_t dr) { return dr <= FASTEST_RATE; }
uint8_t LMICbandplan_maxFrameLen(uint8_t dr) { return dr <= FASTEST_RATE ? air_longest(dr) + OVERHEAD : 0; }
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
    downlink_data = pUserData;
    return 1;
}

int LMIC_registerEventCb(lmic_event_cb_t *pEventCb, void *pUserData)
{
    on_event = pEventCb;
    event_data = pUserData;
    return 1;
}

static void report(ev_t event)
{
    if (onEvent) {
        onEvent(event);
    }
    if (event == EV_TXCOMPLETE && LMIC.dataBeg && on_downlink) {
        on_downlink(downlink_data, LMIC.frame[LMIC.dataBeg - 1], LMIC.frame + LMIC.dataBeg, LMIC.dataLen);
    }
    if (on_event) {
        on_event(event_data, event);
    }
}

static void complete(u1_t flags, u1_t length = 0)
{
    LMIC.opmode = unanswered > DEAD_AFTER ? OP_UNJOIN : 0;
    if (LMIC.pendMacLen && !(flags & TXRX_LENERR)) {
        LMIC_sendAlive();
    }
    LMIC.txrxFlags = flags;
    LMIC.dataBeg = flags & TXRX_PORT ? PAYLOAD_AT : 0;
    LMIC.dataLen = length;
    report(EV_TXCOMPLETE);
}

static bool fits(u1_t length)
{
    const int bytes = length + air_answers();
    return bytes + OVERHEAD <= MAX_LEN_FRAME && bytes <= air_longest(LMIC.datarate);
}

// cppcheck-suppress constParameter
lmic_tx_error_t LMIC_setTxData2_strict(u1_t port, u1_t *data, u1_t dlen, u1_t)
{
    if (!LMIC_queryTxReady()) {
        return LMIC_ERROR_TX_BUSY;
    }
    if (dlen > sizeof LMIC.pendTxData) {
        return LMIC_ERROR_TX_TOO_LARGE;
    }
    if (LMIC.devaddr && !fits(dlen)) {
        complete(TXRX_LENERR);
        return LMIC_ERROR_TX_NOT_FEASIBLE;
    }
    if (data) {
        memmove(LMIC.pendTxData, data, dlen);
    }
    queued = {port, dlen, LMIC.pendTxData};
    LMIC.opmode |= OP_TXDATA;
    LMIC_startJoining();
    return LMIC_ERROR_SUCCESS;
}

lmic_tx_error_t LMIC_setTxData2(u1_t port, u1_t *data, u1_t dlen, u1_t confirmed)
{
    for (dr_t rate = LMIC.datarate; LMIC_queryTxReady() && rate <= FASTEST_RATE; rate++) {
        if (dlen <= air_longest(rate)) {
            LMIC.datarate = rate;
            break;
        }
    }
    return LMIC_setTxData2_strict(port, data, dlen, confirmed);
}

void LMIC_sendAlive()
{
    queued = {0, 0, LMIC.pendTxData};
    LMIC.opmode |= OP_POLL;
    LMIC_startJoining();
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

// In US915, a gateway hears one sub-band of the eight.
static bool is_on_the_gateways_channels()
{
#ifdef CFG_us915
    static uint8_t requests;
    return has_sub_band || ++requests % 8 == 0;
#else
    return true;
#endif
}

static void join()
{
    if (!is_join_reported) {
        is_join_reported = true;
        report(EV_JOINING);
    }
    u1_t key[16];
    os_getArtEui(key);
    os_getDevEui(key);
    os_getDevKey(key);
    LMIC.devaddr = is_on_the_gateways_channels() ? air_join(os_getRndU2()) : 0;
    note_answers();
    if (LMIC.devaddr) {
        LMIC.opmode &= ~OP_JOINING;
        counter = unanswered = 0;
        is_join_reported = false;
        report(EV_JOINED);
    } else {
        delay(JOIN_GAP_MS);
    }
}

static void transmit()
{
    if (queued.length && !fits(queued.length)) {
        complete(TXRX_LENERR);
        return;
    }
    AirFrame down;
    const bool came = air_send(LMIC.devaddr, counter++, queued, &down);
    unanswered = came ? 0 : unanswered + 1;
    note_answers();
    if (came && down.length + OVERHEAD <= MAX_LEN_FRAME) {
        LMIC.frame[PAYLOAD_AT - 1] = down.port;
        memcpy(LMIC.frame + PAYLOAD_AT, down.bytes, down.length);
        complete(TXRX_PORT, down.length);
    } else {
        complete(TXRX_NOPORT);
    }
}

void os_runloop_once()
{
    if (LMIC.opmode & OP_JOINING) {
        join();
    } else if (!LMIC_queryTxReady() && LMIC.opmode & OP_UNJOIN) {
        LMIC.devaddr = 0;
        LMIC.opmode = OP_JOINING;
    } else if (!LMIC_queryTxReady()) {
        transmit();
    }
    run_a_job();
}
