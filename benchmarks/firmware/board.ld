/* Arm's MPS2 board with the AN386 image (Cortex-M4F), as QEMU models it. */
MEMORY {
    flash (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    ram (rw) : ORIGIN = 0x20000000, LENGTH = 4M
}

ENTRY(reset)
stack_top = ORIGIN(ram) + LENGTH(ram);
recording = 0x21000000; /* The board's PSRAM, which the emulator fills. */

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > flash
    .ARM.exidx : { *(.ARM.exidx*) } > flash
    /* The emulator loads data in place and starts with cleared memory, so nothing is copied. */
    .data : { *(.data*) } > ram
    .bss : { *(.bss*) *(COMMON) } > ram
}
