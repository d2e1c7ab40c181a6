/* An nRF51822, with the symbols that newlib's start-up code wants. QEMU loads .data in place. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 256K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}

__stack = ORIGIN(RAM) + LENGTH(RAM);

SECTIONS
{
    .text : {
        KEEP(*(.vectors))
        *(.text* .rodata*)
        KEEP(*(.init))
        KEEP(*(.fini))
    } > FLASH
    .data : { *(.data*) } > RAM
    .bss : {
        __bss_start__ = .;
        *(.bss* COMMON)
        __bss_end__ = .;
    } > RAM
    end = .;
    __end__ = .;
}
