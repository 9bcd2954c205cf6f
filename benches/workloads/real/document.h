/* Builds a text in a markup language, for the drivers of parsers. */
#include "text.h"

static char document[1 << 20];
static int document_size;

/* There is always room for one more record of a few kilobytes. */
static int is_document_full(void) { return document_size > (int)sizeof document - 8192; }

static void put(const char *text) {
    while (*text) document[document_size++] = *text++;
}

static void put_number(unsigned number) {
    if (number >= 10) put_number(number / 10);
    document[document_size++] = '0' + number % 10;
}

static void put_words(int count) {
    for (int word = 0; word < count; word++) {
        if (word > 0) put(" ");
        for (int letters = 2 + next() % 7; letters > 0; letters--) document[document_size++] = 'a' + next() % 26;
    }
}
