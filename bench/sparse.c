/* Method auto against SuiteSparseQR on the matrices in $KRYLSQ_DATA/lsq and on RANDL1 to 7, tall and wide;
 * beside it Eigen's LSCG and our LSMR with diag. Then a problem whose factor cannot fit. */
#include <float.h>
#include <glob.h>
#include <lapacke.h>

#include "field.h"

/* eigen.cpp */
bool eigen_least_squares(int64_t m, int64_t n, const int32_t *start, const int32_t *index,
                         const double *value, const double *b, double tol, int64_t steps, double *x);

enum { MOST_STEPS = 3000 };
static const double ITERATIVE_TOL = 1e-12;

typedef struct tally {
    int count, wrong[4]; /* auto, SuiteSparseQR, Eigen, LSMR */
    double log_speedup, least_speedup, seconds[4];
} tally;

/* dgelsd's solution, and the error allowed: 1e-7, or 20 times the perturbation bound. 0 if too large. */
static double reference_solution(const problem *p, double *x)
{
    if (p->m * p->n > 40000000)
        return 0;
    const int m = (int)p->m, n = (int)p->n, longer = m > n ? m : n;
    double *a = allocate(p->m * p->n, sizeof *a), *b = allocate(longer, sizeof *b),
           *sigma = allocate(longer, sizeof *sigma);
    krylsq_matrix *A = matrix_of(p);
    int rank = 0;
    must(krylsq_matrix_get_dense(A, a, m));
    memcpy(b, p->b, (size_t)m * sizeof *b);
    LAPACKE_dgelsd(LAPACK_COL_MAJOR, m, n, 1, a, m, b, longer, sigma, DBL_EPSILON * longer, &rank);
    memcpy(x, b, (size_t)n * sizeof *x);
    must(krylsq_matrix_apply(A, KRYLSQ_PLAIN, x, b));
    const double condition = sigma[0] / sigma[rank - 1],
                 residual = relative_error(m, b, p->b) * norm_of(m, p->b);
    const double bound = DBL_EPSILON * condition * (1 + condition * residual / (sigma[0] * norm_of(n, x)));
    krylsq_matrix_free(A);
    free(a), free(b), free(sigma);
    return fmax(1e-7, 20 * bound);
}

static void compare(const char *name, const char *side, const problem *p, bool with_peers, tally *t)
{
    double *x[4], *reference = allocate(p->n, sizeof *reference), seconds[4] = {0};
    for (int k = 0; k < 4; k++)
        x[k] = allocate(p->n, sizeof *x[k]);
    const krylsq_report r = solve_timed(p, x[0], 7, "method=auto");
    seconds[0] = r.seconds_solve;
    seconds[1] = time_spqr(p, x[1], &(int){-1});
    const double allowed = with_peers ? reference_solution(p, reference) : 0, start = now();
    if (with_peers) {
        eigen_least_squares(p->m, p->n, p->start, p->index, p->value, p->b, ITERATIVE_TOL, MOST_STEPS, x[2]);
        seconds[2] = now() - start;
        seconds[3] =
            solve_timed(p, x[3], 1, "method=lsmr precond=diag tol=%g max-iter=%d", ITERATIVE_TOL, MOST_STEPS)
                .seconds_solve;
    }
    printf("%-18.18s %-6s %-4s %-8s %5.1fx", name, side, r.method, r.precond, seconds[1] / seconds[0]);
    for (int k = 0; k < (with_peers ? 4 : 2); k++) {
        const double error = relative_error(p->n, x[k], allowed > 0 ? reference : x[0]);
        const bool wrong = !(error <= fmax(allowed, 1e-7)) || (k == 0 && r.status != KRYLSQ_OK);
        printf(" | %7.1f %7.0e%c", 1e3 * seconds[k], k == 0 && allowed == 0 ? NAN : error, wrong ? '*' : ' ');
        t->wrong[k] += wrong;
        t->seconds[k] += seconds[k];
    }
    putchar('\n');
    if (strncmp(name, "RANDL", 5) != 0) {
        t->count++;
        t->log_speedup += log(fmin(10, seconds[1] / seconds[0]));
    }
    t->least_speedup = seconds[1] > 0.01 ? fmin(t->least_speedup, seconds[1] / seconds[0]) : t->least_speedup;
    for (int k = 0; k < 4; k++)
        free(x[k]);
    free(reference);
}

