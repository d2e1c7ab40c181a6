/* Finds the longest payload that MCCI LMIC 6 can send in its next frame. LMIC has no call for that, so this
 * reads its fields, and may need changes for another major version. It builds with any of LMIC's switches
 * for MAC commands.
 */
#ifndef ALC_LMIC_ROOM_H
#define ALC_LMIC_ROOM_H

#include <lmic.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif
#include <lmic/lmic_bandplan.h>
#ifdef __cplusplus
}
#endif

/* LMIC's two frame buffers are 255 bytes each by default, which leaves 2 kB of RAM too little stack. LMIC is
 * compiled apart from the sketch, so a #define in the sketch does not shorten them.
 */
#ifdef __AVR__
#include <avr/io.h>
#if RAMEND - RAMSTART < 2048 && LMIC_MAX_FRAME_LENGTH > 64
#error "Too little RAM: add '#define LMIC_MAX_FRAME_LENGTH 64' to LMIC's project_config/lmic_project_config.h"
#endif
#endif

/* The longest payload that LMIC_setTxData2_strict will send in the next frame, on any port but 0. It is what
 * the data rate, the dwell limit and LMIC's frame buffer allow, less the MAC commands that are waiting.
 *
 * Ask when LMIC_queryTxReady() is true, and send before LMIC runs again. If the room is too small,
 * LMIC_sendAlive() sends the MAC commands alone.
 *
 * In AU915, LMIC 6.0.1 applies the dwell limit when it is off, and not when it is on. So does this.
 */
static inline size_t alc_lmic_room(void)
{
    const int by_rate = LMICbandplan_maxFrameLen(LMIC.datarate), by_buffer = MAX_LEN_FRAME;
    int room = (by_rate < by_buffer ? by_rate : by_buffer) - 13; /* the header, the port and the MIC */

    if (LMIC.pendMacPiggyback) {
        room -= LMIC.pendMacLen;
    }
    /* Three answers are repeated until a downlink comes. While its first copy is counted above, each has a
     * mark: the bit 0x40, or the value 2.
     */
#ifndef DISABLE_MCMD_RXParamSetupReq
    if (LMIC.dn2Ans && !(LMIC.dn2Ans & 0x40)) {
        room -= 2;
    }
#endif
#ifndef DISABLE_MCMD_DlChannelReq
    if (LMIC.macDlChannelAns && !(LMIC.macDlChannelAns & 0x40)) {
        room -= 2;
    }
#endif
#ifndef DISABLE_MCMD_RXTimingSetupReq
    if (LMIC.macRxTimingSetupAns && LMIC.macRxTimingSetupAns != 2) {
        room -= 1;
    }
#endif
#if LMIC_ENABLE_DeviceTimeReq
    if (LMIC.txDeviceTimeReqState == lmic_RequestTimeState_tx) {
        room -= 1;
    }
#endif
#if !defined(DISABLE_BEACONS) && defined(ENABLE_MCMD_BeaconTimingAns)
    if (LMIC.bcninfoTries) {
        room -= 1;
    }
#endif
    return room > 0 ? (size_t)room : 0;
}

#endif
