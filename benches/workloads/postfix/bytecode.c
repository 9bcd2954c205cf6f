// An interpreter for a small stack machine, whose state is in globals. Its program adds up the
// digits of every number below the argument.
#include <stdio.h>
#include <stdlib.h>

enum { PUSH, FETCH, KEEP, PLUS, MINUS, TIMES, QUOTIENT, REST, BELOW, GO, UNLESS, HALT };
enum { LIMIT, NUMBER, LEFT, TOTAL };

static int *code, *stack, *variables;
static int length, pc, sp, steps;

static void emit(int word) {
    code[length] = word;
    length++;
}

static void emit2(int op, int operand) {
    emit(op);
    emit(operand);
}

static void push(int value) {
    stack[sp] = value;
    sp++;
}

static int pop(void) {
    sp--;
    return stack[sp];
}

static int next(void) {
    pc++;
    return code[pc - 1];
}

static void run(void) {
    while (1) {
        int op = next();
        steps++;
        if (op == PUSH) push(next());
        else if (op == FETCH) push(variables[next()]);
        else if (op == KEEP) {
            int slot = next();
            variables[slot] = pop();
        } else if (op == GO) pc = next();
        else if (op == UNLESS) {
            int target = next();
            if (!pop()) pc = target;
        } else if (op == HALT) return;
        else {
            int b = pop(), a = pop();
            if (op == PLUS) push(a + b);
            else if (op == MINUS) push(a - b);
            else if (op == TIMES) push(a * b);
            else if (op == QUOTIENT) push(a / b);
            else if (op == REST) push(a % b);
            else push(a < b);
        }
    }
}

static void assemble(void) {
    emit2(FETCH, NUMBER); emit2(FETCH, LIMIT); emit(BELOW); emit2(UNLESS, 0);
    int done = length - 1;
    emit2(FETCH, NUMBER); emit2(KEEP, LEFT);
    int digits = length;
    emit2(FETCH, LEFT); emit2(UNLESS, 0);
    int finished = length - 1;
    emit2(FETCH, TOTAL); emit2(FETCH, LEFT); emit2(PUSH, 10); emit(REST); emit(PLUS); emit2(KEEP, TOTAL);
    emit2(FETCH, LEFT); emit2(PUSH, 10); emit(QUOTIENT); emit2(KEEP, LEFT);
    emit2(GO, digits);
    code[finished] = length;
    emit2(FETCH, NUMBER); emit2(PUSH, 1); emit(PLUS); emit2(KEEP, NUMBER);
    emit2(GO, 0);
    code[done] = length;
    emit(HALT);
}

int main(int argc, char **argv) {
    code = malloc(100 * sizeof(int));
    stack = malloc(16 * sizeof(int));
    variables = malloc(4 * sizeof(int));
    for (int i = 0; i < 4; i++) variables[i] = 0;
    variables[LIMIT] = atoi(argv[1]);
    assemble();
    run();
    printf("%d %d\n", variables[TOTAL], steps);
}
