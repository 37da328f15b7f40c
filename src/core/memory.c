/* How much memory a solve may take. */
#include "core/arena.h"
#include "core/number.h"
#include "core/system.h"

static double number_in_file(const char *folder, const char *group, const char *name)
{
    char text[600];
    int64_t value = 0;
    snprintf(text, sizeof text, "%s%s/%s", folder, group, name);
    FILE *file = open_to_read(text);
    const bool found = file && fgets(text, sizeof text, file) && parse_integer(text, &value) && value > 0;
    if (file)
        fclose(file);
    return found ? (double)value : INFINITY;
}

double limit_of_groups(const char *membership, const char *root)
{
    char line[400], old_root[100];
    double least = INFINITY;
    FILE *list = open_to_read(membership);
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
    const double if_unknown = 0x1p33, physical = physical_memory();
    bytes =
        fmin(isinf(physical) ? if_unknown : physical, limit_of_groups("/proc/self/cgroup", "/sys/fs/cgroup"));
    known = bytes;
    return bytes;
}

double default_memory_limit(void)
{
    return 0.5 * fmin(memory_of_machine(), address_space_limit());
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
