// A stand-in for MCCI LMIC 6.
#pragma once

#include <stddef.h>
#include <stdint.h>

#ifndef LMIC_MAX_FRAME_LENGTH
#define LMIC_MAX_FRAME_LENGTH 255
#endif
#ifndef LMIC_ENABLE_DeviceTimeReq
#define LMIC_ENABLE_DeviceTimeReq 1
#endif

#define sec2osticks(seconds) ((ostime_t)(seconds)*1000)  // LMIC's own ticks are shorter

extern "C" {

typedef uint8_t u1_t, bit_t, dr_t;
typedef int8_t s1_t;
typedef int32_t ostime_t;
typedef uint16_t u2_t;
typedef uint32_t u4_t;
typedef int lmic_tx_error_t;
typedef void lmic_rxmessage_cb_t(void *pUserData, uint8_t port, const uint8_t *pMessage, size_t nMessage);

enum {
    LMIC_ERROR_SUCCESS = 0,
    LMIC_ERROR_TX_BUSY = -1,
    LMIC_ERROR_TX_TOO_LARGE = -2,
    LMIC_ERROR_TX_NOT_FEASIBLE = -3
};

enum ev_t { EV_JOINING = 5, EV_JOINED = 6, EV_TXCOMPLETE = 10, EV_RXCOMPLETE = 13 };
typedef void lmic_event_cb_t(void *pUserData, ev_t e);

enum { OP_JOINING = 0x04, OP_TXDATA = 0x08, OP_POLL = 0x10, OP_TXRXPEND = 0x80, OP_UNJOIN = 0x4000 };
enum { TXRX_LENERR = 0x08, TXRX_PORT = 0x10, TXRX_NOPORT = 0x20 };
enum { KEEP_TXPOW = -128 };
enum { MAX_LEN_FRAME = LMIC_MAX_FRAME_LENGTH, MAX_LEN_PAYLOAD = MAX_LEN_FRAME - 12 };
enum { lmic_RequestTimeState_idle, lmic_RequestTimeState_tx };

struct osjob_t;
typedef void (*osjobcb_t)(osjob_t *job);

struct osjob_t {
    osjob_t *next;
    ostime_t deadline;
    osjobcb_t func;
};

// As there, a switch takes its field away.
struct lmic_t {
    u4_t devaddr;
    u2_t opmode;
    u1_t datarate, pendMacLen, pendMacPiggyback, txrxFlags, dataBeg, dataLen;
    u1_t pendTxData[MAX_LEN_PAYLOAD], frame[MAX_LEN_FRAME];
    struct {
        u1_t *pFrame;
    } radio;
#ifndef DISABLE_MCMD_RXParamSetupReq
    u1_t dn2Ans;
#endif
#ifndef DISABLE_MCMD_DlChannelReq
    u1_t macDlChannelAns;
#endif
#ifndef DISABLE_MCMD_RXTimingSetupReq
    u1_t macRxTimingSetupAns;
#endif
#if LMIC_ENABLE_DeviceTimeReq
    u1_t txDeviceTimeReqState;
#endif
};
extern lmic_t LMIC;

void os_init(void);
void os_runloop_once(void);
u2_t os_getRndU2(void);
ostime_t os_getTime(void);
void os_setTimedCallback(osjob_t *job, ostime_t time, osjobcb_t cb);
void os_clearCallback(osjob_t *job);

// The sketch defines these, but may leave out the first.
void onEvent(ev_t e) __attribute__((weak));
void os_getArtEui(u1_t *buf);
void os_getDevEui(u1_t *buf);
void os_getDevKey(u1_t *buf);

void LMIC_reset(void);
bit_t LMIC_startJoining(void);
int LMIC_registerRxMessageCb(lmic_rxmessage_cb_t *pRxMessageCb, void *pUserData);
int LMIC_registerEventCb(lmic_event_cb_t *pEventCb, void *pUserData);
bit_t LMIC_queryTxReady(void);
bit_t LMIC_selectSubBand(u1_t band);
void LMIC_setDrTxpow(dr_t dr, s1_t txpow);
lmic_tx_error_t LMIC_setTxData2(u1_t port, u1_t *data, u1_t dlen, u1_t confirmed);
lmic_tx_error_t LMIC_setTxData2_strict(u1_t port, u1_t *data, u1_t dlen, u1_t confirmed);
void LMIC_sendAlive(void);
u4_t LMIC_getSeqnoUp(void);
u4_t LMIC_setSeqnoUp(u4_t seq_no);
}
