// The devices of the board. lamp.ld has their addresses.

#ifndef MPS2_H
#define MPS2_H

#include <stdbool.h>
#include <stdint.h>

typedef volatile struct {
    uint32_t data, state, control, interrupt, divider;
} uart;

typedef volatile struct {
    uint32_t led, unused[5], counter, prescale;
} fpga_io;

extern uart uart0, uart1;
extern fpga_io fpga;
// The RAM that is neither stack nor variables.
extern uint8_t memory_start[], memory_end[];

void uart_put(uart *to, uint8_t byte);
uint8_t uart_get(uart *from);
// Sleeps until there is a byte to get, and returns true, or for `ms`.
bool uart_wait(uart *from, uint32_t ms);

uint64_t clock_ms(void);
// Those run while awake, to the nearest 40, under QEMU's `-icount shift=0`. It wraps.
uint32_t instructions(void);
uint32_t stack_used(void);
_Noreturn void halt(void);

void board_main(void);

#endif
