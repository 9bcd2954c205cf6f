/* Every function of the library is weak, so that a program can bring its own. */
#define WEAK __attribute__((weak))
