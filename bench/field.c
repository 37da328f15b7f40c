#include "field.h"

#include <malloc.h>
#include <omp.h>
#include <suitesparse/cholmod.h>
#include <suitesparse/umfpack.h>

#include "families.h"

/* spqr.cpp */
double spqr_least_squares(int64_t m, int64_t n, const int32_t *start, const int32_t *index,
                          const double *value, const double *b, int ordering, double *x);

typedef struct tally {
    int wanted;
    char **names;
    double count, sum, worst;
} tally;

static bool is_wanted(const tally *t, const char *name)
{
    for (int k = 0; k < t->wanted; k++)
        if (strstr(name, t->names[k]))
            return true;
    return t->wanted == 0;
}

static void count_ratio(tally *t, double ratio, bool counts_for_worst)
{
    t->count++;
    t->sum += log(fmin(ratio, 10));
    t->worst = counts_for_worst ? fmin(t->worst, ratio) : t->worst;
}

static void print_tally(tally *t, const char *of)
{
    printf("%s: %.2fx in the geometric mean, with ratios capped at 10; at least %.2fx over 10 ms\n", of,
           exp(t->sum / t->count), t->worst);
    *t = (tally){t->wanted, t->names, 0, 0, INFINITY};
}

double time_spqr(const problem *p, double *x, int *setting)
{
    enum { ORDERINGS = 3 };
    const int threads = omp_get_max_threads(), given = *setting;
    double best = INFINITY;
    /* One thread cannot win where two take a second. */
    for (int k = given < 0 ? 0 : given; k < (given >= 0 ? given + 1
                                             : best < 1 ? 2 * ORDERINGS
                                                        : ORDERINGS);
         k++) {
        double seconds[3];
        int runs = 0;
        omp_set_num_threads(k < ORDERINGS ? threads : 1);
        while (runs < 3 && (runs == 0 || (given < 0 && seconds[0] < fmin(1, 1.3 * best))))
            seconds[runs++] =
                spqr_least_squares(p->m, p->n, p->start, p->index, p->value, p->b, k % ORDERINGS, x);
        *setting = median(seconds, runs) < best ? k : *setting;
        best = fmin(best, median(seconds, runs));
    }
    omp_set_num_threads(threads);
    return best;
}

/* CHOLMOD on A itself, or on its smaller Gram matrix with a shift, with one solve. Inf if a pivot fails. */
static double time_cholmod(const problem *p, bool of_gram, double *x)
{
    cholmod_common common;
    cholmod_start(&common);
    common.print = 0;
    common.final_ll = 1;
    cholmod_sparse rows = {
        (size_t)p->n, (size_t)p->m, (size_t)p->start[p->m], p->start,       p->index, NULL, p->value, NULL,
        !of_gram,     CHOLMOD_INT,  CHOLMOD_REAL,           CHOLMOD_DOUBLE, 1,        1};
    cholmod_sparse *M = p->m < p->n ? cholmod_transpose(&rows, 1, &common) : &rows;
    cholmod_dense *b = cholmod_zeros(M->nrow, 1, CHOLMOD_REAL, &common);
    double seconds[3], shift[2] = {of_gram ? 1e-10 * pow(norm_of(p->start[p->m], p->value), 2) : 0, 0};
    memcpy(b->x, p->b, M->nrow * sizeof *p->b);
    for (int run = 0; run < 3; run++) {
        const double start = now();
        cholmod_factor *L = cholmod_analyze(M, &common);
        cholmod_factorize_p(M, shift, NULL, 0, L, &common);
        cholmod_dense *y = common.status == CHOLMOD_OK ? cholmod_solve(CHOLMOD_A, L, b, &common) : NULL;
        seconds[run] = y ? now() - start : INFINITY;
        if (y && !of_gram)
            memcpy(x, y->x, M->nrow * sizeof *x);
        cholmod_free_dense(&y, &common);
        cholmod_free_factor(&L, &common);
    }
    if (M != &rows)
        cholmod_free_sparse(&M, &common);
    cholmod_free_dense(&b, &common);
    cholmod_finish(&common);
    return median(seconds, 3);
}

