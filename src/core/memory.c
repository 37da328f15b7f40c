/* How much memory a solve may take. */
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "core/arena.h"
#include "core/number.h"

static double number_in_file(const char *folder, const char *group, const char *name)
{
    char text[600];
    int64_t value = 0;
    snprintf(text, sizeof text, "%s%s/%s", folder, group, name);
    FILE *file = fopen(text, "re");
    const bool found = file && fgets(text, sizeof text, file) && parse_integer(text, &value) && value > 0;
    if (file)
        fclose(file);
    return found ? (double)value : INFINITY;
}

double limit_of_groups(const char *membership, const char *root)
{
    char line[400], old_root[100];
    double least = INFINITY;
    FILE *list = fopen(membership, "re");
    snprintf(old_root, sizeof old_root, "%s/memory", root);
    while (list && fgets(line, sizeof line, list)) {
        char *old = strstr(line, ":memory:"), *group = old                            ? old + 8
                                                       : strncmp(line, "0::", 3) == 0 ? line + 3
                                                                                      : NULL;
        for (char *end = group ? group + strcspn(group, "\n") : NULL; end; end = strrchr(group, '/')) {
            *end = '\0';
            least = fmin(least, number_in_file(old ? old_root : root, group,
                                               old ? "memory.limit_in_bytes" : "memory.max"));
        }
    }
    if (list)
        fclose(list);
    return least;
}

static double memory_of_machine(void)
{
    static _Atomic double known; /* the files are too slow to read for each solve */
    double bytes = known;
    if (bytes > 0)
        return bytes;
    bytes = 0x1p33;
#ifdef _SC_PHYS_PAGES
    const long pages = sysconf(_SC_PHYS_PAGES), page = sysconf(_SC_PAGESIZE);
    bytes = pages > 0 && page > 0 ? (double)pages * (double)page : bytes;
#endif
    bytes = fmin(bytes, limit_of_groups("/proc/self/cgroup", "/sys/fs/cgroup"));
    known = bytes;
    return bytes;
}

double default_memory_limit(void)
{
    struct rlimit limit;
    const bool is_limited = getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    return 0.5 * fmin(memory_of_machine(), is_limited ? (double)limit.rlim_cur : INFINITY);
}

double krylsq_memory_limit(void)
{
    return default_memory_limit();
}

int check_memory(const char *what, double bytes, double limit)
{
    if (bytes <= limit)
        return KRYLSQ_OK;
    return FAIL(KRYLSQ_ERROR_MEMORY, "%s needs %.0f bytes, more than the memory-limit of %.0f", what, bytes,
                limit);
}
