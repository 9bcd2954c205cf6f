#include <stdio.h>
#include <stdlib.h>

static void exchange(int *p, int *q) {
    int t = *p;
    *p = *q, *q = t;
}

int main(int argc, char **argv) {
    int a = 1, b = 2, total = 0;
    for (int n = atoi(argv[1]), i = 0; i < n; i++) {
        a = (a * 5 + i) & 65535;
        if ((i & 3) == 0) exchange(&a, &b);
        total = (total + (a ^ b)) & 16777215;
    }
    printf("%d\n", total);
}
