// Records through a RAK3172's AT commands, as RUI3 4.2 has them. Every wait for the modem has a time limit.
#pragma once

#include <Arduino.h>
#include <alc_recorder.h>
#include <stdlib.h>
#include <string.h>

class Rak3172 {
 public:
  enum Band { EU868 = 4, US915 = 5 };  // as AT+BAND numbers them

  struct Settings {
    Band band;
    const char *mask, *dev_eui, *join_eui, *app_key;
    void (*on_downlink)(uint8_t port, const uint8_t *bytes, size_t length);
    void (*on_trouble)(const char *command, const char *answer);
    alc::Recorder::Random *random;
  };

  alc::Recorder records;

  Rak3172(HardwareSerial &serial, const Settings &settings)
      : records(settings.random, NULL), serial_(serial), settings_(settings) {
    records.settings.band = settings.band == US915 ? ALC_BAND_US915 : ALC_BAND_EU868;
  }

  // Call it often. It returns at once, unless it is time to try a join, which takes about 10 s.
  void poll() {
    while (read_line()) {
    }
    if (request_length_) {
      records.downlink(records.own_fport(), request_, request_length_);
      request_length_ = 0;
    }
    if (!is_paused() && !is_joined_) {
      join();
    }
  }

  // Send a reading, which takes about 20 s. If the modem cannot send now, the reading waits in the history.
  void send(uint8_t port, const uint8_t *reading, size_t length) {
    const int rate = is_joined_ && !is_paused() ? data_rate() : -1;
    if (rate < 0) {
      records.add(reading, length, port);
      return;
    }
    uint8_t payload[ALC_RECORDS_LONGEST_FRAME];
    const alc::Frame frame = records.uplink(reading, length, port, payload, room(rate, length), rate);

    // If MAC answers leave too little room, the modem refuses the frame and sends them alone, so a second try
    // can work. A frame that is refused again is mended like any other that is lost.
    for (int tries = 0; frame.length && tries < 2 && !is_paused(); tries++) {
      if (transmit(frame, payload)) {
        return;
      }
    }
    if (frame.length && millis() - worked_at_ > STUCK_MS) {
      is_set_up_ = is_joined_ = false;
    }
  }

 private:
  static const uint32_t ANSWER_MS = 2000, RESTART_MS = 3000, JOIN_MS = 15000;
  static const uint32_t UPLINK_MS = 30000, EMPTY_UPLINK_MS = 12000;
  static const uint32_t FIRST_BACKOFF_MS = 15000, LONGEST_BACKOFF_MS = 1800000;
  static const uint32_t HOUR_MS = 3600000, STUCK_MS = 2 * HOUR_MS;  // the duty cycle blocks an hour at most
  static const size_t MOST_MAC_BYTES = 15;

  // LoRaWAN

  bool set_up() {
    command("AT");           // This spoils any half of a command from before the board's reset.
    command("AT+JOIN=0:0");  // A modem that joins by itself would be too busy for what follows.
    serial_.println("AT+NWM=1");  // This chooses LoRaWAN, and always restarts the modem.
    wait_for(NULL, RESTART_MS);
    const bool is_us915 = settings_.band == US915;
    return command("AT+NJM=1") && command("AT+BAND=", is_us915 ? "5" : "4") &&
           (!is_us915 || command("AT+MASK=", settings_.mask)) && command("AT+CLASS=A") &&
           command("AT+DEVEUI=", settings_.dev_eui) && command("AT+APPEUI=", settings_.join_eui) &&
           command("AT+APPKEY=", settings_.app_key) && command("AT+CFM=0") && command("AT+ADR=1") &&
           command("AT+DR=0");  // It joins at the rate that reaches furthest, and the server then raises it.
  }

  // One request. The pauses between them double, and are partly random so that a fleet does not keep step.
  void join() {
    is_set_up_ = is_set_up_ || set_up();
    if (is_set_up_ && command("AT+JOIN=1:0:8:0") && wait_for("+EVT:JOIN", JOIN_MS)) {
      is_joined_ = line_is("+EVT:JOINED");
      if (!is_joined_) {
        settings_.on_trouble("AT+JOIN", line_);
      }
    } else if (!is_paused()) {
      is_set_up_ = false;
    }
    if (is_joined_) {
      backoff_ms_ = FIRST_BACKOFF_MS;
      worked_at_ = millis();
    } else if (!is_paused()) {
      pause(backoff_ms_ + settings_.random(NULL) % backoff_ms_);
      backoff_ms_ = 2 * backoff_ms_ < LONGEST_BACKOFF_MS ? 2 * backoff_ms_ : LONGEST_BACKOFF_MS;
    }
  }

  // The present data rate, or -1 if the modem is silent or has lost its session, as it does at any reset.
  int data_rate() {
    if (command("AT+NJS=?") && digit_ == 1 && command("AT+DR=?") && digit_ >= 0) {
      return digit_;
    }
    is_set_up_ = is_joined_ = false;
    return -1;
  }