/* With the better of its two orderings. */
static double time_umfpack(const problem *p, double *x)
{
    const problem columns = transposed(p);
    double control[UMFPACK_CONTROL], seconds[2][3];
    umfpack_di_defaults(control);
    for (int run = 0; run < 6; run++) {
        void *symbolic = NULL, *numeric = NULL;
        control[UMFPACK_ORDERING] = run < 3 ? UMFPACK_ORDERING_AMD : UMFPACK_ORDERING_METIS;
        const double start = now();
        umfpack_di_symbolic((int)p->n, (int)p->n, columns.start, columns.index, columns.value, &symbolic,
                            control, NULL);
        umfpack_di_numeric(columns.start, columns.index, columns.value, symbolic, &numeric, control, NULL);
        const int status = umfpack_di_solve(UMFPACK_A, columns.start, columns.index, columns.value, x, p->b,
                                            numeric, control, NULL);
        seconds[run / 3][run % 3] = status == UMFPACK_OK ? now() - start : INFINITY;
        umfpack_di_free_symbolic(&symbolic);
        umfpack_di_free_numeric(&numeric);
    }
    problem_free((problem *)&columns);
    return fmin(median(seconds[0], 3), median(seconds[1], 3));
}

/* ‖r‖ or ‖Aᵀr‖ over what rounding A and b could explain with a change of 1. */
static double backward_error(const problem *p, const double *x, bool of_gradient)
{
    krylsq_matrix *A = matrix_of(p);
    double *r = allocate(p->m, 8), *g = allocate(p->n, 8), size = 0;
    must(krylsq_matrix_apply(A, KRYLSQ_PLAIN, x, r));
    for (int64_t i = 0; i < p->m; i++) {
        r[i] -= p->b[i];
        size = fmax(size, norm_of(p->start[i + 1] - p->start[i], p->value + p->start[i]));
    }
    must(krylsq_matrix_apply(A, KRYLSQ_ADJOINT, r, g));
    const double error = (of_gradient ? norm_of(p->n, g) / size : norm_of(p->m, r)) /
                         (size * norm_of(p->n, x) + norm_of(p->m, p->b));
    krylsq_matrix_free(A);
    free(r), free(g);
    return error;
}

static double start_measuring_memory(void)
{
    malloc_trim(0);
    reset_peak_memory();
    return memory_status("VmRSS");
}

/* A solve after the values have changed, over the first. */
static double share_of_second_solve(const problem *p, double *x, char *route, size_t room)
{
    double seconds[2][3];
    for (int run = 0; run < 3; run++) {
        krylsq_solver *solver = NULL;
        double start = now();
        krylsq_matrix *A = matrix_of(p);
        must(krylsq_solver_new(&solver, A));
        for (int k = 0; k < 2; k++) {
            must(k == 0 ? KRYLSQ_OK : krylsq_matrix_changed(A));
            must(krylsq_solve(solver, p->b, x));
            seconds[k][run] = now() - start;
            if (k == 0)
                snprintf(route, room, "%s", krylsq_solver_report(solver)->route);
            start = now();
        }
        krylsq_solver_free(solver);
        krylsq_matrix_free(A);
    }
    return median(seconds[1], 3) / median(seconds[0], 3);
}

static void compare_least_squares(const char *name, problem p, void *context)
{
    double *x = allocate(p.n, 8), *peer = allocate(p.n, 8);
    char route[256];
    if (is_wanted(context, name)) {
        int setting = -1;
        double before = start_measuring_memory();
        solve_once(&p, "", x);
        const double ours = memory_status("VmHWM") - before;
        const krylsq_report r = solve_timed(&p, x, 5, "method=auto");
        const double second = share_of_second_solve(&p, x, route, sizeof route),
                     limit = time_cholmod(&p, true, NULL), seconds = time_spqr(&p, peer, &setting);
        before = start_measuring_memory();
        time_spqr(&p, peer, &setting);
        const double theirs = memory_status("VmHWM") - before;
        printf("%-20s %7.1f ms %5.2fx SPQR (%.1f ms; CHOLMOD %.1f)  gradient %.0e (%.0e)  |x| %.3g (%.3g)  "
               "%.0f MB (%.0f)  "
               "again %.0f%%  rank %lld\n    %s\n",
               name, 1e3 * r.seconds_solve, seconds / r.seconds_solve, 1e3 * seconds, 1e3 * limit,
               backward_error(&p, x, true), backward_error(&p, peer, true), norm_of(p.n, x),
               norm_of(p.n, peer), ours / 1024, theirs / 1024, 100 * second, (long long)r.rank, route);
        count_ratio(context, r.status == KRYLSQ_OK ? seconds / r.seconds_solve : 0, r.seconds_solve > 0.01);
    }
    free(x), free(peer);
    problem_free(&p);
}

