// A shared library with all that binding at run time must get right.
#include "library.h"

thread_local int depth = 10;
static thread_local int calls, sum = 100;
static thread_local std::string trail = "t";
int total = 5;
const char *const greetings[2] = {"hello", "goodbye"};
std::string motto = "short";

extern "C" {
int replaceable() { return 1; }
static int eight() { return 8; }
int fastest() __attribute__((ifunc("choose_fastest")));
void *choose_fastest() {
    void *volatile choice = (void *)eight;
    return choice;
}

int visit(int by) {
    depth += by, total += by, calls++, sum += by, trail += '.', shared_count()++;
    return depth + calls + sum + trail.size();
}
void refuse() { throw Refusal(motto); }
void *address_in_library(int which) {
    void *addresses[] = {&depth, &total, (void *)visit, (void *)replaceable, (void *)fastest};
    return addresses[which];
}
}
