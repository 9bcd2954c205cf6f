/* Solves random 3-SAT problems with PicoSAT, at the density at which about half have a solution. */
#include <picosat.h>
#include <stdio.h>

#include "text.h"

enum { PROBLEMS = 40, VARIABLES = 180, CLAUSES = VARIABLES * 426 / 100 };

int main(void) {
    unsigned solved = 0, sum = 0;
    for (int problem = 0; problem < PROBLEMS; problem++) {
        PicoSAT *solver = picosat_init();
        for (int clause = 0; clause < CLAUSES; clause++) {
            for (int literal = 0; literal < 3; literal++) {
                int variable = 1 + next() % VARIABLES;
                picosat_add(solver, next() % 2 ? variable : -variable);
            }
            picosat_add(solver, 0);
        }
        if (picosat_sat(solver, -1) == PICOSAT_SATISFIABLE) {
            solved++;
            for (int variable = 1; variable <= VARIABLES; variable++) sum = sum * 31 + picosat_deref(solver, variable);
        }
        /* The count of decisions shows that every build made the same search. */
        sum = sum * 31 + (unsigned)picosat_decisions(solver);
        picosat_reset(solver);
    }
    printf("%u %x\n", solved, sum);
    return 0;
}
