// What lamp.c needs of the hardware, and what it gives.

#ifndef BOARD_H
#define BOARD_H

#include "keyfold.h"

typedef struct {
    keyfold_address from;
    bool multicast;
    size_t len;
    uint8_t bytes[KEYFOLD_MAX_DATAGRAM];
} board_datagram;

// Waits for up to `ms`. Returns a datagram, which lasts until the next call, or null.
const board_datagram *board_wait(uint32_t ms);

// False once the lamp is to end.
bool board_running(void);

void board_light(bool on);

// Logs a line of the three, of which `number` is left out if it is negative.
void board_log(const char *what, const char *text, int64_t number);

// The lamp. The board fills in all of `config` but the roles.
keyfold_status lamp_run(keyfold_config *config);

#endif
