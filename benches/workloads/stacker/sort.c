#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    int n = atoi(argv[1]), seed = 1, sum = 0;
    signed char *p = malloc(n);
    for (int i = n; i--;) p[i] = (seed = (seed * 75 + 74) & 65535) >> 9;
    for (int i = 1; i < n; i++) {
        int v = p[i], j = i;
        for (; j && v < p[j - 1]; j--) p[j] = p[j - 1];
        p[j] = v;
    }
    for (int i = n; i--;) sum = (sum * 31 + p[i]) & 0xFFFFFF;
    printf("%d\n", sum);
}
