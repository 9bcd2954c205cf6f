/* More functions on strings, from <string.h>, <stdlib.h> and <stdio.h>. */
#include "weak.h"
#include <stdarg.h>
#include <stddef.h>

void abort(void);
void *malloc(size_t size);
size_t strlen(const char *text);
char *strcpy(char *to, const char *from);
int strncmp(const char *left, const char *right, size_t limit);
int atoi(const char *text);
int isdigit(int character);
int tolower(int character);

WEAK void *memchr(const void *start, int wanted, size_t size) {
    const unsigned char *bytes = start;
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == (unsigned char)wanted) return (void *)(bytes + i);
    }
    return NULL;
}

WEAK char *strstr(const char *text, const char *wanted) {
    size_t length = strlen(wanted);
    for (; strncmp(text, wanted, length) != 0; text++) {
        if (!*text) return NULL;
    }
    return (char *)text;
}

WEAK char *strdup(const char *text) {
    char *copy = malloc(strlen(text) + 1);
    return copy ? strcpy(copy, text) : NULL;
}

WEAK int strcasecmp(const char *left, const char *right) {
    while (*left && tolower(*left) == tolower(*right)) {
        left++;
        right++;
    }
    return tolower((unsigned char)*left) - tolower((unsigned char)*right);
}

WEAK long atol(const char *text) { return *text == '-' ? -atoi(text + 1) : atoi(text); }

/* Reads only digits with an optional fraction. The result is correctly rounded for up to 15 digits. */
WEAK double strtod(const char *text, char **end) {
    double digits = 0;
    double scale = 1;
    while (isdigit(*text)) digits = 10 * digits + (*text++ - '0');
    if (*text == '.') {
        for (text++; isdigit(*text); text++) {
            digits = 10 * digits + (*text - '0');
            scale *= 10;
        }
    }
    if (end) *end = (char *)text;
    return digits / scale;
}

/* Knows only the format "%s", with which libraries make a bounded copy. Any other format traps. */
WEAK int snprintf(char *to, size_t capacity, const char *format, ...) {
    if (strncmp(format, "%s", sizeof "%s") != 0) abort();
    va_list arguments;
    va_start(arguments, format);
    const char *from = va_arg(arguments, const char *);
    va_end(arguments);
    if (capacity > 0) {
        size_t copied = 0;
        for (; copied < capacity - 1 && from[copied]; copied++) to[copied] = from[copied];
        to[copied] = 0;
    }
    return strlen(from);
}

/* glibc's <errno.h> reaches `errno` through this function. */
WEAK int *__errno_location(void) {
    static int error;
    return &error;
}
