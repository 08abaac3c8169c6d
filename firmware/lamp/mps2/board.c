// A lamp's board on Arm's MPS2 with a Cortex-M4 (AN386), as QEMU emulates it.
//
// It has no radio, no flash that can be written, and no source of randomness. So datagrams are framed
// over the first UART, the second gives random bytes, and external memory stands for flash.
// tests/harness/qemu.py is the other end of all three.

#include <string.h>

#include "../board.h"
#include "mps2.h"

enum { FLASH_SIZE = 16384, PAGE = 4096 };

// A frame is its kind, a 16-bit length, and that many bytes. Numbers are little-endian.
enum {
    UNICAST = 'U',   // The peer's IP address and port, then a datagram.
    MULTICAST = 'M', // The same, of one that came to a multicast address.
    LOG = 'L',       // A line of text.
    IDLE = 'I',      // 32-bit numbers: frames got and instructions run, and most stack and memory used.
};
enum { ADDRESS_LEN = 18 };

typedef struct {
    uint8_t flash[FLASH_SIZE];
    // What a factory writes.
    uint8_t private_key[32];
    uint8_t manager[ADDRESS_LEN];
    uint16_t credential_len;
    uint8_t credential[256];
    // For tests. The power fails at this byte of those written or erased, unless it is zero.
    volatile uint32_t fuse;
    // For tests. Unless it is zero, the member gets no more memory than this.
    uint32_t memory_len;
} external_memory;

extern external_memory external;

static void put(const void *bytes, size_t len) {
    for (size_t i = 0; i < len; i++) {
        uart_put(&uart0, ((const uint8_t *)bytes)[i]);
    }
}

static void get(uart *from, void *bytes, size_t len) {
    for (size_t i = 0; i < len; i++) {
        ((uint8_t *)bytes)[i] = uart_get(from);
    }
}

static void begin_frame(uint8_t kind, size_t len) {
    const uint8_t head[] = {kind, (uint8_t)len, (uint8_t)(len >> 8)};
    put(head, sizeof head);
}

static uint64_t now(void *context) { return clock_ms(); }

static bool random_bytes(void *context, uint8_t *bytes, size_t len) {
    get(&uart1, bytes, len);
    return true;
}

static void send_to(void *context, const keyfold_address *to, const uint8_t *bytes, size_t len) {
    begin_frame(UNICAST, ADDRESS_LEN + len);
    put(to, ADDRESS_LEN);
    put(bytes, len);
}

static void program(uint32_t offset, uint8_t byte) {
    if (external.fuse != 0 && --external.fuse == 0) {
        board_log("power", "cut", -1);
        halt();
    }
    external.flash[offset] = byte;
}

static bool flash_read(void *context, uint32_t offset, uint8_t *bytes, size_t len) {
    memcpy(bytes, &external.flash[offset], len);
    return true;
}

static bool flash_write(void *context, uint32_t offset, const uint8_t *bytes, size_t len) {
    for (uint32_t i = 0; i < len; i++) {
        program(offset + i, external.flash[offset + i] & bytes[i]);
    }
    return true;
}

static bool flash_erase(void *context, uint32_t offset) {
    for (uint32_t i = 0; i < PAGE; i++) {
        program(offset + i, 0xff);
    }
    return true;
}

const board_datagram *board_wait(uint32_t ms) {
    static board_datagram got;
    static uint32_t frames;
    const uint32_t figures[] = {frames, instructions(), stack_used(), keyfold_memory_peak()};
    begin_frame(IDLE, sizeof figures);
    put(figures, sizeof figures);
    if (!uart_wait(&uart0, ms)) {
        return NULL;
    }
    frames++;
    uint8_t head[3];
    get(&uart0, head, sizeof head);
    size_t len = head[1] | (size_t)head[2] << 8;
    if (len < ADDRESS_LEN || len > ADDRESS_LEN + sizeof got.bytes) {
        while (len-- > 0) {
            uart_get(&uart0);
        }
        return NULL;
    }
    got.multicast = head[0] == MULTICAST;
    got.len = len - ADDRESS_LEN;
    get(&uart0, &got.from, ADDRESS_LEN);
    get(&uart0, got.bytes, got.len);
    return &got;
}

bool board_running(void) { return true; }

void board_light(bool on) {
    fpga.led = on;
    board_log("light", on ? "on" : "off", -1);
}

void board_log(const char *what, const char *text, int64_t number) {
    char digits[11];
    size_t first = sizeof digits;
    if (number >= 0) {
        uint32_t rest = (uint32_t)number;
        do {
            digits[--first] = (char)('0' + rest % 10);
            rest /= 10;
        } while (rest > 0);
        digits[--first] = ' ';
    }
    begin_frame(LOG, strlen(what) + 1 + strlen(text) + sizeof digits - first);
    put(what, strlen(what));
    put(" ", 1);
    put(text, strlen(text));
    put(&digits[first], sizeof digits - first);
}

void board_main(void) {
    size_t memory_len = (size_t)((uintptr_t)memory_end - (uintptr_t)memory_start);
    if (external.memory_len != 0 && external.memory_len < memory_len) {
        memory_len = external.memory_len;
    }
    keyfold_config config = {
        .manager_credential = external.credential,
        .manager_credential_len = external.credential_len,
        .key = {.private_key = external.private_key},
        .memory = memory_start,
        .memory_len = memory_len,
        .flash = {FLASH_SIZE, PAGE, 4, flash_read, flash_write, flash_erase},
        .now = now,
        .random = random_bytes,
        .send = send_to,
    };
    memcpy(&config.manager, external.manager, ADDRESS_LEN);
    board_log("stopped", keyfold_status_text(lamp_run(&config)), -1);
}
