/* A periodic sender of the standard profile (../protocol.md), without a key and without feedback.
 * Each line of stdin is a message. The interval is in seconds.
 *
 *     cc -std=c99 -o sender sender.c
 *     seq 100 | ./sender 127.0.0.1 7400 0.1
 */
#define _POSIX_C_SOURCE 200809L
#include <netdb.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

/* The sender id and the width (at most MAX_MESSAGE + 1) stay within their one-byte forms. */
enum { SENDER_ID = 1, WINDOW = 16, REPAIRS = 2, MAX_MESSAGE = 253 };
enum { VERSION_1 = 0x40, PERIODIC = 0x08, REPAIR_ONLY = 0x04, KIND = 2 };

/* The live messages, oldest first. */
static struct symbol { uint64_t tick; size_t size; uint8_t bytes[MAX_MESSAGE + 1]; } live[WINDOW];
static unsigned live_count;
static int input_ended, status;

static void fail(const char *why) { fprintf(stderr, "sender: %s\n", why); exit(1); }

static uint32_t mix(uint32_t x) {
    x = (x + 1) * 0x9E3779B1u;
    x = (x ^ (x >> 15)) * 0x85EBCA6Bu;
    return x ^ (x >> 13);
}

static uint8_t coefficient(uint64_t number, uint32_t repeat, uint32_t slot, uint32_t position) {
    uint32_t offset = mix((uint32_t)(number & 1023) << 12 | repeat << 4 | slot) % 4096;
    return 1 + mix(offset + position) % 255;
}

static uint8_t gf_multiply(unsigned a, unsigned b) {
    unsigned product = 0;
    for (; b; b >>= 1, a = (a << 1) ^ (a & 0x80 ? 0x11D : 0))
        if (b & 1) product ^= a;
    return product;
}

static uint32_t checksum(const uint8_t *from, const uint8_t *to) {
    uint32_t crc = 0xFFFFFFFFu;
    while (from < to) {
        crc ^= *from++;
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

static uint8_t *put32(uint8_t *at, uint32_t value) {
    for (int shift = 24; shift >= 0; shift -= 8) *at++ = (uint8_t)(value >> shift);
    return at;
}

/* Writes the packet for the newest message, repair-only if repeat > 0, and returns its length. */
static size_t build(uint8_t *packet, uint64_t number, unsigned repeat) {
    unsigned span = live_count - 1;
    unsigned covered = repeat ? span + 1 : span; /* Repairs leave out a message that is beside them. */
    unsigned repairs = covered ? REPAIRS : 0;
    size_t width = 0;
    for (unsigned i = 0; i < covered; i++)
        if (live[i].size > width) width = live[i].size;

    uint8_t *at = packet;
    *at++ = VERSION_1 | PERIODIC | (repeat ? REPAIR_ONLY : 0) | KIND;
    *at++ = SENDER_ID;
    at = put32(at, (uint32_t)(number >> 20));
    at = put32(at, (uint32_t)(number & 0xFFFFF) << 12 | repairs << 8 | span);
    *at++ = WINDOW - 1;
    if (repeat) *at++ = repeat;
    if (repairs) *at++ = width;
    for (unsigned slot = 0; slot < repairs; slot++) *at++ = covered - 1;
    for (unsigned slot = 0; slot < repairs; slot++, at += width) {
        memset(at, 0, width);
        for (unsigned i = 0; i < covered; i++) {
            uint8_t factor = coefficient(number, repeat, slot, i);
            for (size_t k = 0; k < live[i].size; k++) at[k] ^= gf_multiply(factor, live[i].bytes[k]);
        }
    }
    if (!repeat) {
        memcpy(at, live[span].bytes, live[span].size - 1);
        at += live[span].size - 1;
    }
    return put32(at, checksum(packet, at)) - packet;
}

/* Makes a symbol of the next line, or returns 0 if no whole line is waiting. */
static int read_symbol(struct symbol *symbol) {
    static uint8_t line[MAX_MESSAGE + 1];
    static size_t length;
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    while (!input_ended && poll(&input, 1, 0) > 0) {
        uint8_t byte;
        ssize_t got = read(STDIN_FILENO, &byte, 1);
        if (got < 0) fail("cannot read stdin");
        input_ended = got == 0;
        if (!input_ended && byte != '\n') {
            if (length <= MAX_MESSAGE) line[length++] = byte;
        } else if (length > MAX_MESSAGE) {
            fprintf(stderr, "sender: skipped a line of more than %d bytes\n", MAX_MESSAGE);
            status = 1;
            length = 0;
        } else if (!input_ended || length) {
            line[length++] = 0x01;
            memcpy(symbol->bytes, line, length);
            symbol->size = length;
            length = 0;
            return 1;
        }
    }
    return 0;
}

int main(int argc, char **argv) {
    if (argc != 4) fail("give HOST PORT INTERVAL, as in 127.0.0.1 7400 0.1");
    char *rest;
    double seconds = strtod(argv[3], &rest);
    if (*rest || !(seconds > 0 && seconds < 1e9)) fail("the interval is a number of seconds above 0");
    struct timespec interval = {.tv_sec = (time_t)seconds, .tv_nsec = (long)((seconds - (time_t)seconds) * 1e9)};

    struct addrinfo hints = {.ai_socktype = SOCK_DGRAM}, *peer;
    int error = getaddrinfo(argv[1], argv[2], &hints, &peer);
    if (error) fail(gai_strerror(error));
    int udp = socket(peer->ai_family, peer->ai_socktype, peer->ai_protocol);
    if (udp < 0) fail("cannot open a socket");

    uint32_t run_id;
    FILE *entropy = fopen("/dev/urandom", "rb");
    if (!entropy || fread(&run_id, sizeof run_id, 1, entropy) != 1) fail("cannot read /dev/urandom");
    fclose(entropy);

    uint64_t next_number = (uint64_t)run_id << 20;
    unsigned repeat = 0;
    /* Ticks without a message carry the tail: repair-only packets, until the last message expires. */
    for (uint64_t tick = 0; !input_ended || live_count; tick++) {
        if (live_count && tick - live[0].tick >= WINDOW) memmove(live, live + 1, --live_count * sizeof *live);
        if (read_symbol(&live[live_count])) {
            live[live_count++].tick = tick;
            next_number++;
            repeat = 0;
        } else if (live_count) {
            repeat++;
        }
        if (live_count) {
            uint8_t packet[17 + REPAIRS * (MAX_MESSAGE + 2) + MAX_MESSAGE];
            size_t length = build(packet, next_number - 1, repeat);
            if (sendto(udp, packet, length, 0, peer->ai_addr, peer->ai_addrlen) < 0) {
                perror("sender");
                status = 1;
            }
        }
        nanosleep(&interval, NULL);
    }
    freeaddrinfo(peer);
    return status;
}
