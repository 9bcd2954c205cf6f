// Exceptions through threads and templates, iostreams, and thread-local objects with destructors.
#include <future>
#include <iomanip>
#include <iostream>
#include <map>
#include <sstream>
#include <stdexcept>
#include <thread>
#include <vector>

struct Noisy {
    const char *name;
    ~Noisy() { std::cout << "~" << name << '\n'; }
};
static Noisy global{"global"};
thread_local Noisy own{"own"};
thread_local std::vector<int> seen;

template <int N> int descend() {
    Noisy guard{"guard"};
    seen.push_back(N);
    if constexpr (N == 0) return seen.at(9);
    else return descend<N - 1>() + 1;
}

int main() {
    std::packaged_task<int()> task([] { return own.name[0] + descend<1>(); });
    auto result = task.get_future();
    std::thread(std::move(task)).join();
    try {
        result.get();
    } catch (const std::logic_error &error) {
        std::cout << "caught " << !!dynamic_cast<const std::out_of_range *>(&error) << '\n';
    }
    std::istringstream text("pi 3.14159 e 2.71828");
    std::map<std::string, double> values;
    for (std::string name; text >> name;) text >> values[name];
    for (auto &[name, value] : values) std::cout << name << '=' << std::setprecision(3) << value << '\n';
    return seen.size() + 3;
}
