/* The part of the C library that nearly every program needs, on top of Postfix's `prints`.
 * It is part of every workload, so a change to its code changes what is measured. */
#include "weak.h"
#include <stdarg.h>
#include <stddef.h>

void prints(const char *text);

WEAK void *memset(void *start, int byte, size_t size) {
    char *bytes = start;
    for (size_t i = 0; i < size; i++) bytes[i] = byte;
    return start;
}

WEAK void *memcpy(void *to, const void *from, size_t size) {
    char *target = to;
    const char *source = from;
    for (size_t i = 0; i < size; i++) target[i] = source[i];
    return to;
}

WEAK void *memmove(void *to, const void *from, size_t size) {
    char *target = to;
    const char *source = from;
    /* The memcpy above copies upwards, which is safe when the target is the lower. */
    if (target < source) return memcpy(to, from, size);
    while (size--) target[size] = source[size];
    return to;
}

WEAK int memcmp(const void *first, const void *second, size_t size) {
    const unsigned char *left = first;
    const unsigned char *right = second;
    for (size_t i = 0; i < size; i++) {
        if (left[i] != right[i]) return left[i] - right[i];
    }
    return 0;
}

WEAK size_t strlen(const char *text) {
    size_t length = 0;
    while (text[length]) length++;
    return length;
}

WEAK int strcmp(const char *left, const char *right) {
    while (*left && *left == *right) {
        left++;
        right++;
    }
    return (unsigned char)*left - (unsigned char)*right;
}

WEAK int strncmp(const char *left, const char *right, size_t limit) {
    while (limit && *left && *left == *right) {
        left++;
        right++;
        limit--;
    }
    return limit ? (unsigned char)*left - (unsigned char)*right : 0;
}

WEAK char *strcpy(char *to, const char *from) { return memcpy(to, from, strlen(from) + 1); }

WEAK char *strchr(const char *text, int wanted) {
    for (; *text != (char)wanted; text++) {
        if (!*text) return NULL;
    }
    return (char *)text;
}

WEAK int abs(int number) { return number < 0 ? -number : number; }

WEAK double fabs(double number) { return number < 0 ? -number : number; }

/* Only digits are read: there is no sign and no leading space. */
WEAK int atoi(const char *text) {
    int number = 0;
    while (*text >= '0' && *text <= '9') number = 10 * number + *text++ - '0';
    return number;
}

/* A store through a null pointer traps, and the trap shows the call chain. */
WEAK void abort(void) { *(volatile int *)NULL = 0; }

WEAK void __assert_fail(const char *test, const char *file, unsigned line, const char *function) {
    prints(test);
    abort();
}

/* Blocks are cut from the heap in order, and only the latest one can be given back. Each follows a
 * header whose first word is its size. */
enum { ALIGNMENT = 8, HEADER_BYTES = 8, HEADER_WORDS = 2 };
static char heap[192 << 20];
static size_t used;
static size_t latest;

WEAK void *malloc(size_t size) {
    if (size > sizeof heap - used - (HEADER_BYTES + ALIGNMENT)) return NULL;
    latest = used;
    used += (size + (HEADER_BYTES + ALIGNMENT - 1)) & -ALIGNMENT;
    *(size_t *)(heap + latest) = size;
    return heap + latest + HEADER_BYTES;
}

WEAK void free(void *block) {
    if (block == heap + latest + HEADER_BYTES) used = latest;
}

WEAK void *calloc(size_t count, size_t size) {
    void *block = malloc(count * size);
    return block ? memset(block, 0, count * size) : NULL;
}

WEAK void *realloc(void *old, size_t size) {
    void *block = malloc(size);
    size_t old_size = old ? ((size_t *)old)[-HEADER_WORDS] : 0;
    return block ? memcpy(block, old, old_size < size ? old_size : size) : NULL;
}

WEAK int putchar(int character) {
    char text[2] = {character, 0};
    prints(text);
    return character;
}

WEAK int puts(const char *text) {
    prints(text);
    return putchar('\n');
}

enum { LOWER_CASE_BIT = 'a' - 'A' };

/* Knows %d, %i, %u, %x, %X, %c and %s, with a width and a leading 0. It does not count what it prints. */
WEAK int printf(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    for (; *format; format++) {
        if (*format != '%' || *++format == '%') {
            putchar(*format);
            continue;
        }
        char padding = *format == '0' ? '0' : ' ';
        /* The text of a number is built backwards from the end of this buffer. */
        char digits[16];
        char *text = digits + (sizeof digits - 1);
        int width = atoi(format);
        while ((*format >= '0' && *format <= '9') || *format == 'l' || *format == 'h') format++;
        unsigned value = va_arg(arguments, unsigned);
        unsigned base = (*format | LOWER_CASE_BIT) == 'x' ? 16 : 10;
        int is_negative = (*format == 'd' || *format == 'i') && (int)value < 0;

        *text = 0;
        if (*format == 's') {
            text = (char *)value;
        } else if (*format == 'c') {
            *--text = value;
        } else {
            /* Zero gets one digit, because the loop also runs while the text is empty. */
            for (value = is_negative ? -value : value; !*text || value; value /= base) {
                *--text = (*format == 'X' ? "0123456789ABCDEF" : "0123456789abcdef")[value % base];
            }
        }

        /* A sign comes before zeros, but after spaces. */
        if (is_negative && padding == '0') {
            putchar('-');
            width--;
        } else if (is_negative) {
            *--text = '-';
        }
        for (width -= strlen(text); width > 0; width--) putchar(padding);
        prints(text);
    }
    va_end(arguments);
    return 0;
}
