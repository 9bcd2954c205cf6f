/* Tries what c2pf provides and csmith's programs do not use, on values at the edges. */
#include <ctype.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define COUNT(array) (int)(sizeof array / sizeof *array)

static void show(uint64_t wide) { printf(" %08x%08x", (unsigned)(wide >> 32), (unsigned)wide); }

/* Adding zero removes the sign of a zero, which the rounding functions need not keep. */
static void show_real(double real) {
    union {
        double real;
        uint64_t bits;
    } both = {real + 0.0};
    show(both.bits);
}

static void wide_pair(uint64_t a, uint64_t b) {
    int64_t signed_a = a, signed_b = b;
    uint64_t results[] = {a + b, a - b, a * b, a & b, a | b, a ^ b};
    for (int i = 0; i < COUNT(results); i++) show(results[i]);
    if (b != 0) {
        show(a / b);
        show(a % b);
    }
    if (b != 0 && !(signed_a == INT64_MIN && signed_b == -1)) {
        show(signed_a / signed_b);
        show(signed_a % signed_b);
    }
    printf(" %d%d%d%d%d%d\n", a == b, a != b, a < b, a >= b, signed_a <= signed_b, signed_a > signed_b);
}

static void wide_integers(void) {
    static const uint64_t values[] = {
        0, 1, 7, 0x80000000, 0xffffffff, 0x100000000, 0x123456789abcdef0, INT64_MAX, INT64_MIN, -0x7ffff0001, -1,
    };
    for (int i = 0; i < COUNT(values); i++) {
        uint64_t value = values[i];
        for (int j = 0; j < COUNT(values); j++) wide_pair(value, values[j]);
        for (int count = 0; count < 64; count++) {
            show(value << count);
            show(value >> count);
            show((int64_t)value >> count);
            printf("\n");
        }
        show((int8_t)value);
        show((uint16_t)value);
        show((int32_t)value);
        show((uint32_t)value);
        show_real(value);
        show_real((int64_t)value);
        printf("\n");
    }
}

static void reals(void) {
    static const double values[] = {
        0, 5e-324, 0.5, 1, 1.5, 2.5, 2147483647.5, 2147483648.5, 4294967295.5, 4503599627370495.5, 1e300, INFINITY,
    };
    for (int i = 0; i < 2 * COUNT(values); i++) {
        double value = i % 2 ? -values[i / 2] : values[i / 2];
        show_real(trunc(value));
        show_real(floor(value));
        show_real(ceil(value));
        if (value > -1 && value < 4294967296.0) show((uint32_t)value);
        printf(" %d %d %d %d", isinf(value), !isfinite(value), !isnormal(value), !isnan(value - value));
        printf("\n");
    }
}

static void strings(void) {
    for (int code = 0; code < 256; code++) {
        printf("%d%d%d%d", !isdigit(code), !isalpha(code), !isspace(code), !isascii(code));
        printf(" %d %d\n", tolower(code), toupper(code));
    }
    char *text = strdup("123.625 Stones");
    char *end;
    char cut[5];
    show_real(strtod(text, &end));
    printf("%s|%s|%s\n", end, strstr(text, "ton"), (char *)memchr(text, '.', 4));
    printf("%d %d %ld\n", !strstr(text, "tonx"), !memchr(text, '.', 3), atol("-42"));
    printf("%d %d\n", !strcasecmp(end, " sTONES"), strcasecmp(end, " t") < 0);
    int length = snprintf(cut, sizeof cut, "%s", text);
    printf("%d %s|%5d|%05d|%X|%c|%%\n", length, cut, -12, -12, 0xabc, 'z');
}

int main(void) {
    wide_integers();
    reals();
    strings();
    puts("done");
    return 0;
}
