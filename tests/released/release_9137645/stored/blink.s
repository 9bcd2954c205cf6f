; For the MSP430: an absolute address, and a jump to another section.
.globl _start, again
_start:
    xor.b #1, &port
.section .text.again, "ax"
again:
    jmp _start
