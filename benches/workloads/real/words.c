/* Counts and sorts the four-letter phrases of a text with uthash. */
#include <stdio.h>
#define uthash_fatal(why) abort()
#include <uthash.h>

#include "text.h"

enum { SIZE = 1 << 20, PHRASE_LENGTH = 4, ROUNDS = 8 };
static unsigned char text[SIZE];

struct phrase {
    int count;
    UT_hash_handle hh;
};

static int by_count(struct phrase *a, struct phrase *b) { return b->count - a->count; }

int main(void) {
    struct phrase *table = NULL;
    struct phrase *found;
    fill_text(text, SIZE);
    for (int round = 0; round < ROUNDS; round++) {
        for (int at = 0; at + PHRASE_LENGTH < SIZE; at++) {
            HASH_FIND(hh, table, text + at, PHRASE_LENGTH, found);
            if (!found) {
                found = calloc(1, sizeof *found);
                HASH_ADD_KEYPTR(hh, table, text + at, PHRASE_LENGTH, found);
            }
            found->count++;
        }
        HASH_SORT(table, by_count);
    }
    printf("%u %d\n", HASH_COUNT(table), table->count);
    return 0;
}