static void compare_both_sides(const char *name, problem p, bool with_peers, tally *t)
{
    if (with_peers)
        compare(name, "own", &p, with_peers, t);
    random_b(&p, 1);
    compare(name, "random", &p, with_peers, t);
    problem_free(&p);
}

static void compare_file(const char *path, bool with_peers, tally *t)
{
    krylsq_matrix *A = NULL, *b = NULL;
    char side[4096];
    must(krylsq_matrix_read(&A, NULL, path));
    problem p = problem_of(A);
    ones_b(&p);
    for (int k = 0; k < 2 && !b; k++) {
        snprintf(side, sizeof side, "%.*s_%s.mtx", (int)strlen(path) - 4, path, k ? "rhs1" : "b");
        if (krylsq_matrix_read_columns(&b, p.m, side) == KRYLSQ_OK)
            must(krylsq_matrix_get_dense(b, p.b, p.m));
    }
    krylsq_matrix_free(A);
    krylsq_matrix_free(b);
    compare_both_sides(strrchr(path, '/') + 1, p, with_peers, t);
}

static void compare_set(bool with_peers)
{
    tally t = {.least_speedup = INFINITY};
    glob_t files = {0};
    char text[4096];
    snprintf(text, sizeof text, "%s/lsq/*.mtx", getenv("KRYLSQ_DATA") ? getenv("KRYLSQ_DATA") : ".");
    if (glob(text, 0, NULL, &files) != 0)
        puts("KRYLSQ_DATA names no folder with lsq/*.mtx; only the generated matrices are run.");
    puts("Milliseconds, and the distance from dgelsd's x (from auto's where that is too large); * marks a "
         "miss.\n"
         "problem            b      route       speed-up | auto             | SuiteSparseQR    | Eigen LSCG  "
         "     | lsmr, diag");
    for (size_t k = 0; k < files.gl_pathc; k++)
        if (!strstr(files.gl_pathv[k], "_b.mtx") && !strstr(files.gl_pathv[k], "_rhs1.mtx"))
            compare_file(files.gl_pathv[k], with_peers, &t);
    globfree(&files);
    for (int k = 0; k < 7; k++) {
        const problem tall = generated("sparse", "rows=10000 cols=1000 density=0.015 cond=%g",
                                       RANDL_CONDITIONS[k]),
                      wide = transposed(&tall);
        snprintf(text, sizeof text, "RANDL%d", k + 1);
        compare_both_sides(text, tall, with_peers, &t);
        snprintf(text, sizeof text, "RANDL%dT", k + 1);
        compare_both_sides(text, wide, with_peers, &t);
    }
    printf("auto over SuiteSparseQR: %.2fx in the geometric mean of %d from files, capped at 10; at least "
           "%.2fx where that takes over "
           "10 ms\n",
           exp(t.log_speedup / t.count), t.count, t.least_speedup);
    if (with_peers)
        printf("misses and total seconds: auto %d, %.2f; SuiteSparseQR %d, %.2f; Eigen %d, %.2f; lsmr %d, "
               "%.2f\n",
               t.wrong[0], t.seconds[0], t.wrong[1], t.seconds[1], t.wrong[2], t.seconds[2], t.wrong[3],
               t.seconds[3]);
}

static double solve_large(int64_t m)
{
    problem p = random_rows(m, m / 10, 10, 0);

    const double size = (12.0 * p.start[m] + 4 * (double)m) / 1024, before = memory_status("VmRSS");
    reset_peak_memory();
    const krylsq_report r = solve_timed(&p, p.x, 5, "method=auto");
    printf("%lld x %lld: %s by %s in %lld steps, %.3f s, |A'r| / |r| = %.1e; matrix and solver take %.2f "
           "times the matrix\n",
           (long long)p.m, (long long)p.n, krylsq_status_name(r.status), r.method, (long long)r.iterations,
           r.seconds_solve, r.normal_residual_norm / r.residual_norm,
           1 + (memory_status("VmHWM") - before) / size);
    problem_free(&p);
    return r.seconds_solve;
}

int main(int argc, char **argv)
{
    if (argc > 1 && (wants(2, argv, "field") || wants(2, argv, "families"))) {
        run_least_squares_field(wants(2, argv, "field"), argc - 2, argv + 2);
        return 0;
    }
    if (wants(argc, argv, "large")) {
        const double large = solve_large(2000000);
        printf("ten times the size takes %.1f times as long\n", large / solve_large(200000));
    }
    if (wants(argc, argv, "set"))
        compare_set(true);
    else if (wants(argc, argv, "quick"))
        compare_set(false);
    return 0;
}
