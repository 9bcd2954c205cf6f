// The other half of threads.c. musl has no IFUNCs.
#include <stdlib.h>

__thread int elsewhere = 100;
int *address_of_elsewhere(void) { return &elsewhere; }

#ifdef __GLIBC__
static int nine(void) { return 9; }
// The detour keeps a compiler from resolving it.
static int (*choose(void))(void) {
    int (*volatile choice)(void) = nine;
    return choice;
}
int chosen(void) __attribute__((ifunc("choose")));
#else
int chosen(void) { return 9; }
#endif
int (*address_of_chosen(void))(void) { return chosen; }
