#include <stdio.h>
#include <stdlib.h>

static int place(int all, int cols, int left, int right) {
    if (cols == all) return 1;
    int count = 0;
    for (int free = all & ~(cols | left | right); free;) {
        int bit = free & -free;
        free ^= bit;
        count += place(all, cols | bit, (left | bit) << 1, (right | bit) >> 1);
    }
    return count;
}

int main(int argc, char **argv) { printf("%d\n", place((1 << atoi(argv[1])) - 1, 0, 0, 0)); }
