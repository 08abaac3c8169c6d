// Start-up, sleep and time. Interrupts stay masked: one that is pending only ends a sleep.

#include "mps2.h"

#include "../board.h"

enum { TICKS_PER_MS = 25000, INSTRUCTIONS_PER_TICK = 40, LONGEST_SLEEP_MS = 60000 };
enum { TX_FULL = 1, RX_FULL = 2 };
enum { UART_TX = 1, UART_RX = 2, UART_RX_INTERRUPT = 8 };
enum { TIMER_ON = 1, TIMER_INTERRUPT = 8 };
enum { IRQ_UART0 = 1 << 0, IRQ_UART1 = 1 << 2, IRQ_TIMER1 = 1 << 9 };

#define PAINT 0xa5c3965aU

typedef volatile struct {
    uint32_t control, value, reload, interrupt;
} timer;

extern timer stopwatch, alarm;
extern volatile uint32_t nvic_enable, nvic_clear_pending;
extern uint32_t stack_start[], stack_end[], data_start[], data_end[], data_image[], bss_end[];

static uint32_t ticks_asleep;

static uintptr_t words(const uint32_t *from, const uint32_t *to) {
    return ((uintptr_t)to - (uintptr_t)from) / sizeof *from;
}

void uart_put(uart *to, uint8_t byte) {
    while (to->state & TX_FULL) {
    }
    to->data = byte;
}

bool uart_wait(uart *from, uint32_t ms) {
    uint32_t before = stopwatch.value;
    alarm.control = 0;
    alarm.interrupt = 1;
    alarm.reload = alarm.value = (ms < LONGEST_SLEEP_MS ? ms : LONGEST_SLEEP_MS) * TICKS_PER_MS + 1;
    alarm.control = TIMER_ON | TIMER_INTERRUPT;
    for (;;) {
        uart0.interrupt = uart1.interrupt = RX_FULL;
        nvic_clear_pending = IRQ_UART0 | IRQ_UART1 | IRQ_TIMER1;
        if ((from->state & RX_FULL) || alarm.interrupt) {
            break;
        }
        __asm__ volatile("wfi");
    }
    alarm.control = 0;
    ticks_asleep += before - stopwatch.value;
    return from->state & RX_FULL;
}

uint8_t uart_get(uart *from) {
    while (!(from->state & RX_FULL)) {
        uart_wait(from, LONGEST_SLEEP_MS);
    }
    return (uint8_t)from->data;
}

uint64_t clock_ms(void) {
    static uint64_t total;
    total += fpga.counter - (uint32_t)total;
    return total;
}

uint32_t instructions(void) { return (~stopwatch.value - ticks_asleep) * INSTRUCTIONS_PER_TICK; }

uint32_t stack_used(void) {
    uint32_t untouched = 0;
    while (stack_start[untouched] == PAINT) {
        untouched++;
    }
    return (words(stack_start, stack_end) - untouched) * sizeof *stack_start;
}

_Noreturn void halt(void) {
    for (;;) {
        uart0.interrupt = uart1.interrupt = RX_FULL;
        alarm.interrupt = 1;
        nvic_clear_pending = IRQ_UART0 | IRQ_UART1 | IRQ_TIMER1;
        __asm__ volatile("wfi");
    }
}

static void fault(void) {
    board_log("fault", "hard", -1);
    halt();
}

void reset(void) {
    __asm__ volatile("cpsid i");
    for (uintptr_t i = 0; i < words(data_start, bss_end); i++) {
        data_start[i] = i < words(data_start, data_end) ? data_image[i] : 0;
    }
    // All but the part that this function is using.
    for (uintptr_t i = 0; i + 32 < words(stack_start, stack_end); i++) {
        ((volatile uint32_t *)stack_start)[i] = PAINT;
    }
    fpga.prescale = TICKS_PER_MS - 1;
    stopwatch.reload = stopwatch.value = UINT32_MAX;
    stopwatch.control = TIMER_ON;
    uart0.divider = uart1.divider = 16;
    uart0.control = uart1.control = UART_TX | UART_RX | UART_RX_INTERRUPT;
    // QEMU looks for input only once the data register has been read.
    (void)uart0.data;
    (void)uart1.data;
    nvic_enable = IRQ_UART0 | IRQ_UART1 | IRQ_TIMER1;
    board_main();
    halt();
}

__attribute__((used, section(".vectors"))) static const struct {
    uint32_t *stack;           // cppcheck-suppress unusedStructMember
    void (*handlers[3])(void); // cppcheck-suppress unusedStructMember
} vectors = {stack_end, {reset, fault, fault}};
