// Sends readings in the compact profile over raw LoRa, with arduino-LoRa on a board that has an SX127x and
// EEPROM, such as an Uno.
//
// Set the frequency, and fill in read_sensor. To receive the readings, put an RNode in TNC mode on the same
// frequency, at SF9 and 125 kHz, and run
//
//     alc receive kiss:///dev/ttyUSB0 --compact --symbol-size 4 --window 16 --interval 1min --format hex
//         --airtime lora:sf=9,bw=125,preamble=rnode --link-overhead 1 --region eu868
//
// Packets have no address, so the channel must carry this sensor and nothing else. A counter in EEPROM lets
// the sensor send at once after a reset. If you replace a sensor or erase its counter, first leave the
// channel silent for window + 3 intervals, so that the receiver does not mix old and new packets.
//
// On a board without EEPROM, leave out alc_reserve. The sensor is then silent for that long after each reset.

#include <EEPROM.h>
#include <LoRa.h>
#include <alc_sender.h>

#include "alc_plan.h"

static const long FREQUENCY = 868100000;
static const uint32_t LISTEN_MS = 3000;
static const int MODEM_HEADER = 1;  // the receiver's modem expects this many bytes before each frame
static const int COUNTER_ADDRESS = 0;  // of 4 bytes, each good for 100,000 writes on an Uno

static ALC_STATE(ALC_PLAN_WINDOW, ALC_PLAN_READING_SIZE) state;
static uint32_t last_tick_at, noise_at_boot;

static void read_sensor(uint8_t *reading) {
  for (int i = 0; i < ALC_PLAN_READING_SIZE; i++) {
    reading[i] = analogRead(A0) / 4;
  }
}

static uint32_t load_counter() {
  uint32_t counter = 0;
  return EEPROM.get(COUNTER_ADDRESS, counter);
}

static bool store_counter(uint32_t counter) {
  EEPROM.put(COUNTER_ADDRESS, counter);
  return load_counter() == counter;
}

// While the radio listens, the lowest bit of its signal strength is noise.
static uint32_t radio_noise() {
  uint32_t noise = 0;
  LoRa.receive();
  for (int i = 0; i < 32; i++) {
    delay(1);
    noise = noise << 1 | (LoRa.random() & 1);
  }
  LoRa.sleep();
  return noise;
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

// The receiver answers at once. It reports a lost packet too, 0.45 of an interval later: a sensor with power
// to spare hears that if LISTEN_MS is half the interval.
static void listen_for_feedback() {
  uint8_t frame[MODEM_HEADER + ALC_FEEDBACK_BYTES];
  for (const uint32_t began = millis(); millis() - began < LISTEN_MS; yield()) {
    const int length = LoRa.parsePacket();
    if (length > MODEM_HEADER && length <= (int)sizeof frame) {
      LoRa.readBytes(frame, length);
      take_feedback(frame + MODEM_HEADER, length - MODEM_HEADER);
      return;
    }
  }
}

// Once every interval, with a reading or without: these calls of alc_packet are the sender's only clock.
static void tick() {
  // This carries on with the run, or begins one: after a reset, or if the state has been damaged.
  const alc_settings settings = ALC_PLAN_SETTINGS;
  if (alc_start(&state.sender, sizeof state, &settings, noise_at_boot + millis()) < 0) {
    Serial.println(F("The settings in alc_plan.h are out of range"));
  }
  if (alc_reserve(&state.sender, load_counter(), store_counter) == ALC_NOT_STORED) {
    Serial.println(F("The EEPROM does not keep the counter"));
  }

  uint8_t reading[ALC_PLAN_READING_SIZE];
  read_sensor(reading);
  if (alc_add(&state.sender, reading, sizeof reading) == ALC_QUIET) {
    Serial.println(F("Skipped: after many quick resets, or without a counter, a run begins quietly"));
  }

  uint8_t frame[MODEM_HEADER + ALC_PACKET_BYTES(ALC_PLAN_B, ALC_PLAN_READING_SIZE)] = {0};
  const int length = alc_packet(&state.sender, frame + MODEM_HEADER, sizeof frame - MODEM_HEADER);
  if (length > 0) {
    LoRa.beginPacket();  // the radio is free, since endPacket waits for it
    LoRa.write(frame, MODEM_HEADER + length);
    LoRa.endPacket();
    listen_for_feedback();
    LoRa.sleep();
  }
}

void setup() {
  Serial.begin(9600);
  while (!LoRa.begin(FREQUENCY)) {
    Serial.println(F("No radio"));
    delay(1000);
  }
  LoRa.setTxPower(14);
  LoRa.setSpreadingFactor(9);
  LoRa.setPreambleLength(18);  // as an RNode's
  LoRa.enableCrc();            // packets have no checksum of their own
  noise_at_boot = radio_noise();
  last_tick_at = millis() - ALC_PLAN_INTERVAL_MS;
}

void loop() {
  if (millis() - last_tick_at >= ALC_PLAN_INTERVAL_MS) {
    last_tick_at += ALC_PLAN_INTERVAL_MS;
    tick();
  }
}
