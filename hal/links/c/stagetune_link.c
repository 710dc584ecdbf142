/* The device side of the stagetune wire protocol. See stagetune_link.h. */
#include "stagetune_link.h"

#include <string.h>

enum { VERSION = 1, HEADER_BYTES = 8, CRC_BYTES = 4, HELLO_BYTES = 8, WELCOME_BYTES = 18 };
enum { HELLO = 1, WELCOME, CURRENTS, READINGS, GOODBYE };
enum { ACCEPTED, OTHER_VERSION, OTHER_COUNTS, BUSY };

typedef struct {
    uint8_t version, kind;
    uint16_t session;
    uint32_t sequence;
    const uint8_t *payload;
    size_t size;
} frame;

static uint16_t get16(const uint8_t *at) { return (uint16_t)(at[0] | (unsigned)at[1] << 8); }

static uint32_t get32(const uint8_t *at) { return get16(at) | (uint32_t)get16(at + 2) << 16; }

static void put16(uint8_t *at, uint16_t value) {
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static void put32(uint8_t *at, uint32_t value) {
    put16(at, (uint16_t)value);
    put16(at + 2, (uint16_t)(value >> 16));
}

static void put_float(uint8_t *at, float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    put32(at, bits);
}

static bool bit(const uint8_t *bitmap, size_t index) { return (bitmap[index / 8] >> index % 8) & 1; }

/* The CRC-32 of Ethernet and zlib, four bits at a time. */
static uint32_t checksum(const uint8_t *bytes, size_t size) {
    static const uint32_t table[16] = {
        0x00000000, 0x1DB71064, 0x3B6E20C8, 0x26D930AC, 0x76DC4190, 0x6B6B51F4, 0x4DB26158, 0x5005713C,
        0xEDB88320, 0xF00F9344, 0xD6D6A3E8, 0xCB61B38C, 0x9B64C2B0, 0x86D3D2D4, 0xA00AE278, 0xBDBDF21C};
    uint32_t crc = 0xFFFFFFFF;
    for (size_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        crc = crc >> 4 ^ table[crc & 15];
        crc = crc >> 4 ^ table[crc & 15];
    }
    return ~crc;
}

/* COBS between two zeros. Returns the size on the wire. */
static size_t stuff(const uint8_t *body, size_t size, uint8_t *out) {
    size_t code_at = 1, end = 2;
    out[0] = 0;
    for (size_t i = 0; i < size; i++) {
        if (body[i] != 0) out[end++] = body[i];
        if (body[i] == 0 || end - code_at == 255) {
            out[code_at] = (uint8_t)(end - code_at);
            code_at = end++;
        }
    }
    out[code_at] = (uint8_t)(end - code_at);
    out[end] = 0;
    return end + 1;
}

/* Undoes COBS in place. Returns the body's size, or 0 if a run is cut short. */
static size_t unstuff(uint8_t *bytes, size_t size) {
    size_t from = 0, to = 0;
    while (from < size) {
        const size_t run = bytes[from++] - 1u;
        if (run > size - from) return 0;
        memmove(bytes + to, bytes + from, run);
        from += run;
        to += run;
        if (run < 254 && from < size) bytes[to++] = 0;
    }
    return to;
}

/* Sends the payload that lies in link->body, behind the header's place. */
static void answer(stagetune_link *link, const frame *request, uint8_t kind, size_t payload_size) {
    const size_t size = HEADER_BYTES + payload_size;
    link->body[0] = VERSION;
    link->body[1] = kind;
    put16(link->body + 2, request->session);
    put32(link->body + 4, request->sequence);
    put32(link->body + size, checksum(link->body, size));
    link->board.send(link->board.user, link->out, stuff(link->body, size + CRC_BYTES, link->out));
}

static void cut_currents(stagetune_link *link) {
    memset(link->codes, 0, sizeof link->codes);
    link->live = false;
    link->board.set_currents(link->board.user, link->codes);
}

static uint8_t refusal(const stagetune_link *link, const frame *hello) {
    if (hello->version != VERSION) return OTHER_VERSION;
    if (get16(hello->payload) != link->board.coils) return OTHER_COUNTS;
    if (get16(hello->payload + 2) != link->board.beams) return OTHER_COUNTS;
    return link->attended && hello->session != link->session ? BUSY : ACCEPTED;
}

static bool greet(stagetune_link *link, const frame *hello, uint32_t now_us) {
    uint8_t *welcome = link->body + HEADER_BYTES;
    if (hello->session == 0 || (hello->version == VERSION && hello->size != HELLO_BYTES)) return false;
    welcome[0] = refusal(link, hello);
    /* A repeated hello is answered again, and changes nothing. */
    if (welcome[0] == ACCEPTED && hello->session != link->session) {
        const uint32_t asked_us = get32(hello->payload + 4);
        const uint32_t longest_us = link->board.longest_watchdog_us;
        cut_currents(link);
        link->watchdog_us = asked_us < longest_us ? asked_us : longest_us;
        link->session = hello->session;
        link->sequence = hello->sequence;
        link->fed_us = now_us;
        link->dropped = 0;
        link->attended = true;
        link->tripped = false;
    }
    welcome[1] = 0; /* not in lock-step */
    put16(welcome + 2, link->board.coils);
    put16(welcome + 4, link->board.beams);
    put32(welcome + 6, link->watchdog_us);
    put_float(welcome + 10, link->board.amperes_per_count);
    put_float(welcome + 14, link->board.metres_per_count);
    answer(link, hello, WELCOME, WELCOME_BYTES);
    return true;
}

static bool holds_currents(const frame *request, size_t coils) {
    const size_t bitmap_size = (coils + 7) / 8;
    size_t active = 0;
    if (request->size < bitmap_size) return false;
    for (size_t coil = 0; coil < 8 * bitmap_size; coil++) {
        if (!bit(request->payload, coil)) continue;
        if (coil >= coils) return false;
        active++;
    }
    return request->size == bitmap_size + 2 * active;
}

/* Fills link->codes, and returns whether any is not zero. */
static bool unpack_currents(stagetune_link *link, const uint8_t *payload) {
    const uint8_t *next = payload + (link->board.coils + 7) / 8;
    bool live = false;
    for (size_t coil = 0; coil < link->board.coils; coil++) {
        int32_t code = 0;
        if (bit(payload, coil)) {
            code = get16(next);
            next += 2;
        }
        link->codes[coil] = (int16_t)(code < 0x8000 ? code : code - 0x10000);
        live = live || code != 0;
    }
    return live;
}

static void send_readings(stagetune_link *link, const frame *request, uint16_t status) {
    const size_t beams = link->board.beams, bitmap_size = (beams + 7) / 8;
    uint8_t *readings = link->body + HEADER_BYTES, *bitmap = readings + 4;
    memset(link->valid, 0, sizeof link->valid);
    put16(readings, status | link->board.read_beams(link->board.user, link->counts, link->valid));
    put16(readings + 2, link->dropped);
    memset(bitmap, 0, bitmap_size);
    for (size_t beam = 0; beam < beams; beam++) {
        if (link->valid[beam]) bitmap[beam / 8] |= (uint8_t)(1u << beam % 8);
        put32(bitmap + bitmap_size + 4 * beam, (uint32_t)link->counts[beam]);
    }
    answer(link, request, READINGS, 4 + bitmap_size + 4 * beams);
}

static bool drive(stagetune_link *link, const frame *request, uint32_t now_us) {
    const uint16_t status = link->tripped ? STAGETUNE_STATUS_WATCHDOG : 0;
    if (!holds_currents(request, link->board.coils)) return false;
    link->sequence = request->sequence;
    link->fed_us = now_us;
    link->attended = true;
    link->live = unpack_currents(link, request->payload);
    /* A host that comes back must ask for zero before it can drive again. */
    link->tripped = link->tripped && link->live;
    if (link->tripped) {
        cut_currents(link);
    } else {
        link->board.set_currents(link->board.user, link->codes);
    }
    send_readings(link, request, status);
    return true;
}

/* Acts on what lay between two zeros. Returns false if it is dropped. */
static bool handle(stagetune_link *link, uint32_t now_us) {
    const uint8_t *body = link->in;
    const size_t size = link->overflowed ? 0 : unstuff(link->in, link->received);
    if (size < HEADER_BYTES + CRC_BYTES) return false;
    if (checksum(body, size - CRC_BYTES) != get32(body + size - CRC_BYTES)) return false;

    const frame request = {body[0],         body[1],             get16(body + 2),
                           get32(body + 4), body + HEADER_BYTES, size - HEADER_BYTES - CRC_BYTES};
    const uint32_t ahead = request.sequence - link->sequence;
    if (request.kind == HELLO) return greet(link, &request, now_us);
    if (request.version != VERSION || link->session == 0 || request.session != link->session) return false;
    if (ahead == 0 || ahead >= 0x80000000u) return false;
    if (request.kind == CURRENTS) return drive(link, &request, now_us);
    if (request.kind != GOODBYE) return false;
    cut_currents(link);
    link->session = 0;
    link->attended = false;
    return true;
}

bool stagetune_link_init(stagetune_link *link, const stagetune_board *board) {
    if (board->coils > STAGETUNE_MAX_COILS || board->beams > STAGETUNE_MAX_BEAMS) return false;
    memset(link, 0, sizeof *link);
    link->board = *board;
    cut_currents(link);
    return true;
}

void stagetune_link_receive(stagetune_link *link, const uint8_t *bytes, size_t size, uint32_t now_us) {
    stagetune_link_poll(link, now_us);
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == 0) {
            if (link->received > 0 && !handle(link, now_us)) link->dropped++;
            link->received = 0;
            link->overflowed = false;
        } else if (link->received < sizeof link->in) {
            link->in[link->received++] = bytes[i];
        } else {
            link->overflowed = true;
        }
    }
}

void stagetune_link_poll(stagetune_link *link, uint32_t now_us) {
    if (!link->attended || (uint32_t)(now_us - link->fed_us) <= link->watchdog_us) return;
    link->attended = false;
    link->tripped = link->tripped || link->live;
    cut_currents(link);
}
