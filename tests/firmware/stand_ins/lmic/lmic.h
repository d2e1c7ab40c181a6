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

extern "C" {

typedef uint8_t u1_t, bit_t;
typedef uint16_t u2_t;
typedef uint32_t u4_t;
typedef int lmic_tx_error_t;
typedef void lmic_rxmessage_cb_t(void *pUserData, uint8_t port, const uint8_t *pMessage, size_t nMessage);

enum { LMIC_ERROR_SUCCESS = 0, LMIC_ERROR_TX_BUSY = -1, LMIC_ERROR_TX_NOT_FEASIBLE = -3 };

enum { MAX_LEN_FRAME = LMIC_MAX_FRAME_LENGTH };
enum { lmic_RequestTimeState_idle, lmic_RequestTimeState_tx };

// As there, a switch takes its field away.
struct lmic_t {
    u1_t datarate, pendMacLen, pendMacPiggyback;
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

// The sketch defines these.
void os_getArtEui(u1_t *buf);
void os_getDevEui(u1_t *buf);
void os_getDevKey(u1_t *buf);

void LMIC_reset(void);
bit_t LMIC_startJoining(void);
int LMIC_registerRxMessageCb(lmic_rxmessage_cb_t *pRxMessageCb, void *pUserData);
bit_t LMIC_queryTxReady(void);
lmic_tx_error_t LMIC_setTxData2_strict(u1_t port, u1_t *data, u1_t dlen, u1_t confirmed);
void LMIC_sendAlive(void);
u4_t LMIC_getSeqnoUp(void);
u4_t LMIC_setSeqnoUp(u4_t seq_no);
}
