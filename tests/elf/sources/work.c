// Uses a jump table, pointers to functions, strings, zeroed data and a weak symbol.
extern unsigned tally;
extern const char *names[];
void say(const char *);
void absent(void) __attribute__((weak));
static volatile short halves[100];
static volatile double scale = 2.5;

__attribute__((constructor(200))) static void second(void) { say("second "); }
__attribute__((constructor(101))) static void first(void) { say("first "); }

static unsigned step(unsigned n) {
    switch (n) {
    case 0: return tally += 3;
    case 1: say("a "); return 5;
    case 2: return halves[7] += 9;
    case 3: say(names[tally & 3]); return 1;
    case 4: return (int)(scale * 4.5);
    default: return n;
    }
}
static unsigned (*volatile indirect)(unsigned) = step;

unsigned work(void) {
    unsigned sum = 0;
    if (absent) absent();
    for (unsigned n = 0; n < 7; n++) sum += indirect(n);
    return sum;
}
