# Exits with what `answer` returns.
.globl _start
_start:
    call answer
    mov %eax, %edi
    mov $60, %eax
    syscall
