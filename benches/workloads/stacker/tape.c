#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char program[] = "++++++++[>++++++++[>++++++++[>+>++>+++[>+<-]<<<-]>.>.<<<-]>>>>>.[-]<<<<<<-]>>>[-]>[-]";

static int partner(int i) {
    for (int depth = 1; depth;) {
        i++;
        if (program[i] == '[') depth++;
        if (program[i] == ']') depth--;
    }
    return i;
}

static int run(signed char *jumps, int check, signed char *head) {
    for (int pc = 0, command; (command = program[pc]); pc++) {
        if (command == '+') ++*head;
        else if (command == '-') --*head;
        else if (command == '>') head++;
        else if (command == '<') head--;
        else if (command == '[') {
            if (!*head) pc = jumps[pc];
        } else if (command == ']') {
            if (*head) pc = jumps[pc];
        } else if (command == '.') check = (check * 33 + (*head & 255)) & 0xFFFFFF;
    }
    return check;
}

int main(int argc, char **argv) {
    signed char *tape = calloc(64, 1), *jumps = calloc(strlen(program), 1);
    for (int i = strlen(program); i--;) {
        if (program[i] == '[') jumps[jumps[i] = partner(i)] = i;
    }
    int check = 0;
    for (int n = atoi(argv[1]); n; n--) check = run(jumps, check, tape);
    printf("%d\n", check);
}
