/* The RAM is no larger than its target, so that the tests run within that. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 32K
}
STACK_SIZE = 10K;

ENTRY(reset)

stopwatch = 0x40000000;
alarm = 0x40001000;
uart0 = 0x40004000;
uart1 = 0x40005000;
fpga = 0x40028000;
external = 0x21000000;
nvic_enable = 0xe000e100;
nvic_clear_pending = 0xe000e280;

SECTIONS {
    .text : {
        KEEP(*(.vectors))
        *(.text .text.*)
        *(.rodata .rodata.*)
        . = ALIGN(4);
    } > FLASH

    /* First, so that an overflow runs off the RAM and not into the variables. */
    .stack (NOLOAD) : {
        stack_start = .;
        . += STACK_SIZE;
        stack_end = .;
    } > RAM

    .data : {
        data_start = .;
        *(.data .data.*)
        . = ALIGN(4);
        data_end = .;
    } > RAM AT > FLASH
    data_image = LOADADDR(.data);

    .bss (NOLOAD) : {
        *(.bss .bss.*)
        . = ALIGN(8);
        bss_end = .;
    } > RAM

    .memory (NOLOAD) : {
        memory_start = .;
        . = ORIGIN(RAM) + LENGTH(RAM);
        memory_end = .;
    } > RAM

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}
