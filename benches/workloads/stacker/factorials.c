#include <stdio.h>
#include <stdlib.h>

static int multiply(signed char *number, int length, int factor) {
    int carry = 0;
    for (int i = 0; i < length; i++) {
        int value = number[i] * factor + carry;
        number[i] = value % 100;
        carry = value / 100;
    }
    for (; carry; carry /= 100) number[length++] = carry % 100;
    return length;
}

static void add(signed char *total, signed char *number, int length) {
    for (int carry = 0, i = 0; i <= length; i++) {
        int value = total[i] + number[i] + carry;
        carry = value >= 100;
        total[i] = carry ? value - 100 : value;
    }
}

int main(int argc, char **argv) {
    int n = atoi(argv[1]), length = 1, sum = 0, rest = 0;
    signed char *total = calloc(2 * n + 8, 1), *number = calloc(2 * n + 8, 1);
    number[0] = 1;
    for (int k = 1; k <= n; k++) {
        length = multiply(number, length, k);
        add(total, number, length);
    }
    for (int i = length + 1; i--;) sum += total[i] / 10 + total[i] % 10;
    for (int i = length + 1; i--;) rest = (rest * 100 + total[i]) % 9973;
    printf("%d %d %d\n", length, sum, rest);
}
