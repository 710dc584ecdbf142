/* The simulator's exchange function behind each of our two C interfaces, for the contract suite. */
#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "stagetune_link.h"
#include "stagetune_vendor.h"

enum { COILS = 160, BEAMS = 9 };
#define AMPERES (5.0 / 32767)
#define METRES 0.15e-9

/* The test sets these. */
int32_t (*simulator)(void *, const int16_t *, int32_t *, uint8_t *, int64_t);
void *simulator_context;
volatile uint32_t clock_us, should_end, abi_version = STAGETUNE_ABI_VERSION;
int16_t applied[COILS];

static void set_currents(void *user, const int16_t *codes) {
    (void)user;
    memcpy(applied, codes, sizeof applied);
}

static uint16_t read_beams(void *user, int32_t *counts, uint8_t *valid) {
    (void)user;
    return (uint16_t)simulator(simulator_context, applied, counts, valid, 0);
}

static void send_frame(void *user, const uint8_t *bytes, size_t size) {
    if (write(*(int *)user, bytes, size) != (ssize_t)size) abort();
}

void run_firmware(int port) {
    const stagetune_board board = {COILS,        BEAMS,      (float)AMPERES, (float)METRES, 20000,
                                   set_currents, read_beams, send_frame,     &port};
    static stagetune_link link;
    if (!stagetune_link_init(&link, &board)) abort();
    while (!should_end) {
        struct pollfd waiting = {port, POLLIN, 0};
        uint8_t bytes[61];
        const ssize_t size = poll(&waiting, 1, 2) > 0 ? read(port, bytes, sizeof bytes) : 0;
        if (size > 0) stagetune_link_receive(&link, bytes, (size_t)size, clock_us);
        stagetune_link_poll(&link, clock_us);
    }
}

void *stagetune_open(const char *options, stagetune_description *description) {
    (void)options;
    description->abi_version = abi_version;
    description->coils = COILS;
    description->beams = BEAMS;
    description->amperes_per_count = AMPERES;
    description->metres_per_count = METRES;
    description->lock_step = 1;
    return simulator_context;
}

int32_t stagetune_exchange(void *context, const int16_t *codes, int32_t *counts, uint8_t *valid, int64_t deadline_ns) {
    return simulator(context, codes, counts, valid, deadline_ns);
}

void stagetune_close(void *context) {
    static const int16_t zeros[COILS];
    int32_t counts[BEAMS];
    uint8_t valid[BEAMS];
    simulator(context, zeros, counts, valid, 0);
}
