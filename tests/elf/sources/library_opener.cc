#include <dlfcn.h>

#include <iostream>
#include <thread>

int main() {
    void *library = dlopen("./libshared.so", RTLD_NOW);
    if (!library) return std::cout << dlerror(), 1;
    auto visit = (int (*)(int))dlsym(library, "visit");
    std::cout << visit(1) << ' ';
    std::thread([&] { std::cout << visit(2) << ' '; }).join();
    try {
        ((void (*)())dlsym(library, "refuse"))();
    } catch (const std::runtime_error &refusal) {
        std::cout << *(int *)dlsym(library, "depth") << ' ' << refusal.what() << '\n';
    }
}
