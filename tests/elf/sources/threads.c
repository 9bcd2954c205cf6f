// Threads with thread-local variables of every kind, an IFUNC, constructors and a bracketed section.
#include <errno.h>
#include <math.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

__thread int counter = 41;
static __thread long small = 5, other = 6;
static __thread _Alignas(128) char zeros[5000];
extern __thread int elsewhere;
extern int absent(void) __attribute__((weak));
int *address_of_elsewhere(void);
int chosen(void), (*address_of_chosen(void))(void);

__attribute__((used, section("plugins"))) static const int one = 1, two = 2;
extern const int __start_plugins[], __stop_plugins[];
static size_t (*volatile measure)(const char *) = strlen;

__attribute__((constructor(200))) static void second(void) { puts("second"); }
__attribute__((constructor(101))) static void first(void) { puts("first"); }
__attribute__((destructor)) static void last(void) { puts("last"); }

__attribute__((noinline)) static long step(long by) {
    counter += by, small += by, other -= by, elsewhere += by, zeros[4999] += by;
    return counter + small * other + zeros[4999] + *address_of_elsewhere(); // gdb stops here
}

static void *work(void *by) {
    if ((uintptr_t)zeros % 128 || address_of_elsewhere() != &elsewhere) abort();
    pthread_exit((void *)step((long)by));
}

int main(int argc, char **argv) {
    printf("main %ld\n", step(1));
    for (long by = 2; by < 5; by++) {
        pthread_t thread;
        void *result;
        if (pthread_create(&thread, 0, work, (void *)by) || pthread_join(thread, &result)) abort();
        printf("thread %ld\n", (long)result);
    }
    int plugins = 0;
    for (const int *each = __start_plugins; each < __stop_plugins; each++) plugins += *each;
    strtol("99999999999999999999999", 0, 10);
    printf("%d %d %d %.3f %zu\n", counter, plugins, errno == ERANGE, cos(argc), measure("four"));
    printf("%d %d %d %d\n", chosen(), address_of_chosen() == chosen, measure == strlen, !absent);
    return 7;
}
