// Sends readings as records from a Mega through a RAK3172 modem with its RUI3 AT firmware, so that lost
// readings are recovered. It keeps past readings in the Mega's EEPROM, and overwrites whatever is there.
// Connect the modem to Serial1 through a level shifter, because its pins take 3.3 V.
//
// Set the band and the keys, and fill in read_sensor and on_downlink. Then receive the readings with
//
//     alc receive 'chirpstack://HOST/APPLICATION_ID?fport=42' --other-ports
//
// At US915's lowest data rate, a frame has room for these 4 bytes and the trailer, but for no repair. Lost
// readings then wait in the history until the server raises the data rate.

#include <alc_eeprom.h>

#include "rak3172.h"

static const uint32_t INTERVAL_MS = 600000;
static const size_t READING_SIZE = 4;
static const uint8_t READING_PORT = 2;  // 1 to 199, but not 42, which records use in both directions
static const uint8_t NOISE_PIN = A1;    // leave it unconnected

static const Rak3172::Band BAND = Rak3172::EU868;
static const char MASK[] = "0002";  // only for US915: a bit for each sub-band, so this is the second
static const char DEV_EUI[] = "0000000000000000";  // most significant byte first, as the server shows it
static const char JOIN_EUI[] = "0000000000000000";
static const char APP_KEY[] = "00000000000000000000000000000000";

static void read_sensor(uint8_t *reading) {
  for (size_t at = 0; at < READING_SIZE; at += 2) {
    const int value = analogRead(A0);
    reading[at] = highByte(value);
    reading[at + 1] = lowByte(value);
  }
}

// Your own downlinks. Return soon, and do not call the modem from here.
static void on_downlink(uint8_t port, const uint8_t * /* bytes */, size_t /* length */) {
  Serial.print(F("Port "));
  Serial.println(port);
}

static void on_trouble(const char *command, const char *answer) {
  Serial.print(command);
  Serial.print(F(" gave "));
  Serial.println(answer);
}

// Neither an AVR nor the modem offers random numbers, and a run may begin before there is a session. So this
// mixes the noise of an open pin with the time, which depends on how fast the modem has answered. If your
// board has a true generator, use that.
static uint32_t draw_random(void *) {
  uint32_t mixed = micros();
  for (int sample = 0; sample < 256; sample++) {
    mixed = (mixed ^ mixed >> 15 ^ analogRead(NOISE_PIN)) * 2654435761u;
  }
  return mixed;
}

static Rak3172 modem(Serial1, {BAND, MASK, DEV_EUI, JOIN_EUI, APP_KEY, on_downlink, on_trouble, draw_random});
static uint32_t last_reading_at;

void setup() {
  Serial.begin(9600);
  Serial1.begin(115200);
  modem.poll();  // the first try to join
  modem.records.start(alc::eeprom());
  last_reading_at = millis() - INTERVAL_MS;
}

void loop() {
  modem.poll();

  if (millis() - last_reading_at >= INTERVAL_MS) {
    last_reading_at += INTERVAL_MS;
    uint8_t reading[READING_SIZE];
    read_sensor(reading);
    modem.send(READING_PORT, reading, sizeof reading);
    if (modem.records.error()) {
      Serial.print(F("Records gave error "));  // alc_records.h lists them. Their texts would take much RAM.
      Serial.println(modem.records.error());
    }
  }
}
