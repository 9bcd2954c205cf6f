#include <stdexcept>
#include <string>

struct Refusal : std::runtime_error {
    using runtime_error::runtime_error;
};
inline int &shared_count() {
    static int count;
    return count;
}

extern "C" {
extern thread_local int depth;
extern int total;
extern const char *const greetings[2];
int visit(int by);
void refuse();
int replaceable();
int fastest();
void *address_in_library(int which);
}
extern std::string motto;
