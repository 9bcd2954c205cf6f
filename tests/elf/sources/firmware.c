// A program for a microcontroller: a table of vectors, code, constants and zeroed data.
static const char greeting[] = "hello";
static volatile unsigned ticks;

__attribute__((noinline)) void send(const char *text) {
    while (*text) *(volatile char *)0x4000 = *text++;
}

void tick(void) { ticks++; }

void reset(void) {
    for (;;)
        if (ticks) send(greeting + (ticks & 3));
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20001000, reset, tick,
};
