// Something to link:
//   gcc -B "$(cairn install-ld linker)" examples/hello.c -o hello
#include <stdio.h>

int main(void) { puts("hello"); }