  // No command tells the room, or how much of it the MAC answers take. So repairs and old readings leave
  // space for the most that there can be, and only the reading and its trailer may use that space.
  size_t room(int rate, size_t length) const {
    static const uint8_t LONGEST[2][5] = {{51, 51, 51, 115, 242}, {11, 53, 125, 242, 242}};
    const size_t longest = LONGEST[settings_.band == US915][rate < 4 ? rate : 4];
    const size_t needed = length + ALC_RECORDS_TRAILER_BYTES;
    if (needed + MOST_MAC_BYTES <= longest) {
      return longest - MOST_MAC_BYTES;
    }
    return needed < longest ? needed : longest;
  }

  // Returns whether the modem took the frame.
  bool transmit(const alc::Frame &frame, const uint8_t *payload) {
    static const char HEX_DIGITS[] = "0123456789ABCDEF";
    serial_.print("AT+SEND=");
    serial_.print(frame.fport);
    serial_.print(':');
    for (size_t i = 0; i < frame.length; i++) {
      serial_.print(HEX_DIGITS[payload[i] >> 4]);
      serial_.print(HEX_DIGITS[payload[i] & 15]);
    }
    const bool is_taken = end_command("AT+SEND");

    // A downlink comes after TX_DONE. If it is confirmed, or the server has more, the modem sends an empty
    // uplink by itself, which can bring another. So this listens until those have stopped.
    for (int done = 0; done < 16 && wait_for("+EVT:TX_DONE", done ? EMPTY_UPLINK_MS : UPLINK_MS); done++) {
      worked_at_ = millis();
    }
    return is_taken;
  }

  void pause(uint32_t milliseconds) {
    paused_at_ = millis();
    pause_ms_ = milliseconds < HOUR_MS ? milliseconds : HOUR_MS;
  }

  bool is_paused() {
    if (millis() - paused_at_ >= pause_ms_) {
      pause_ms_ = 0;
    }
    return pause_ms_ != 0;
  }

  // Commands and lines

  bool command(const char *text, const char *value = "") {
    serial_.print(text);
    serial_.print(value);
    return end_command(text);
  }

  // Returns whether the answer is OK. A query's value comes before that, in a line such as AT+DR=3.
  bool end_command(const char *name) {
    serial_.println();
    digit_ = -1;
    for (const uint32_t began = millis(); millis() - began < ANSWER_MS;) {
      if (!read_line()) {
        yield();
      } else if (line_is("OK")) {
        return true;
      } else if (line_is("AT_")) {
        settings_.on_trouble(name, line_);
        return false;
      } else if (const char *equals = strchr(line_, '=')) {
        digit_ = equals[1] >= '0' && equals[1] <= '9' ? equals[1] - '0' : -1;
      }
    }
    settings_.on_trouble(name, "no answer");
    return false;
  }

  // Returns whether a line that begins so came in time. With NULL, it only lets the time pass.
  bool wait_for(const char *start, uint32_t milliseconds) {
    for (const uint32_t began = millis(); millis() - began < milliseconds;) {
      if (!read_line()) {
        yield();
      } else if (start && line_is(start)) {
        return true;
      }
    }
    return false;
  }

  bool line_is(const char *start) const { return !strncmp(line_, start, strlen(start)); }

  // Returns whether a whole line has come, which is then in line_. It never waits.
  bool read_line() {
    for (int letter; (letter = serial_.read()) >= 0;) {
      if (letter != '\r' && letter != '\n') {
        line_[length_] = letter;
        length_ += length_ < sizeof line_ - 1;
      } else if (length_) {
        line_[length_] = '\0';
        length_ = 0;
        if (line_is("+EVT:RX_")) {
          take_downlink();
        } else if (line_is("Restricted_Wait_")) {  // The duty cycle is spent, for so many milliseconds.
          pause(strtoul(line_ + strlen("Restricted_Wait_"), NULL, 10));
        }
        return true;
      }
    }
    return false;
  }

  // The line is +EVT:RX_1:RSSI:SNR:UNICAST:PORT:HEX.
  void take_downlink() {
    char *hex = strstr(line_, "CAST:");
    const uint8_t port = hex ? strtoul(hex + strlen("CAST:"), &hex, 10) : 0;
    if (!port || *hex++ != ':' || strlen(hex) % 2 || hex[strspn(hex, "0123456789abcdefABCDEF")]) {
      return;
    }
    uint8_t *const bytes = reinterpret_cast<uint8_t *>(hex);  // They take the place of their digits.
    const size_t length = strlen(hex) / 2;
    for (size_t i = 0; i < length; i++) {
      const char pair[] = {hex[2 * i], hex[2 * i + 1], '\0'};
      bytes[i] = strtoul(pair, NULL, 16);
    }
    if (port != records.own_fport()) {
      settings_.on_downlink(port, bytes, length);
    } else if (length <= sizeof request_) {
      // Storing it can take a second, in which the next downlink would overrun the UART. So poll does that.
      memcpy(request_, bytes, length);
      request_length_ = length;
    }
    *hex = '\0';
  }

  HardwareSerial &serial_;
  const Settings settings_;
  bool is_set_up_ = false, is_joined_ = false;
  uint32_t backoff_ms_ = FIRST_BACKOFF_MS, paused_at_ = 0, pause_ms_ = 0, worked_at_ = 0;
  char line_[40 + 2 * ALC_RECORDS_LONGEST_FRAME] = {};
  size_t length_ = 0;
  int digit_ = -1;
  uint8_t request_[ALC_RECORDS_LONGEST_DOWNLINK] = {};
  size_t request_length_ = 0;
};
