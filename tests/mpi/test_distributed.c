/* The same solvers on several ranks, against each rank's own serial solve. Rank 1 of more than two owns no
 * rows, and for a square method no unknowns either. Check's forking does not suit MPI, so this has its own
 * small harness. */
#include <math.h>
#include <mpi.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "krylsq.h"

enum { LONGEST = 400, MOST_RANKS = 8 };

typedef struct split {
    int count[MOST_RANKS], offset[MOST_RANKS];
} split;

typedef struct spread {
    krylsq_matrix *whole, *A;
    split rows, columns;
    double b[LONGEST];
    int sums, products, failing_product;
} spread;

static int rank, ranks, passed, failed;

static void expect(bool condition, const char *what, const char *options)
{
    int everywhere = condition;
    MPI_Allreduce(MPI_IN_PLACE, &everywhere, 1, MPI_INT, MPI_LAND, MPI_COMM_WORLD);
    if (!condition)
        fprintf(stderr, "rank %d of %d: %s: %s (%s)\n", rank, ranks, options, what, krylsq_last_error());
    passed += everywhere;
    failed += !everywhere;
}

static split split_of(int length, bool with_gap)
{
    split s;
    const bool gap = with_gap && ranks > 2;
    for (int r = 0, owner = 0, at = 0; r < ranks; at += s.count[r++]) {
        s.offset[r] = at;
        s.count[r] = gap && r == 1 ? 0 : length * ++owner / (ranks - gap) - at;
    }
    return s;
}

/* Every rank has the whole matrix here, and keeps its slice of the product. */
static int product(spread *s, int kind, const split *from, const double *x, const split *to, double *y)
{
    double in[LONGEST], out[LONGEST];
    MPI_Allgatherv(x, from->count[rank], MPI_DOUBLE, in, from->count, from->offset, MPI_DOUBLE,
                   MPI_COMM_WORLD);
    const int status = krylsq_matrix_apply(s->whole, kind, in, out);
    for (int i = 0; i < to->count[rank]; i++)
        y[i] = out[to->offset[rank] + i];
    return ++s->products == s->failing_product ? 9 : status;
}

static int multiply(void *context, const double *x, double *y)
{
    spread *s = context;
    return product(s, KRYLSQ_PLAIN, &s->columns, x, &s->rows, y);
}

static int multiply_adjoint(void *context, const double *y, double *x)
{
    spread *s = context;
    return product(s, KRYLSQ_ADJOINT, &s->rows, y, &s->columns, x);
}

