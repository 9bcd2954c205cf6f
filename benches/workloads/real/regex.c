/* Finds every match of some regular expressions with PCRE2, whose matcher interprets bytecode. */
#include <pcre2.h>
#include <stdio.h>

#include "text.h"

enum { SIZE = 1 << 20, ROUNDS = 2 };
static unsigned char text[SIZE];

static const char *const patterns[] = {
    "\\b(\\w+)\\s+\\1\\b",
    "[aeiou]{2,}[^aeiou\\s]+",
    "(?m)^(?:\\w+ ){3,5}\\w+$",
    "(?i)\\b(?:AB|CD|EF|GH|[X-Z][A-M])\\w*?[N-T]\\b",
    "(?<=\\s)(?=\\w*q)(?!\\w*z)\\w{4,7}",
    "(\\w)(\\w)\\w?\\2\\1",
    "a.*?b.*?c",
    "\\b(?>[a-m]+|[n-z]+){3}\\b",
    "(?<first>[b-h])\\w++ (?:\\w++ )??\\k<first>",
    "\\b((\\w)(?:(?1)|\\w?)\\2)",
};

int main(void) {
    fill_text(text, SIZE);
    unsigned matches = 0, sum = 0;
    for (int round = 0; round < ROUNDS; round++) {
        for (unsigned i = 0; i < sizeof patterns / sizeof *patterns; i++) {
            int error;
            PCRE2_SIZE error_offset;
            pcre2_code *code =
                pcre2_compile((PCRE2_SPTR)patterns[i], PCRE2_ZERO_TERMINATED, 0, &error, &error_offset, NULL);
            if (!code) return 1;
            pcre2_match_data *match = pcre2_match_data_create_from_pattern(code, NULL);
            PCRE2_SIZE *bounds = pcre2_get_ovector_pointer(match);
            PCRE2_SIZE at = 0;
            int status;
            while ((status = pcre2_match(code, text, SIZE, at, 0, match, NULL)) > 0) {
                matches++;
                sum = sum * 31 + bounds[0];
                at = bounds[1];
            }
            if (status != PCRE2_ERROR_NOMATCH) return 1;
            pcre2_match_data_free(match);
            pcre2_code_free(code);
        }
    }
    printf("%u %x\n", matches, sum);
    return 0;
}
