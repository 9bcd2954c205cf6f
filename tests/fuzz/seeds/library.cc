// A small object with much of what the linker handles, for the fuzzers to start from.
extern "C" {
thread_local int depth = 1;
static thread_local int calls;
int total = 2;
const char *names[] = {"one", "two"};
__attribute__((section("listed"))) int item;
extern int __start_listed[];
void *choose() { return (void *)names[total]; }
int fastest() __attribute__((ifunc("choose")));
__attribute__((weak)) int absent(const char *);
}
template <int N> __attribute__((noinline)) int twice() { return 2 * total; }
extern "C" int visit() { return depth + calls++ + fastest() + absent("one") + twice<1>(); }
extern "C" __attribute__((constructor)) void _start() { total = visit() + *__start_listed; }