void run_least_squares_field(bool of_files, int count, char **names)
{
    tally t = {count, names, 0, 0, INFINITY};
    puts("SuiteSparseQR's figures are in brackets.");
    if (of_files)
        for_each_file("field/lsq", compare_least_squares, &t);
    for (int size = 1; size <= 10 && !of_files; size *= 10) {
        compare_least_squares(size == 1 ? "chain" : "chain, 10x", pose_chain(15000 * size), &t);
        compare_least_squares(size == 1 ? "factors" : "factors, 10x", crossed_factors(10000 * size), &t);
        compare_least_squares(size == 1 ? "dense rows" : "dense rows, 10x", dense_rows(600 * size), &t);
    }
    print_tally(&t, "SuiteSparseQR's time over ours");
}

static void compare_square(const char *name, problem p, void *context)
{
    double *x = allocate(p.n, 8), *peer = allocate(p.n, 8);
    char route[256];
    if (is_wanted(context, name)) {
        krylsq_matrix *A = matrix_of(&p);
        int symmetry = 0;
        must(krylsq_matrix_structure(A, &symmetry, &(int64_t){0}, &(int64_t){0}));
        krylsq_matrix_free(A);
        const krylsq_report r = solve_timed(&p, x, 5, "method=auto");
        const double definite = symmetry == KRYLSQ_SYMMETRIC ? time_cholmod(&p, false, peer) : INFINITY,
                     seconds = definite < INFINITY ? definite : time_umfpack(&p, peer);
        share_of_second_solve(&p, x, route, sizeof route);
        printf("%-16s %7.1f ms %5.2fx %s  backward error %.0e (%.0e)  %s\n", name, 1e3 * r.seconds_solve,
               seconds / r.seconds_solve, definite < INFINITY ? "CHOLMOD" : "UMFPACK",
               backward_error(&p, x, false), backward_error(&p, peer, false), route);
        count_ratio(context, r.status == KRYLSQ_OK ? seconds / r.seconds_solve : 0, seconds > 0.01);
    }
    free(x), free(peer);
    problem_free(&p);
}

void run_square_field(int count, char **names)
{
    tally t = {count, names, 0, 0, INFINITY};
    for_each_file("field/square", compare_square, &t);
    for_each_file("square", compare_square, &t);
    print_tally(&t, "Files");
    compare_square("2-D flow", convection_grid(300, 0), &t);
    compare_square("dense rows", bordered_grid(150), &t);
    compare_square("surface heat", surface_heat(366), &t);
    compare_square("Stokes", stokes(100), &t);
    print_tally(&t, "Generated");
}

static void compare_with_plain(const char *name, const problem *p, double plain)
{
    double *x = allocate(p->n, 8), worst = 0;
    const krylsq_report r = solve_timed(p, x, 3, "method=auto");
    for (int64_t j = 0; j < p->n; j++)
        worst = fmax(worst, fabs(x[j] - p->x[j]));
    printf("%-36s %s in %.1f ms, %.2f times the plain solve; largest error %.0e\n", name,
           krylsq_status_name(r.status), 1e3 * r.seconds_solve, r.seconds_solve / plain, worst);
    free(x);
}

void run_grids(void)
{
    char name[64];
    problem p = neumann_grid(40);
    double *x = allocate(p.n, 8);
    for (int64_t j = 0; j < p.n; j++) /* rough, since CG finds a smooth x in a few steps */
        p.x[j] = j % 2 ? -p.x[j - 1] : normal_random(&(uint64_t){(uint64_t)j * 0x9e3779b97f4a7c15U});
    krylsq_matrix *A = matrix_of(&p);
    must(krylsq_matrix_apply(A, KRYLSQ_PLAIN, p.x, p.b));
    krylsq_matrix_free(A);
    double plain = solve_timed(&p, x, 5, "method=cg").seconds_solve;
    compare_with_plain("Neumann 40^3, against cg", &p, plain);
    for (int64_t i = 0; i < p.m; i++)
        p.b[i] += 1;
    compare_with_plain("the same with a constant added to b", &p, plain);
    problem_free(&p);
    p = convection_grid(200, 0);
    plain = solve_timed(&p, x, 3, "method=auto").seconds_solve;
    problem_free(&p);
    for (int digits = 12; digits <= 30; digits += 6) {
        p = convection_grid(200, pow(10, digits));
        snprintf(name, sizeof name, "convection 200^2, penalty 1e%d", digits);
        compare_with_plain(name, &p, plain);
        problem_free(&p);
    }
    free(x);
}
