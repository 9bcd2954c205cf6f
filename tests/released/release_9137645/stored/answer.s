# Returns 42, which it finds through the GOT.
.globl answer, value
.type answer, @function
answer:
    mov value@GOTPCREL(%rip), %rax
    mov (%rax), %eax
    ret

.data
value:
    .long 42
