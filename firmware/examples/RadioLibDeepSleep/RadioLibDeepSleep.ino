// LoRaWAN with RadioLib 7, on an ESP32 that is in deep sleep between readings.
//
// Set the pins, the region and the keys, and fill in read_sensor. The gateway is
//
//     alc receive 'chirpstack://HOST/APPLICATION_ID?fport=42' --config alc.toml

#include <Preferences.h>
#include <RadioLib.h>
#include <alc_sender.h>
#include <esp_random.h>

#include "alc_plan.h"

static const uint8_t FPORT = 42, SPARE_PORT = 1;
static const uint64_t JOIN_EUI = 0, DEV_EUI = 0;
static uint8_t APP_KEY[16] = {0};

static SX1262 radio = new Module(8, 14, 12, 13);  // NSS, DIO1, reset, busy
static LoRaWANNode node(&radio, &EU868);

// These outlive deep sleep. Any other reset clears both, and so brings a new join and a new run.
RTC_DATA_ATTR static ALC_STATE(ALC_PLAN_WINDOW, ALC_PLAN_READING_SIZE) state;
RTC_DATA_ATTR static uint8_t session[RADIOLIB_LORAWAN_SESSION_BUF_SIZE];

static void read_sensor(uint8_t *reading) {
  for (int i = 0; i < ALC_PLAN_READING_SIZE; i++) {
    reading[i] = analogRead(A0) / 16;
  }
}

// Resume the session, or try once to join. The nonces are in flash, since a server refuses a repeated one.
static bool activate() {
  uint8_t nonces[RADIOLIB_LORAWAN_NONCES_BUF_SIZE];
  Preferences flash;
  flash.begin("radiolib");
  node.beginOTAA(JOIN_EUI, DEV_EUI, NULL, APP_KEY);  // LoRaWAN 1.1 has its NwkKey in place of NULL
  if (flash.getBytes("nonces", nonces, sizeof nonces) && node.setBufferNonces(nonces) == RADIOLIB_ERR_NONE) {
    node.setBufferSession(session);
  }
  if (node.activateOTAA() != RADIOLIB_LORAWAN_SESSION_RESTORED) {  // a join that fails uses a nonce too
    flash.putBytes("nonces", node.getBufferNonces(), sizeof nonces);
  }
  flash.end();
  return node.isActivated();
}

static void take_feedback(const uint8_t *feedback, size_t length) {
  if (alc_downlink(&state.sender, feedback, length) > 0) {
    Serial.print(F("Confirmed, newest first: "));
    for (unsigned age = 0; alc_confirmed(&state.sender, age) >= 0; age++) {
      Serial.print(alc_confirmed(&state.sender, age));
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
  } else if (result == RADIOLIB_ERR_PACKET_TOO_LONG) {
    node.clearSession();  // the MAC answers alone overfill this data rate, and would for ever: join again
  }
}

static void send_reading() {
  uint8_t reading[ALC_PLAN_READING_SIZE];
  read_sensor(reading);
  if (alc_add(&state.sender, reading, sizeof reading) == ALC_BUSY) {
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

// Returns the milliseconds to sleep. RadioLib forgets its duty cycle in deep sleep, so they cover that too.
static uint32_t work() {
  if (radio.begin() != RADIOLIB_ERR_NONE || !activate()) {
    Serial.println(F("No radio, or no answer to the join"));
    return ALC_PLAN_INTERVAL_MS;
  }
  uint32_t rest = 0;
  if (node.timeUntilUplink() == 0) {  // just after a join, it may not be
    send_reading();
    rest = ALC_PLAN_INTERVAL_MS - millis() % ALC_PLAN_INTERVAL_MS;
  }
  memcpy(session, node.getBufferSession(), sizeof session);
  const uint32_t off_air = node.timeUntilUplink();
  return rest > off_air ? rest : off_air;
}

void setup() {
  Serial.begin(115200);
  const alc_settings settings = ALC_PLAN_SETTINGS;
  if (alc_start(&state.sender, sizeof state, &settings, esp_random()) < 0) {  // the bootloader seeds it
    Serial.println(F("The settings in alc_plan.h are out of range"));
  }
  esp_sleep_enable_timer_wakeup(work() * 1000ULL);
  radio.sleep();
  Serial.flush();
  esp_deep_sleep_start();
}

void loop() {}  // each wake begins at setup
