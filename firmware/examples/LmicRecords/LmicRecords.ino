// Sends readings as records with MCCI LMIC 6 on a Mega, so that lost readings are recovered. It keeps past
// readings in the EEPROM, and overwrites whatever is there.
//
// Set the pins and the keys, choose the region in LMIC's own project_config/lmic_project_config.h, and fill
// in read_sensor and on_downlink. Then receive the readings with
//
//     alc receive 'chirpstack://HOST/APPLICATION_ID?fport=42' --other-ports

#include <lmic.h>
#include <hal/hal.h>
#include <SPI.h>
#include <alc_eeprom.h>
#include <alc_lmic.h>

static const uint32_t INTERVAL_MS = 600000;
static const size_t READING_SIZE = 4;
static const uint8_t READING_PORT = 2;  // 1 to 199, but not 42, which records use in both directions
static const uint8_t JOIN_EUI[8] PROGMEM = {0}, DEV_EUI[8] PROGMEM = {0};  // least significant byte first
static const uint8_t APP_KEY[16] PROGMEM = {0};

const lmic_pinmap lmic_pins = {6, LMIC_UNUSED_PIN, 5, {2, 3, 4}};  // NSS, antenna switch, reset, DIO0 to 2

void os_getArtEui(u1_t *eui) { memcpy_P(eui, JOIN_EUI, sizeof JOIN_EUI); }
void os_getDevEui(u1_t *eui) { memcpy_P(eui, DEV_EUI, sizeof DEV_EUI); }
void os_getDevKey(u1_t *key) { memcpy_P(key, APP_KEY, sizeof APP_KEY); }

static alc::Lmic lorawan;
static uint32_t last_reading_at;

static void read_sensor(uint8_t *reading) {
  for (size_t at = 0; at < READING_SIZE; at += 2) {
    const int value = analogRead(A0);
    reading[at] = highByte(value);
    reading[at + 1] = lowByte(value);
  }
}

// Your own downlinks.
static void on_downlink(uint8_t port, const uint8_t * /* bytes */, size_t /* length */) {
  Serial.print(F("Port "));
  Serial.println(port);
}

void onEvent(ev_t event) {
  lorawan.on_event(event);
  if (event == EV_TXCOMPLETE && LMIC.dataLen) {
    on_downlink(LMIC.frame[LMIC.dataBeg - 1], LMIC.frame + LMIC.dataBeg, LMIC.dataLen);
  }
}

void setup() {
  Serial.begin(9600);
  os_init();
  LMIC_reset();
#if defined(CFG_us915) || defined(CFG_au915)
  LMIC_selectSubBand(1);  // your gateways' sub-band, counted from 0: 1 on The Things Network
#endif
  lorawan.records.start(alc::eeprom());
  LMIC_startJoining();
  last_reading_at = millis() - INTERVAL_MS;
}

void loop() {
  os_runloop_once();

  // A write to EEPROM can take seconds, which must not fall between an uplink and its receive windows.
  if (millis() - last_reading_at >= INTERVAL_MS && !(LMIC.opmode & OP_TXRXPEND)) {
    last_reading_at += INTERVAL_MS;
    uint8_t reading[READING_SIZE];
    read_sensor(reading);
    lorawan.send(READING_PORT, reading, sizeof reading);
    if (lorawan.records.error()) {
      Serial.println(alc_records_error_text(lorawan.records.error()));
    }
  }
}
