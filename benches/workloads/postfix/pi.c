// The digits of pi by Machin's formula, in big numbers of four decimal digits to a word.
#include <stdio.h>
#include <stdlib.h>

enum { BASE = 10000 };

static int words;
static int *total, *power, *term;

static void set(int *a, int value) {
    for (int i = 0; i < words; i++) a[i] = 0;
    a[0] = value;
}

static void copy(int *to, int *from) {
    for (int i = 0; i < words; i++) to[i] = from[i];
}

static int is_zero(int *a) {
    for (int i = 0; i < words; i++) {
        if (a[i] != 0) return 0;
    }
    return 1;
}

static void divide(int *a, int divisor) {
    int rest = 0;
    for (int i = 0; i < words; i++) {
        int value = rest * BASE + a[i];
        a[i] = value / divisor;
        rest = value % divisor;
    }
}

static void add(int *a, int *b) {
    int carry = 0;
    for (int i = words - 1; i >= 0; i--) {
        int value = a[i] + b[i] + carry;
        carry = value / BASE;
        a[i] = value % BASE;
    }
}

static void subtract(int *a, int *b) {
    int borrow = 0;
    for (int i = words - 1; i >= 0; i--) {
        a[i] = a[i] - b[i] - borrow;
        borrow = a[i] < 0;
        if (borrow) a[i] += BASE;
    }
}

// Adds sign * factor * arctan(1 / x) to the total.
static void arctangent(int sign, int factor, int x) {
    set(power, factor);
    divide(power, x);
    for (int k = 1; !is_zero(power); k += 2) {
        copy(term, power);
        divide(term, k);
        if (sign > 0) add(total, term);
        else subtract(total, term);
        sign = -sign;
        divide(power, x * x);
    }
}

int main(int argc, char **argv) {
    words = atoi(argv[1]) / 4 + 3;
    total = malloc(words * sizeof(int));
    power = malloc(words * sizeof(int));
    term = malloc(words * sizeof(int));
    set(total, 0);
    arctangent(1, 16, 5);
    arctangent(-1, 4, 239);
    int check = 0;
    for (int i = 0; i < words - 2; i++) check = (check * 7 + total[i]) % 1000003;
    printf("%d.%d %d\n", total[0], total[1], check);
}
