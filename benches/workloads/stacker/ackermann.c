#include <stdio.h>
#include <stdlib.h>

static int ack(int m, int n) { return m == 0 ? n + 1 : n == 0 ? ack(m - 1, 1) : ack(m - 1, ack(m, n - 1)); }

int main(int argc, char **argv) { printf("%d\n", ack(3, atoi(argv[1]))); }
