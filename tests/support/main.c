/* Runs the tests of the one file that it is linked with, and ends with a line of counts. */
#include <ftw.h>
#include <stdarg.h>

#include "support.h"

void register_tests(void);

typedef struct holding {
    struct holding *next;
    void (*release)(void *);
    void *object;
} holding;

static holding *held;
static uint64_t seed;
static char folder[64];
static TCase *cases;
static int skipped;

void at_test_end(void (*release)(void *), void *object)
{
    holding *item = malloc(sizeof *item);
    if (!item)
        abort();
    *item = (holding){held, release, object};
    held = item;
}

void *scratch(size_t bytes)
{
    void *memory = calloc(bytes ? bytes : 1, 1);
    if (!memory)
        abort();
    at_test_end(free, memory);
    return memory;
}

char *text(const char *format, ...)
{
    char line[8192];
    va_list values;
    va_start(values, format);
    vsnprintf(line, sizeof line, format, values);
    va_end(values);
    return memcpy(scratch(strlen(line) + 1), line, strlen(line) + 1);
}

double uniform(void)
{
    seed = seed * 6364136223846793005U + 1442695040888963407U;
    return ((double)(seed >> 12) + 0.5) * 0x1p-51 - 1;
}

char *temporary(const char *name)
{
    if (!*folder) {
        snprintf(folder, sizeof folder, "/tmp/krylsq-test-XXXXXX");
        ck_assert_ptr_nonnull(mkdtemp(folder));
    }
    return text("%s/%s", folder, name);
}

char *data_file(const char *name)
{
    return text("%s/%s", getenv("KRYLSQ_DATA"), name);
}

static int remove_entry(const char *path, const struct stat *about, int kind, struct FTW *place)
{
    (void)about, (void)kind, (void)place;
    return remove(path);
}

static void begin_test(void)
{
    const char *given = getenv("KRYLSQ_TEST_SEED");
    seed = given ? strtoull(given, NULL, 10) : 1;
}

static void end_test(void)
{
    while (held) {
        holding *item = held;
        held = item->next;
        item->release(item->object);
        free(item);
    }
    if (*folder)
        nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    *folder = '\0';
}

void add_test(const TTest *test, int count)
{
    tcase_add_loop_test(cases, test, 0, count);
}

void add_test_if(bool condition, const TTest *test, int count)
{
    if (condition)
        add_test(test, count);
    else
        skipped += count;
}

void add_data_test(const TTest *test, int count)
{
    const char *data = getenv("KRYLSQ_DATA");
    add_test_if(data && *data, test, count);
}

int main(int argc, char **argv)
{
    Suite *suite = suite_create(argc > 0 ? argv[0] : "krylsq");
    cases = tcase_create("all");
    tcase_set_timeout(cases, 300);
    tcase_add_checked_fixture(cases, begin_test, end_test);
    register_tests();
    suite_add_tcase(suite, cases);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_NORMAL);
    const int failed = srunner_ntests_failed(runner), passed = srunner_ntests_run(runner) - failed;
    srunner_free(runner);
    printf("cases passed %d failed %d skipped %d\n", passed, failed, skipped);
    return failed > 0;
}
