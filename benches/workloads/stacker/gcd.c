#include <stdio.h>
#include <stdlib.h>

static int gcd(int a, int b) {
    while (b) {
        int rest = a % b;
        a = b, b = rest;
    }
    return a;
}

int main(int argc, char **argv) {
    int n = atoi(argv[1]), sum = 0;
    for (int i = n; i; i--)
        for (int j = n; j; j--) sum += gcd(i, j);
    printf("%d\n", sum);
}
