// Sends readings in the compact profile over LoRaWAN, with MCCI LMIC 6 on an Uno.
//
// Set the pins and the keys, and fill in read_sensor and on_downlink. In LMIC's own
// project_config/lmic_project_config.h, choose the region and add
//
//     #define LMIC_MAX_FRAME_LENGTH 64
//
// `alc plan --header alc_plan.h --out alc.toml` writes both ends' settings. Then receive the readings with
//
//     alc receive 'chirpstack://HOST/APPLICATION_ID?fport=42' --config alc.toml

#include <alc_sender.h>
#include <lmic.h>
#include <hal/hal.h>
#include <SPI.h>
#include <alc_lmic_room.h>

#include "alc_plan.h"

static const uint8_t FPORT = 42;  // reserved: a downlink of your own on this port could pass for feedback
static const uint8_t JOIN_EUI[8] PROGMEM = {0}, DEV_EUI[8] PROGMEM = {0};  // least significant byte first
static const uint8_t APP_KEY[16] PROGMEM = {0};

const lmic_pinmap lmic_pins = {6, LMIC_UNUSED_PIN, 5, {2, 3, 4}};  // NSS, antenna switch, reset, DIO0 to 2

void os_getArtEui(u1_t *eui) { memcpy_P(eui, JOIN_EUI, sizeof JOIN_EUI); }
void os_getDevEui(u1_t *eui) { memcpy_P(eui, DEV_EUI, sizeof DEV_EUI); }
void os_getDevKey(u1_t *key) { memcpy_P(key, APP_KEY, sizeof APP_KEY); }

static ALC_STATE(ALC_PLAN_WINDOW, ALC_PLAN_READING_SIZE) state;
static uint8_t feedback[ALC_FEEDBACK_BYTES], feedback_length;
static uint32_t last_reading_at;

static void read_sensor(uint8_t *reading) {
  for (int i = 0; i < ALC_PLAN_READING_SIZE; i++) {
    reading[i] = analogRead(A0) / 4;
  }
}

// Your own downlinks, from any other port. LMIC calls this with much of the stack in use, and then reuses the
// bytes: copy what you need, and leave the work to loop.
static void on_downlink(uint8_t port, const uint8_t * /* bytes */, size_t /* length */) {
  Serial.print(F("Port "));
  Serial.println(port);
}

static void sort_downlink(void *, uint8_t port, const uint8_t *downlink, size_t length) {
  if (port == FPORT && length <= sizeof feedback) {
    memcpy(feedback, downlink, length);
    feedback_length = length;
  } else if (port != FPORT && port != 0) {
    on_downlink(port, downlink, length);
  }
}

// Each packet must use up a frame counter. LMIC uses none for one that it finds too long, and it may find
// that only after it has taken the packet and waited for the duty cycle.
static void count_dropped_frame(void *, ev_t event) {
  if (event == EV_TXCOMPLETE && LMIC.txrxFlags & TXRX_LENERR) {
    LMIC_setSeqnoUp(LMIC_getSeqnoUp() + 1);
  }
}

static void take_feedback() {
  if (alc_downlink(&state.sender, feedback, feedback_length) > 0) {
    Serial.print(F("Confirmed, newest first: "));
    for (unsigned age = 0; age < ALC_PLAN_WINDOW; age++) {
      Serial.print(alc_is_confirmed(&state.sender, age) ? '1' : '0');
    }
    Serial.println();
  }
  feedback_length = 0;
}

static void send_reading() {
  // This carries on with the run, or begins one: after a reset, or if the state has been damaged.
  const alc_settings settings = ALC_PLAN_SETTINGS;
  if (alc_start(&state.sender, sizeof state, &settings, os_getRndU2()) < 0) {
    Serial.println(F("Bad alc_plan.h"));
  }

  uint8_t reading[ALC_PLAN_READING_SIZE];
  read_sensor(reading);
  alc_add(&state.sender, reading, sizeof reading);  // refused while an earlier reading still waits for room

  uint8_t packet[ALC_PACKET_BYTES(ALC_PLAN_B, ALC_PLAN_READING_SIZE)];
  const size_t room = alc_lmic_room();
  const int length = alc_packet(&state.sender, packet, room < sizeof packet ? room : sizeof packet);
  if (length == ALC_NO_ROOM) {
    LMIC_sendAlive();  // an empty frame takes the MAC answers, and lets ADR raise the rate
  } else if (length > 0) {
    LMIC_setTxData2_strict(FPORT, packet, length, 0);  // once, even if it fails: later packets repair it
  }
}

void setup() {
  Serial.begin(9600);
  os_init();  // which seeds os_getRndU2 from the radio's noise
  LMIC_reset();
#if defined(CFG_us915) || defined(CFG_au915)
  LMIC_selectSubBand(1);  // your gateways' sub-band, counted from 0: 1 on The Things Network
#endif
  LMIC_registerRxMessageCb(sort_downlink, NULL);
  LMIC_registerEventCb(count_dropped_frame, NULL);
  LMIC_startJoining();
  last_reading_at = millis() - ALC_PLAN_INTERVAL_MS;
}

void loop() {
  os_runloop_once();
  if (!LMIC_queryTxReady()) {
    return;  // it is joining or sending, and must not be late for a receive window
  }
  if (feedback_length) {
    take_feedback();
  }
  if (millis() - last_reading_at >= ALC_PLAN_INTERVAL_MS) {
    last_reading_at = millis();
    send_reading();
  }
}
