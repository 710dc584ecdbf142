/* The device side of the stagetune wire protocol, version 1, for your firmware.
 *
 * C99, with no allocation and no system calls. Fill in a stagetune_board, call stagetune_link_init
 * once, pass every received byte to stagetune_link_receive, and call stagetune_link_poll at least
 * every millisecond. Call both from one context, or keep one from interrupting the other.
 */
#ifndef STAGETUNE_LINK_H
#define STAGETUNE_LINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* These size the buffers. Define them alike in every file that includes this one. */
#ifndef STAGETUNE_MAX_COILS
#define STAGETUNE_MAX_COILS 256
#endif
#ifndef STAGETUNE_MAX_BEAMS
#define STAGETUNE_MAX_BEAMS 32
#endif

/* The status word. Bits 8 to 15 are yours. The host takes any bit for a fault. */
#define STAGETUNE_STATUS_WATCHDOG 0x0001u  /* set by this code */
#define STAGETUNE_STATUS_AMPLIFIER 0x0002u /* an amplifier reports a fault */
#define STAGETUNE_STATUS_INTERLOCK 0x0004u /* the hardware stop is open */

typedef struct {
    uint16_t coils, beams;
    float amperes_per_count, metres_per_count;
    uint32_t longest_watchdog_us; /* a host can ask for a shorter watchdog, never a longer one */
    /* Drive every coil, now. */
    void (*set_currents)(void *user, const int16_t *codes);
    /* Sample every beam, now, and return the status word. Counts may wrap. */
    uint16_t (*read_beams)(void *user, int32_t *counts, uint8_t *valid);
    /* Send one frame; over UDP, as one datagram. The bytes last until the next call. */
    void (*send)(void *user, const uint8_t *bytes, size_t size);
    void *user;
} stagetune_board;

#define STAGETUNE_WIRE_BYTES(payload) ((payload) + 12 + ((payload) + 12) / 254 + 3)
#define STAGETUNE_PAYLOAD_IN (8 + (STAGETUNE_MAX_COILS + 7) / 8 + 2 * STAGETUNE_MAX_COILS)
#define STAGETUNE_PAYLOAD_OUT (18 + (STAGETUNE_MAX_BEAMS + 7) / 8 + 4 * STAGETUNE_MAX_BEAMS)

/* All fields are private. */
typedef struct {
    stagetune_board board;
    uint32_t sequence, watchdog_us, fed_us;
    uint16_t session, dropped;
    bool attended, live, tripped, overflowed;
    size_t received;
    int16_t codes[STAGETUNE_MAX_COILS];
    int32_t counts[STAGETUNE_MAX_BEAMS];
    uint8_t valid[STAGETUNE_MAX_BEAMS];
    uint8_t in[STAGETUNE_WIRE_BYTES(STAGETUNE_PAYLOAD_IN)];
    uint8_t body[STAGETUNE_PAYLOAD_OUT + 12];
    uint8_t out[STAGETUNE_WIRE_BYTES(STAGETUNE_PAYLOAD_OUT)];
} stagetune_link;

/* Sets the currents to zero. Returns false, and does nothing, if the board exceeds the buffers. */
bool stagetune_link_init(stagetune_link *link, const stagetune_board *board);

/* Takes bytes in pieces of any size, and answers each whole frame. The clock `now_us` may wrap. */
void stagetune_link_receive(stagetune_link *link, const uint8_t *bytes, size_t size, uint32_t now_us);

/* The watchdog: sets the currents to zero once the host has been silent for too long. */
void stagetune_link_poll(stagetune_link *link, uint32_t now_us);

#ifdef __cplusplus
}
#endif
#endif
