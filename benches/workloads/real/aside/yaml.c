/* Parses YAML with LibYAML, and writes each event out again. */
#include <stdio.h>
#include <yaml.h>

#include "../document.h"

enum { ROUNDS = 20 };
static unsigned char rewritten[2 * sizeof document];

static void put_record(void) {
    put("- name: ");
    put_words(2);
    put("\n  size: ");
    put_number(next());
    put("  # ");
    put_words(3);
    put("\n  tags: [");
    for (int tags = next() % 4; tags > 0; tags--) {
        put_words(1);
        put(", ");
    }
    put("last]\n  owner: {id: ");
    put_number(next() % 100);
    put(", quote: \"caf\\u00e9\\t");
    put_words(3);
    put("\"}\n");
    if (next() % 3 == 0) {
        put("  notes: >\n");
        for (int lines = 1 + next() % 4; lines > 0; lines--) {
            put("    ");
            put_words(8);
            put("\n");
        }
    }
}

int main(void) {
    while (!is_document_full()) put_record();
    unsigned events = 0, sum = 0;
    for (int round = 0; round < ROUNDS; round++) {
        yaml_parser_t parser;
        yaml_emitter_t emitter;
        size_t size;
        if (!yaml_parser_initialize(&parser) || !yaml_emitter_initialize(&emitter)) return 1;
        yaml_parser_set_input_string(&parser, (unsigned char *)document, document_size);
        yaml_emitter_set_output_string(&emitter, rewritten, sizeof rewritten, &size);
        yaml_emitter_set_width(&emitter, 60 + round);
        for (int is_last = 0; !is_last; events++) {
            yaml_event_t event;
            if (!yaml_parser_parse(&parser, &event)) return 1;
            is_last = event.type == YAML_STREAM_END_EVENT;
            if (!yaml_emitter_emit(&emitter, &event)) return 1;
        }
        yaml_parser_delete(&parser);
        yaml_emitter_delete(&emitter);
        sum = sum * 33 + checksum(rewritten, size);
    }
    printf("%u %x\n", events, sum);
    return 0;
}
