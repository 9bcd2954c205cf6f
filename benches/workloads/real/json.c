/* Tokenises JSON with jsmn. */
#include <stdio.h>
#include <string.h>
#define JSMN_PARENT_LINKS
#include <jsmn.h>

#include "text.h"

enum { MAX_TOKENS = 1 << 16, ITEMS = 10000, ROUNDS = 600 };
static char document[1 << 20];
static jsmntok_t tokens[MAX_TOKENS];

int main(void) {
    const char *items[] = {
        "{\"name\": \"a \\\"quoted\\\" word\", \"size\": 1234}",
        "[1, 2.5, true, null]",
        "\"caf\\u00e9 au lait\"",
    };
    char *end = document;
    for (int i = 0; i < ITEMS; i++) {
        *end++ = i ? ',' : '[';
        end += strlen(strcpy(end, items[next() % 3]));
    }
    *end++ = ']';

    int count = 0;
    for (int round = 0; round < ROUNDS; round++) {
        jsmn_parser parser;
        jsmn_init(&parser);
        count = jsmn_parse(&parser, document, end - document, tokens, MAX_TOKENS);
    }
    printf("%d %x\n", count, checksum((unsigned char *)tokens, count * sizeof *tokens));
    return 0;
}
