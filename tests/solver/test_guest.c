/* The library inside a host's process: its threads, its children and its limits. */
#define _GNU_SOURCE /* NOLINT: for the affinity of threads */
#include <cblas.h>
#include <omp.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support.h"

double limit_of_groups(const char *membership, const char *root) __asm__("krylsq_i_limit_of_groups");

enum { ORDER = 192, PRODUCTS = 300 };

typedef struct host {
    int threads, wrong;
    atomic_bool is_done;
} host;

/* Small integers, so that each product is exact. */
static void *multiply_as_host(void *context)
{
    static double a[ORDER * ORDER], c[ORDER * ORDER];
    host *h = context;
    omp_set_num_threads(h->threads);
    for (int k = 0; k < ORDER * ORDER; k++)
        a[k] = 1 + k % ORDER % 5;
    double sum = 0;
    for (int k = 0; k < ORDER; k++)
        sum += a[k];
    for (int round = 0; round < PRODUCTS; round++) {
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, ORDER, ORDER, ORDER, 1, a, ORDER, a, ORDER, 0,
                    c, ORDER);
        for (int k = 0; k < ORDER * ORDER; k++)
            h->wrong += c[k] != a[k] * sum;
    }
    h->is_done = true;
    return NULL;
}

START_TEST(threads_leave_the_hosts_products_alone)
{
    host h = {.threads = _i ? 4 : 2};
    pthread_t thread;
    omp_set_num_threads(h.threads);
    const problem p = generate("dense", "size=220 cond=10");
    ck_assert_int_eq(pthread_create(&thread, NULL, multiply_as_host, &h), 0);
    for (int round = 0; !h.is_done || round < 2;
         round++) { /* a new solver each time, which must factor anew */
        assert_solves(solve_on(p.A, p.b, text("method=svd threads=%d", 2 + round % 2)), p.x, 1e-12,
                      "beside the host");
        ck_assert_int_eq(omp_get_max_threads(), h.threads);
    }
    pthread_join(thread, NULL);
    ck_assert_int_eq(h.wrong, 0);
}
END_TEST

static int members_of_a_team(void)
{
    atomic_int members = 0;
#pragma omp parallel
    members++;
    return members;
}

/* The parent's threads are ours, or the host's own before any call of ours. */
START_TEST(a_child_solves_after_its_parent)
{
    int status = 0;
    omp_set_num_threads(_i ? 1 : 2);
    const problem p = generate("dense", "rows=900 cols=600 cond=10");
    omp_set_num_threads(2);
    if (_i)
        ck_assert_int_eq(members_of_a_team(), 2);
    else
        assert_solves(solve_on(p.A, p.b, ""), p.x, 1e-12, "the parent");
    const pid_t child = fork();
    if (child == 0) {
        signal(SIGALRM, SIG_DFL);
        alarm(60);
        _exit(distance(solve_on(p.A, p.b, "").x, p.x) < 1e-12 ? 0 : 1);
    }
    ck_assert(waitpid(child, &status, 0) == child && WIFEXITED(status) && WEXITSTATUS(status) == 0);
}
END_TEST

typedef struct dense_fit {
    int m, n, rank;
    double condition;
    mat A, b;
    lstsq_answer found;
} dense_fit;

/* The shapes reach the small kernels with and without Q, their folds, and the blocked factorisations. */
static dense_fit fits[] = {{100, 30, 30, .condition = 10},    {100, 30, 30, .condition = 1e9},
                           {100, 60, 40, .condition = 1e9},   {30, 100, 20, .condition = 10},
                           {4000, 16, 16, .condition = 1e9},  {3000, 100, 100, .condition = 10},
                           {500, 300, 150, .condition = 1e6}, {300, 300, 300, .condition = 1e9}};

static void *solve_fits(void *context)
{
    for (dense_fit *f = fits; f < fits + LENGTH(fits); f++)
        f->found = lstsq(f->A, f->b, true, -1);
    return context;
}

/* Sanitizers widen every frame. */
static bool has_plain_frames(void)
{
#ifdef __SANITIZE_ADDRESS__
    return false;
#else
    return true;
#endif
}

/* The stack of a thread under musl. The suites run with that size for OpenMP's threads too. */
START_TEST(a_small_stack_is_enough)
{
    enum { STACK = 128 << 10, GUARD = 2 << 20 };
    pthread_attr_t small;
    pthread_t thread;
    for (dense_fit *f = fits; f < fits + LENGTH(fits); f++) {
        f->A = conditioned(f->m, f->n, f->rank, f->condition, _i);
        f->b = product(f->A, ones(f->n));
    }
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, STACK);
    pthread_attr_setguardsize(&small, GUARD);
    ck_assert_int_eq(pthread_create(&thread, &small, solve_fits, NULL), 0);
    pthread_join(thread, NULL);
    pthread_attr_destroy(&small);
    for (const dense_fit *f = fits; f < fits + LENGTH(fits); f++) {
        ck_assert(f->found.status == KRYLSQ_OK && f->found.rank == f->rank);
        assert_near(product(f->A, f->found.X), f->b, 1e-12, "on a small stack");
    }
}
END_TEST

