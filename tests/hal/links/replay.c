/* Feeds the firmware from stdin, and prints all that it does. Each input is a time, a size and bytes. */
#include <stdio.h>
#include <stdlib.h>

#include "stagetune_link.h"

static int16_t applied[STAGETUNE_MAX_COILS];

static void set_currents(void *user, const int16_t *codes) {
    (void)user;
    for (int coil = 0; coil < STAGETUNE_MAX_COILS; coil++) applied[coil] = codes[coil];
}

static uint16_t read_beams(void *user, int32_t *counts, uint8_t *valid) {
    (void)user;
    for (int beam = 0; beam < STAGETUNE_MAX_BEAMS; beam++) {
        counts[beam] = applied[beam % STAGETUNE_MAX_COILS] * 65535;
        valid[beam] = (uint8_t)(counts[beam] & 2);
    }
    return 0;
}

static void send_frame(void *user, const uint8_t *bytes, size_t size) {
    (void)user;
    while (size--) printf("%02x", *bytes++);
}

int main(void) {
    stagetune_board board = {STAGETUNE_MAX_COILS + 1, STAGETUNE_MAX_BEAMS, 0.5f, 0.25f, 5000,
                             set_currents,            read_beams,          send_frame, NULL};
    stagetune_link *link = malloc(sizeof *link);
    uint32_t head[2];
    if (stagetune_link_init(link, &board)) return 1;
    board.coils--;
    if (!stagetune_link_init(link, &board)) return 1;
    while (fread(head, sizeof head, 1, stdin) == 1) {
        uint8_t *bytes = malloc(head[1]);
        long long weighted = 0;
        stagetune_link_receive(link, bytes, fread(bytes, 1, head[1], stdin), head[0]);
        free(bytes);
        for (int coil = 0; coil < STAGETUNE_MAX_COILS; coil++) weighted += (coil + 1LL) * applied[coil];
        printf(" %lld\n", weighted);
    }
    free(link);
    return 0;
}
