/* Rounding to whole numbers. The results are exact, except that a zero may have the wrong sign. */
#include "weak.h"

/* A double of this size has no bits left for a fraction, so adding it rounds to the nearest whole number. */
#define TWO_TO_52 4503599627370496.0

WEAK double trunc(double number) {
    double size = number < 0 ? -number : number;
    if (size >= TWO_TO_52) return number;
    double whole = size + TWO_TO_52 - TWO_TO_52;
    if (whole > size) whole -= 1;
    return number < 0 ? -whole : whole;
}

WEAK double floor(double number) {
    double whole = trunc(number);
    return whole > number ? whole - 1 : whole;
}

WEAK double ceil(double number) { return -floor(-number); }