static int sum(void *context, double *values, int64_t count)
{
    ((spread *)context)->sums++;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static void open_problem(spread *s, const char *name, const char *options)
{
    krylsq_matrix *b = NULL;
    *s = (spread){0};
    krylsq_generate(name, options, &s->whole, &b, NULL);
    const krylsq_info *info = krylsq_matrix_info(s->whole);
    krylsq_matrix_get_dense(b, s->b, info->rows);
    krylsq_matrix_free(b);
    s->rows = split_of((int)info->rows, true);
    s->columns = split_of((int)info->columns, info->rows == info->columns);
    krylsq_matrix_callback(&s->A, s->rows.count[rank], s->columns.count[rank], multiply, multiply_adjoint, s);
    krylsq_matrix_distribute(s->A, rank, ranks, sum, s);
}

static int stop_on_last_rank(void *context, const krylsq_progress *progress)
{
    (void)context;
    return rank == ranks - 1 && progress->iteration == 2;
}

static krylsq_report solve(const krylsq_matrix *A, const double *b, double *x, const char *options,
                           krylsq_monitor_fn monitor)
{
    krylsq_solver *solver = NULL;
    char name[64], value[64];
    krylsq_solver_new(&solver, A);
    krylsq_set_monitor(solver, monitor, NULL);
    for (int used = 0; sscanf(options, " %63[^=]=%63s%n", name, value, &used) == 2; options += used)
        krylsq_set_string(solver, name, value);
    krylsq_solve(solver, b, x);
    const krylsq_report report = *krylsq_solver_report(solver);
    krylsq_solver_free(solver);
    return report;
}

static void check_method(spread *s, const char *options, double tolerance)
{
    const double *b = s->b + s->rows.offset[rank];
    double serial[LONGEST], x[LONGEST], error = 0;
    const krylsq_report alone = solve(s->whole, s->b, serial, options, NULL),
                        together = solve(s->A, b, x, options, NULL);
    for (int j = 0; j < s->columns.count[rank] && together.status >= 0; j++)
        error = hypot(error, x[j] - serial[s->columns.offset[rank] + j]);
    expect(alone.status == KRYLSQ_OK && together.status == KRYLSQ_OK &&
               error <= tolerance * alone.solution_norm,
           "agrees with the serial solution", options);

    /* A fault on one rank, even the one without rows, reaches all. */
    bool reached = true;
    for (int nth = 1; nth <= 5; nth++) {
        s->products = 0;
        s->failing_product = rank == (ranks > 1) ? nth : 0;
        x[0] = 7;
        reached &= solve(s->A, b, x, options, NULL).status == KRYLSQ_ERROR_CALLBACK && x[0] == 7;
    }
    s->failing_product = 0;
    expect(reached, "a failed callback fails everywhere", options);
    expect(solve(s->A, b, x, options, stop_on_last_rank).status == KRYLSQ_STOPPED, "one monitor stops all",
           options);
    const double first = s->b[0];
    s->b[0] = NAN;
    expect(solve(s->A, b, x, options, NULL).status == KRYLSQ_ERROR_NOT_FINITE,
           "a NaN in one slice of b is refused everywhere", options);
    s->b[0] = first;
}

/* Ten more steps take at most twenty more sums. */
static void count_sums(spread *s, const char *method)
{
    int sums[2];
    bool ran = true;
    for (int k = 0; k < 2; k++) {
        char options[96];
        double x[LONGEST];
        snprintf(options, sizeof options, "%s tol=0 max-iter=%d", method, 5 + 10 * k);
        s->sums = 0;
        ran &= solve(s->A, s->b + s->rows.offset[rank], x, options, NULL).iterations == 5 + 10 * k;
        sums[k] = s->sums;
    }
    expect(ran && sums[1] - sums[0] <= 20, "at most two sums a step", method);
}

static void check_all(const char *name, const char *problem, const char *const *methods, double tolerance,
                      const char *const *counted)
{
    static spread s;
    open_problem(&s, name, problem);
    for (; *methods; methods++)
        check_method(&s, *methods, tolerance);
    for (; counted && *counted; counted++)
        count_sums(&s, *counted);
    krylsq_matrix_free(s.A);
    krylsq_matrix_free(s.whole);
}

#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})

int main(int argc, char **argv)
{
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    check_all("sparse", "rows=300 cols=90 cond=10 noise-level=0.5",
              LIST("method=ba-gmres tol=1e-12", "method=lsmr tol=1e-12", "method=lsqr tol=1e-12 damp=0.3",
                   "method=cgls tol=1e-12", "method=cr-ls tol=1e-12", "method=ab-gmres tol=1e-12",
                   "precond=none", "precond=none damp=0.5"),
              1e-9, LIST("method=ba-gmres", "method=cgls", "method=lsqr", "method=lsmr"));
    check_all("sparse", "rows=90 cols=300 cond=10",
              LIST("method=ab-gmres tol=1e-12", "precond=none damp=0.5"), 1e-9,
              LIST("method=ab-gmres stop=residual"));
    check_all("poisson", "size=7 noise-level=1",
              LIST("method=cg tol=1e-12", "method=cr tol=1e-12", "method=minres tol=1e-12", "precond=none"),
              1e-9, LIST("method=cg"));
    check_all("convection", "size=7 noise-level=1",
              LIST("method=gmres tol=1e-12", "method=gcr tol=1e-12", "method=bicg tol=1e-12",
                   "method=cgs tol=1e-12", "method=bicgstab tol=1e-12", "method=qmr tol=1e-12",
                   "precond=none"),
              1e-9, LIST("method=gmres"));
    check_all("shaw", "size=200 noise-level=1e-3",
              LIST("method=hybrid", "method=hybrid rule=gcv", "method=gmres rule=simplified-tikhonov",
                   "method=rrgmres rule=l-curve", "method=gmres rule=auto"),
              1e-6, NULL);
    check_all("deriv2", "rows=400 cols=300 noise-level=1e-6", LIST("method=hybrid"), 1e-4, NULL);
    if (rank == 0)
        printf("cases passed %d failed %d skipped 0\n", passed, failed);
    MPI_Finalize();
    return failed > 0;
}
