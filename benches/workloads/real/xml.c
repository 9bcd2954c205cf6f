/* Parses XML with Expat, with namespaces, entities and default attributes. */
#include <expat.h>
#include <stdio.h>
#include <string.h>

#include "document.h"

enum { ROUNDS = 80, CHUNK = 16384 };
static unsigned elements, sum;

static void put_section(int depth) {
    put("<section id=\"s");
    put_number(next());
    put("\" m:title='");
    put_words(2);
    put("'>\n");
    for (int parts = 1 + next() % 4; parts > 0 && !is_document_full(); parts--) {
        unsigned kind = next() % 8;
        if (kind < 2 && depth < 5) {
            put_section(depth + 1);
        } else if (kind == 2) {
            put("<!-- ");
            put_words(5);
            put(" --><m:code><![CDATA[if (a < b && c) d[0]++;]]></m:code>\n");
        } else if (kind == 3) {
            put("<link to=\"a&amp;b\" weight=\"");
            put_number(next());
            put("\"/><?layout keep?>\n");
        } else {
            put("<p>");
            put_words(3 + next() % 12);
            put(" &product; caf\xc3\xa9 &#x263a; <em>");
            put_words(1);
            put("</em></p>\n");
        }
    }
    put("</section>\n");
}

static void on_text(void *unused, const char *text, int size) {
    sum = sum * 33 + checksum((const unsigned char *)text, size);
}

static void on_start(void *unused, const char *name, const char **attributes) {
    elements++;
    on_text(NULL, name, strlen(name));
    for (; *attributes; attributes += 2) on_text(NULL, attributes[1], strlen(attributes[1]));
}

static void on_end(void *unused, const char *name) { sum += name[0]; }

int main(void) {
    put("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
        "<!DOCTYPE book [<!ENTITY product \"a heap of stones\"><!ATTLIST p align CDATA \"left\">]>\n"
        "<book xmlns=\"urn:book\" xmlns:m=\"urn:meta\">\n");
    while (!is_document_full()) put_section(0);
    put("</book>\n");

    for (int round = 0; round < ROUNDS; round++) {
        XML_Parser parser = XML_ParserCreateNS(NULL, '|');
        /* Without a salt, Expat takes one from the clock. */
        XML_SetHashSalt(parser, round + 1);
        XML_SetElementHandler(parser, on_start, on_end);
        XML_SetCharacterDataHandler(parser, on_text);
        for (int at = 0; at < document_size; at += CHUNK) {
            int is_last = document_size - at <= CHUNK;
            if (!XML_Parse(parser, document + at, is_last ? document_size - at : CHUNK, is_last)) return 1;
        }
        XML_ParserFree(parser);
    }
    printf("%u %x\n", elements, sum);
    return 0;
}
