/* The operations for which Postfix has no instruction. The translator calls these by the names that LLVM
 * gives the operations, and writes out only those that it called. So they must use no variable and no
 * function from outside this file.
 *
 * Arithmetic on 64-bit integers is slow. It is here for libraries that use a little, away from their loops. */
#include <stdint.h>

#define SUPPORT(operation) __c2pf_##operation
#define LOW(wide) ((uint32_t)(wide))
#define HIGH(wide) (((uint32_t *)&(wide))[1])
#define SIGN_BIT 0x80000000u
#define TWO_TO_30 1073741824.0
#define TWO_TO_32 4294967296.0

uint64_t SUPPORT(join)(uint32_t high, uint32_t low) {
    uint64_t wide = low;
    HIGH(wide) = high;
    return wide;
}

uint64_t SUPPORT(and64)(uint64_t a, uint64_t b) { return SUPPORT(join)(HIGH(a) & HIGH(b), LOW(a) & LOW(b)); }
uint64_t SUPPORT(or64)(uint64_t a, uint64_t b) { return SUPPORT(join)(HIGH(a) | HIGH(b), LOW(a) | LOW(b)); }
uint64_t SUPPORT(xor64)(uint64_t a, uint64_t b) { return SUPPORT(join)(HIGH(a) ^ HIGH(b), LOW(a) ^ LOW(b)); }

uint64_t SUPPORT(add64)(uint64_t a, uint64_t b) {
    uint32_t low = LOW(a) + LOW(b);
    uint32_t carry = low < LOW(a);
    return SUPPORT(join)(HIGH(a) + HIGH(b) + carry, low);
}

uint64_t SUPPORT(sub64)(uint64_t a, uint64_t b) {
    uint32_t borrow = LOW(a) < LOW(b);
    return SUPPORT(join)(HIGH(a) - HIGH(b) - borrow, LOW(a) - LOW(b));
}

uint64_t SUPPORT(mul64)(uint64_t a, uint64_t b) {
    /* The upper half of the low words' product is found from their 16-bit halves. */
    uint32_t a0 = LOW(a) & 0xffff, a1 = LOW(a) >> 16;
    uint32_t b0 = LOW(b) & 0xffff, b1 = LOW(b) >> 16;
    uint32_t first_cross = a1 * b0 + (a0 * b0 >> 16);
    uint32_t second_cross = a0 * b1 + (first_cross & 0xffff);
    uint32_t carry = a1 * b1 + (first_cross >> 16) + (second_cross >> 16);
    return SUPPORT(join)(carry + HIGH(a) * LOW(b) + LOW(a) * HIGH(b), LOW(a) * LOW(b));
}

uint64_t SUPPORT(shl64)(uint64_t a, uint64_t wide_count) {
    uint32_t count = wide_count;
    if (count == 0) return a;
    if (count >= 32) return SUPPORT(join)(LOW(a) << (count - 32), 0);
    return SUPPORT(join)(HIGH(a) << count | LOW(a) >> (32 - count), LOW(a) << count);
}

uint64_t SUPPORT(lshr64)(uint64_t a, uint64_t wide_count) {
    uint32_t count = wide_count;
    if (count == 0) return a;
    if (count >= 32) return HIGH(a) >> (count - 32);
    return SUPPORT(join)(HIGH(a) >> count, LOW(a) >> count | HIGH(a) << (32 - count));
}

uint64_t SUPPORT(ashr64)(uint64_t a, uint64_t count) { return HIGH(a) & SIGN_BIT ? ~(~a >> count) : a >> count; }

/* The comparisons give -1, 0 or 1. */
int SUPPORT(ucompare64)(uint64_t a, uint64_t b) {
    if (HIGH(a) != HIGH(b)) return HIGH(a) < HIGH(b) ? -1 : 1;
    return (LOW(a) > LOW(b)) - (LOW(a) < LOW(b));
}

int SUPPORT(scompare64)(uint64_t a, uint64_t b) {
    HIGH(a) ^= SIGN_BIT;
    HIGH(b) ^= SIGN_BIT;
    return SUPPORT(ucompare64)(a, b);
}

uint64_t SUPPORT(udiv64)(uint64_t dividend, uint64_t divisor) {
    uint64_t quotient = 0;
    for (int bit = 63; bit >= 0; bit--) {
        if (dividend >> bit >= divisor) {
            dividend -= divisor << bit;
            quotient |= (uint64_t)1 << bit;
        }
    }
    return quotient;
}

uint64_t SUPPORT(magnitude)(int64_t a) { return a < 0 ? -(uint64_t)a : a; }

int64_t SUPPORT(sdiv64)(int64_t a, int64_t b) {
    uint64_t quotient = SUPPORT(magnitude)(a) / SUPPORT(magnitude)(b);
    return (a < 0) != (b < 0) ? -quotient : quotient;
}

uint64_t SUPPORT(urem64)(uint64_t a, uint64_t b) { return a - a / b * b; }
int64_t SUPPORT(srem64)(int64_t a, int64_t b) { return a - a / b * b; }

double SUPPORT(uitofp64)(uint64_t a) { return HIGH(a) * TWO_TO_32 + LOW(a); }
double SUPPORT(sitofp64)(int64_t a) { return (int32_t)HIGH(a) * TWO_TO_32 + LOW(a); }

/* The top two bits are converted apart, so that the signed conversions stay well within their range. */
uint32_t SUPPORT(fptoui32)(double real) {
    if (real < TWO_TO_30) return (int32_t)real;
    int32_t top = real / TWO_TO_30;
    return (uint32_t)top << 30 | (int32_t)(real - top * TWO_TO_30);
}

double SUPPORT(fabs_f64)(double real) {
    HIGH(real) &= ~SIGN_BIT;
    return real;
}

/* Whether a double is in one of the classes in a mask. LLVM's bits are those of a signalling NaN, a quiet
 * one, and then the kinds of number in order from minus infinity to plus infinity. */
_Bool SUPPORT(is_fpclass_f64)(double real, unsigned mask) {
    enum { SIGNALLING_NAN = 0, QUIET_NAN = 1, MINUS_ZERO = 5, PLUS_ZERO = 6 };
    enum { ZERO, SUBNORMAL, NORMAL, INFINITE } kind = NORMAL;
    enum { MAX_EXPONENT = 0x7ff, QUIET_BIT = 1 << 19 };
    uint32_t exponent = HIGH(real) >> 20 & MAX_EXPONENT;
    if (real != real) return mask >> (HIGH(real) & QUIET_BIT ? QUIET_NAN : SIGNALLING_NAN) & 1;
    if (exponent == MAX_EXPONENT) kind = INFINITE;
    if (exponent == 0) kind = real == 0 ? ZERO : SUBNORMAL;
    return mask >> (HIGH(real) & SIGN_BIT ? MINUS_ZERO - kind : PLUS_ZERO + kind) & 1;
}
