// Sends readings in the compact profile over LoRaWAN, with RadioLib 7.6 or later on an ESP32 that is in deep
// sleep between readings.
//
// Set the pins, the region and the keys, and fill in read_sensor and on_downlink.
// `alc plan --header alc_plan.h --out alc.toml` writes both ends' settings. Then receive the readings with
//
//     alc receive 'chirpstack://HOST/APPLICATION_ID?fport=42' --config alc.toml

#include <Preferences.h>
#include <RadioLib.h>
#include <alc_radiolib_session.h>
#include <alc_sender.h>
#include <esp_random.h>

#include "alc_plan.h"

static const uint8_t FPORT = 42;  // reserved: a downlink of your own on this port could pass for feedback
static const uint8_t SPARE_PORT = 1;
static const uint64_t JOIN_EUI = 0, DEV_EUI = 0;
static uint8_t APP_KEY[16] = {0};

static const LoRaWANBand_t &BAND = EU868;
static const uint8_t SUB_BAND = 0;  // set it in US915 and AU915: The Things Network uses 2

static SX1262 radio = new Module(8, 14, 12, 13);  // NSS, DIO1, reset, busy
static LoRaWANNode node(&radio, &BAND, SUB_BAND);

// These outlive deep sleep and a watchdog's reset. After a power cut they hold garbage, which is noticed.
RTC_NOINIT_ATTR static ALC_STATE(ALC_PLAN_WINDOW, ALC_PLAN_READING_SIZE) state;
RTC_NOINIT_ATTR static alc::RetainedSession retained;

static Preferences flash;

static bool load_nonces(uint8_t *nonces, size_t length) {
  return flash.getBytes("nonces", nonces, length) == length;
}

static bool store_nonces(const uint8_t *nonces, size_t length) {
  return flash.putBytes("nonces", nonces, length) == length;
}

static alc::RadioLibSession session(node, BAND, retained, load_nonces, store_nonces);

static void read_sensor(uint8_t *reading) {
  for (int i = 0; i < ALC_PLAN_READING_SIZE; i++) {
    reading[i] = analogRead(A0) / 16;
  }
}

// Your own downlinks, from any other port.
static void on_downlink(uint8_t port, const uint8_t * /* bytes */, size_t /* length */) {
  Serial.print(F("Port "));
  Serial.println(port);
}

static void take_feedback(const uint8_t *feedback, size_t length) {
  if (alc_downlink(&state.sender, feedback, length) > 0) {
    Serial.print(F("Confirmed, newest first: "));
    for (unsigned age = 0; age < ALC_PLAN_WINDOW; age++) {
      Serial.print(alc_is_confirmed(&state.sender, age) ? '1' : '0');
    }
    Serial.println();
  }
}

static void transmit(const uint8_t *payload, size_t length, uint8_t port) {
  uint8_t downlink[255];  // RadioLib is not told the size, so any downlink must fit
  size_t downlink_length = 0;
  LoRaWANEvent_t event = {};
  const int result = node.sendReceive(payload, length, port, downlink, &downlink_length, false, NULL, &event);
  if (result > 0 && event.fPort == FPORT) {
    take_feedback(downlink, downlink_length);
  } else if (result > 0 && event.fPort != 0) {
    on_downlink(event.fPort, downlink, downlink_length);
  } else if (result == RADIOLIB_ERR_PACKET_TOO_LONG || result == RADIOLIB_ERR_DWELL_TIME_EXCEEDED) {
    node.clearSession();  // the MAC answers alone overfill this data rate, and would for ever: join again
  }
}

static void send_reading(const uint8_t *reading) {
  // This carries on with the run, or begins one: after a power cut, or if the state has been damaged.
  const alc_settings settings = ALC_PLAN_SETTINGS;
  if (alc_start(&state.sender, sizeof state, &settings, esp_random()) < 0) {  // the bootloader seeds it
    Serial.println(F("The settings in alc_plan.h are out of range"));
  }
  if (alc_add(&state.sender, reading, ALC_PLAN_READING_SIZE) == ALC_BUSY) {
    Serial.println(F("Skipped: the reading that found no room goes first"));
  }

  uint8_t packet[ALC_PACKET_BYTES(ALC_PLAN_B, ALC_PLAN_READING_SIZE)];
  const size_t room = node.getMaxPayloadLen();
  const int length = alc_packet(&state.sender, packet, room < sizeof packet ? room : sizeof packet);
  if (length > 0) {
    transmit(packet, length, FPORT);  // once, even if it fails: later packets repair it
  } else if (length == ALC_NO_ROOM) {
    transmit(packet, 0, SPARE_PORT);  // an empty frame takes the MAC answers, and lets ADR raise the rate
  }
}

// Returns the milliseconds to sleep.
static uint32_t work() {
  uint8_t reading[ALC_PLAN_READING_SIZE];
  read_sensor(reading);  // first, so that a sensor that hangs does not cost the session

  if (radio.begin() != RADIOLIB_ERR_NONE) {
    Serial.println(F("No radio"));
    return ALC_PLAN_INTERVAL_MS;
  }
  node.beginOTAA(JOIN_EUI, DEV_EUI, NULL, APP_KEY);  // LoRaWAN 1.1 has its NwkKey in place of NULL
  uint32_t rest = 0;
  const int result = session.activate();
  if (result == RADIOLIB_ERR_NONE) {
    send_reading(reading);
    rest = ALC_PLAN_INTERVAL_MS - millis() % ALC_PLAN_INTERVAL_MS;
  } else if (result != RADIOLIB_ERR_UPLINK_UNAVAILABLE) {
    Serial.print(F("Not joined: RadioLib's error "));
    Serial.println(result);
  }
  const uint32_t wait = session.wait_ms();
  return rest > wait ? rest : wait;
}

void setup() {
  Serial.begin(115200);
  flash.begin("radiolib");
  const uint32_t sleep_ms = work();
  session.before_sleep(sleep_ms);
  esp_sleep_enable_timer_wakeup(sleep_ms * 1000ULL);
  radio.sleep();
  Serial.flush();
  esp_deep_sleep_start();
}

void loop() {}  // each wake begins at setup
