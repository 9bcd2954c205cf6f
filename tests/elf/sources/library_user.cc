#include <iostream>
#include <thread>

#include "library.h"

extern "C" int replaceable() { return 2; }

int main() {
    std::cout << visit(1) << ' ';
    std::thread([] { std::cout << visit(2) << ' ' << depth << ' '; }).join();
    std::cout << depth << ' ' << total << ' ' << shared_count() << ' ' << greetings[1] << ' ';
    void *addresses[] = {&depth, &total, (void *)visit, (void *)replaceable, (void *)fastest};
    for (int which = 0; which < 5; which++) std::cout << (addresses[which] == address_in_library(which));
    motto += "er";
    try {
        refuse();
    } catch (const Refusal &refusal) {
        std::cout << ' ' << refusal.what() << ' ' << fastest() << '\n';
    }
}
