// Sends readings as records with RadioLib 7.6 or later, so that lost readings are recovered. It runs on an
// ESP32 that is in deep sleep between readings. It keeps past readings in the flash partition "spiffs", and
// overwrites any files there.
//
// Set the pins, the region and the keys, and fill in read_sensor and on_downlink. Then receive the readings
// with
//
//     alc receive 'chirpstack://HOST/APPLICATION_ID?fport=42' --other-ports

#include <Preferences.h>
#include <RadioLib.h>
#include <alc_esp32_flash.h>
#include <alc_radiolib.h>
#include <alc_radiolib_session.h>

static const uint32_t INTERVAL_MS = 600000;
static const size_t READING_SIZE = 4;
static const uint8_t READING_PORT = 2;  // 1 to 199, but not 42, which records use in both directions
static const uint64_t JOIN_EUI = 0, DEV_EUI = 0;
static uint8_t APP_KEY[16] = {0};

static const LoRaWANBand_t &BAND = EU868;
static const uint8_t SUB_BAND = 0;  // set it in US915 and AU915: The Things Network uses 2

static SX1262 radio = new Module(8, 14, 12, 13);  // NSS, DIO1, reset, busy
static alc::RadioLibNode node(&radio, &BAND, SUB_BAND);

static Preferences flash;

static bool load_nonces(uint8_t *nonces, size_t length) {
  return flash.getBytes("nonces", nonces, length) == length;
}

static bool store_nonces(const uint8_t *nonces, size_t length) {
  return flash.putBytes("nonces", nonces, length) == length;
}

RTC_NOINIT_ATTR static alc::RetainedSession retained;
static alc::RadioLibSession session(node, BAND, retained, load_nonces, store_nonces);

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

static void send(const uint8_t *reading) {
  uint8_t downlink[255];
  size_t length = 0;
  LoRaWANEvent_t event = {};
  node.sendReceive(reading, READING_SIZE, READING_PORT, downlink, &length, false, NULL, &event);
  if (length) {
    on_downlink(event.fPort, downlink, length);
  }
}

static void work() {
  uint8_t reading[READING_SIZE];
  read_sensor(reading);  // first, so that a sensor that hangs does not cost the session
  const bool has_radio = radio.begin() == RADIOLIB_ERR_NONE;
  node.records.start(alc::esp32_flash("spiffs"));
  node.beginOTAA(JOIN_EUI, DEV_EUI, NULL, APP_KEY);  // LoRaWAN 1.1 has its NwkKey in place of NULL

  if (has_radio && session.activate() == RADIOLIB_ERR_NONE) {
    send(reading);
  } else {
    node.records.add(reading, sizeof reading, READING_PORT);
    Serial.println(has_radio ? F("No uplink yet: the reading waits") : F("No radio: the reading waits"));
  }
  if (node.records.error()) {
    Serial.println(alc_records_error_text(node.records.error()));
  }
}

void setup() {
  Serial.begin(115200);
  flash.begin("radiolib");
  work();
  const uint32_t sleep_ms = INTERVAL_MS - millis() % INTERVAL_MS;
  session.before_sleep(sleep_ms);
  esp_sleep_enable_timer_wakeup(sleep_ms * 1000ULL);
  radio.sleep();
  Serial.flush();
  esp_deep_sleep_start();
}

void loop() {}  // each wake begins at setup