/* Moves the team, and returns how often its second thread has lost its core so far. */
static long move_team_to(const cpu_set_t *cores)
{
    struct rusage use = {0};
#pragma omp parallel
    if (sched_setaffinity(0, sizeof *cores, cores) == 0 && omp_get_thread_num() == 1)
        getrusage(RUSAGE_THREAD, &use);
    return use.ru_nvcsw + use.ru_nivcsw;
}

/* With both threads on one core, each meeting of the team waits for the scheduler. These solves have
 * thousands of meetings, in our kernels, in the BLAS and in triangular sweeps; few of them may take place. */
START_TEST(a_team_that_lacks_cores_stops_meeting)
{
    static const char *const cases[][3] = {{"poisson", "size=30", "method=cg precond=diag"},
                                           {"dense", "size=600 cond=10", ""},
                                           {"poisson", "size=40", "method=cg precond=ic"}};
    cpu_set_t all, one;
    omp_set_num_threads(2);
    const problem p = generate(cases[_i][0], cases[_i][1]);
    const outcome calm = solve_on(p.A, p.b, cases[_i][2]);
    ck_assert_int_eq(sched_getaffinity(0, sizeof all, &all), 0);
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    const long before = move_team_to(&one);
    for (int round = 0; round < 4; round++)
        assert_solves(solve_on(p.A, p.b, cases[_i][2]), calm.x, 0, "the same bits");
    ck_assert_int_lt(move_team_to(&all) - before, 100);
}
END_TEST

/* LLVM's threads yield while they wait, and so do libgomp's on one core or when told to. */
static bool waiting_threads_spin(void)
{
#ifdef __clang__
    return false;
#else
    return omp_get_num_procs() > 1 && !getenv("OMP_WAIT_POLICY");
#endif
}

START_TEST(the_memory_limit_follows_the_job)
{
    const char *root = temporary("");
    const char *const folders[] = {"job", "job/step", "memory", "memory/old"};
    for (int k = 0; k < LENGTH(folders); k++)
        mkdir(temporary(folders[k]), 0700);
    krylsq_write_text("0::/job/step\n", temporary("new"));
    krylsq_write_text("max\n", temporary("job/step/memory.max"));
    krylsq_write_text("5000\n", temporary("job/memory.max"));
    krylsq_write_text("3:cpu:/job\n2:memory:/old\n", temporary("old"));
    krylsq_write_text("7000\n", temporary("memory/old/memory.limit_in_bytes"));
    ck_assert(limit_of_groups(temporary("new"), root) == 5000 &&
              limit_of_groups(temporary("old"), root) == 7000);
    ck_assert(limit_of_groups(temporary("none"), root) == INFINITY);
    unlink(temporary("job/step/memory.max")), unlink(temporary("job/memory.max")),
        unlink(temporary("memory/old/memory.limit_in_bytes"));
    for (int k = LENGTH(folders) - 1; k >= 0; k--)
        rmdir(temporary(folders[k]));
}
END_TEST

START_TEST(the_memory_limit_follows_the_address_space)
{
    struct rlimit before;
    ck_assert(krylsq_memory_limit() > 1 << 27);
    getrlimit(RLIMIT_AS, &before);
    setrlimit(RLIMIT_AS, &(struct rlimit){1 << 28, before.rlim_max});
    const double limited = krylsq_memory_limit();
    setrlimit(RLIMIT_AS, &before);
    ck_assert(limited == 1 << 27);
}
END_TEST

/* qemu-user accepts a limit and ignores it. */
static bool limits_take_effect(void)
{
    struct rlimit before, after;
    getrlimit(RLIMIT_AS, &before);
    setrlimit(RLIMIT_AS, &(struct rlimit){1 << 28, before.rlim_max});
    getrlimit(RLIMIT_AS, &after);
    setrlimit(RLIMIT_AS, &before);
    return after.rlim_cur == 1 << 28;
}

void register_tests(void)
{
    add_test(threads_leave_the_hosts_products_alone, 2);
    add_test(a_child_solves_after_its_parent, 2);
    add_test_if(has_plain_frames(), a_small_stack_is_enough, 2);
    add_test_if(waiting_threads_spin(), a_team_that_lacks_cores_stops_meeting, 3);
    add_test(the_memory_limit_follows_the_job, 1);
    add_test_if(limits_take_effect(), the_memory_limit_follows_the_address_space, 1);
}
