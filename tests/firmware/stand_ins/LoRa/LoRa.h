// A stand-in for arduino-LoRa 0.8. An answer is heard only by a radio that listens for it without a break.
#pragma once

#include <Arduino.h>
#include <air.h>

class LoRaClass {
public:
    int begin(long /* frequency */) { return 1; }
    void setTxPower(int /* level */) {}
    void setSpreadingFactor(int /* sf */) {}
    void setPreambleLength(long /* length */) {}
    void enableCrc() { has_crc = true; }
    void receive() { is_receiving = true; }
    void sleep() { is_receiving = has_answer = false; }
    uint8_t random() { return is_receiving ? air_noise() : 0; }

    int beginPacket()
    {
        sleep();
        length = 0;
        return 1;
    }

    size_t write(const uint8_t *buffer, size_t size)
    {
        memcpy(fifo + length, buffer, size);
        length += size;
        return size;
    }

    int endPacket()
    {
        has_answer = has_crc && air_send(0, 0, {0, length, fifo}, &answer);  // a modem drops any other
        sent_at = millis();
        return 1;
    }

    int parsePacket()
    {
        if (!has_answer || millis() - sent_at < ANSWER_MS) {
            return 0;
        }
        has_answer = false;
        return answer.length;
    }

    size_t readBytes(uint8_t *buffer, size_t count)
    {
        memcpy(buffer, answer.bytes, count);
        return count;
    }

private:
    enum { ANSWER_MS = 1000 };

    bool has_crc = false, is_receiving = false, has_answer = false;
    uint8_t fifo[255] = {}, length = 0;
    uint32_t sent_at = 0;
    AirFrame answer = {};
};

static LoRaClass LoRa;
