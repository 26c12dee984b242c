// Preloaded, this makes one sector of the files named *.$BAD_EXTENSION fail as a disk's would.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

ssize_t pread64(int file, void *buffer, size_t length, off64_t offset) {
    char link[64];
    char path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    const char *dot = readlink(link, path, sizeof path - 1) > 0 ? strrchr(path, '.') : NULL;
    const off64_t bad = atoll(getenv("BAD_BYTE"));
    if (dot && !strcmp(dot + 1, getenv("BAD_EXTENSION")) && offset <= bad && bad < offset + (off64_t)length) {
        errno = EIO;
        return -1;
    }
    ssize_t (*real)(int, void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pread64");
    return real(file, buffer, length, offset);
}
