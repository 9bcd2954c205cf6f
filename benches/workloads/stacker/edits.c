#include <stdio.h>
#include <stdlib.h>

enum { LETTERS = 400 };

static int seed = 1;

static void scribble(char *text) {
    for (int i = 0; i < LETTERS; i++) {
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF;
        text[i] = (seed >> 16) % 4 + 97;
    }
}

static int least(int a, int b) { return a < b ? a : b; }

static int distance(char *a, char *b, int *above, int *row) {
    for (int j = LETTERS + 1; j--;) above[j] = j;
    for (int i = 0; i < LETTERS; i++) {
        row[0] = i + 1;
        for (int j = 1; j <= LETTERS; j++) {
            row[j] = least(least(above[j - 1] + (a[i] != b[j - 1]), above[j] + 1), row[j - 1] + 1);
        }
        int *swap = above;
        above = row;
        row = swap;
    }
    return above[LETTERS];
}

int main(int argc, char **argv) {
    char *a = malloc(LETTERS), *b = malloc(LETTERS);
    int *above = malloc(4 * (LETTERS + 1)), *row = malloc(4 * (LETTERS + 1)), total = 0;
    for (int n = atoi(argv[1]); n; n--) {
        scribble(a);
        scribble(b);
        total += distance(a, b, above, row);
    }
    printf("%d\n", total);
}
