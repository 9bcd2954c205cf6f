// A freestanding start: runs the constructors, and prints and exits with what `work` returns.
static long call(int is_exit, long a, long b, long c) {
#if __x86_64__
    long n = is_exit ? 60 : 1;
    __asm__ volatile("syscall" : "+a"(n) : "D"(a), "S"(b), "d"(c) : "rcx", "r11", "memory");
#elif __i386__
    long n = is_exit ? 1 : 4;
    __asm__ volatile("int $0x80" : "+a"(n) : "b"(a), "c"(b), "d"(c) : "memory");
#elif __aarch64__
    register long n __asm__("x8") = is_exit ? 93 : 64, x __asm__("x0") = a, y __asm__("x1") = b, z __asm__("x2") = c;
    __asm__ volatile("svc 0" : "+r"(x) : "r"(n), "r"(y), "r"(z) : "memory");
#elif __arm__
    // r7 may be the frame pointer.
    register long n __asm__("r3") = is_exit ? 1 : 4, x __asm__("r0") = a, y __asm__("r1") = b, z __asm__("r2") = c;
    __asm__ volatile("push {r7}; mov r7, r3; svc 0; pop {r7}" : "+r"(x) : "r"(n), "r"(y), "r"(z) : "memory");
#elif __s390x__
    register long n __asm__("r1") = is_exit ? 1 : 4, x __asm__("r2") = a, y __asm__("r3") = b, z __asm__("r4") = c;
    __asm__ volatile("svc 0" : "+r"(x) : "r"(n), "r"(y), "r"(z) : "memory");
#elif __mips__
    register long n __asm__("$2") = is_exit ? 4001 : 4004, x __asm__("$4") = a, y __asm__("$5") = b, z __asm__("$6") = c;
    __asm__ volatile("syscall" : "+r"(n) : "r"(x), "r"(y), "r"(z) : "$7", "memory");
#else
    register long n __asm__("a7") = is_exit ? 93 : 64, x __asm__("a0") = a, y __asm__("a1") = b, z __asm__("a2") = c;
    __asm__ volatile("ecall" : "+r"(x) : "r"(n), "r"(y), "r"(z) : "memory");
#endif
    return n;
}

extern void (*__init_array_start[])(void), (*__init_array_end[])(void);
unsigned work(void);
unsigned tally;
const char *names[] = {"zero", "one", "two", "three"};

void say(const char *text) {
    while (*text) call(0, 1, (long)text++, 1);
}

void _start(void) {
    for (void (**each)(void) = __init_array_start; each != __init_array_end; each++) (*each)();
    call(1, work() + tally & 127, 0, 0);
}
