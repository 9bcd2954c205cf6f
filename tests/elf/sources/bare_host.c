// Preloaded, this makes the host look as if it forbade memory files and had no development files.
#define _GNU_SOURCE
#include <errno.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

int memfd_create(const char *name, unsigned flags) {
    static int has_said;
    if (!has_said++) fputs("no memory files\n", stderr);
    return errno = EACCES, -1;
}

static int is_for_development(const char *path) {
    const char *patterns[] = {"/*lib*.a", "/*/lib*.so", "/*/*crt*.o", "/usr/lib/gcc*"};
    for (int i = 0; i < 4; i++)
        if (path && !fnmatch(patterns[i], path, 0)) return errno = ENOENT;
    return 0;
}

int statx(int folder, const char *path, int flags, unsigned mask, void *status) {
    return is_for_development(path) ? -1 : syscall(SYS_statx, folder, path, flags, mask, status);
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    return is_for_development(path) ? -1 : syscall(SYS_open, path, flags, va_arg(rest, int));
}
