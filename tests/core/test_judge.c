/* The judge's own table, and that no path gets past it. The linker routes the library's calls of the judge,
 * and of two stages that propose an x, through this file. */
#include "constrain/active_set.h"
#include "constrain/minimum.h"

/* The tests' helpers use some of the library's internal names. */
#define norm norm_of_mat
#include "support.h"

static enum { NOTHING, VETO, FREE_UNKNOWN, EQUALITY, ACTIVE_SET } spoiled;
static double size_of_error;

verdict real_judge(const evidence *e) LINK_NAME("__real_krylsq_i_judge");
verdict wrapped_judge(const evidence *e) LINK_NAME("__wrap_krylsq_i_judge");
int real_minimize(face *f, fit_columns c, minimiser which) LINK_NAME("__real_krylsq_d_minimize_on_face");
int wrapped_minimize(face *f, fit_columns c, minimiser which) LINK_NAME("__wrap_krylsq_d_minimize_on_face");
int real_propose(const reduced *p, box bounds, arena *work, const double *b, double *x, int64_t limit,
                 int64_t *steps) LINK_NAME("__real_krylsq_i_solve_active_set");
int wrapped_propose(const reduced *p, box bounds, arena *work, const double *b, double *x, int64_t limit,
                    int64_t *steps) LINK_NAME("__wrap_krylsq_i_solve_active_set");

verdict wrapped_judge(const evidence *e)
{
    return spoiled == VETO ? MISFITS : real_judge(e);
}

/* A move along (1, -1, 0, …) keeps a sum as it is. */
int wrapped_minimize(face *f, fit_columns c, minimiser which)
{
    const int status = real_minimize(f, c, which);
    if ((spoiled == FREE_UNKNOWN || spoiled == EQUALITY) && f->free.count >= 2) {
        c.X.at[selected(f->free, 0)] += size_of_error;
        c.X.at[selected(f->free, 1)] -= spoiled == FREE_UNKNOWN ? size_of_error : 0;
    }
    return status;
}

int wrapped_propose(const reduced *p, box bounds, arena *work, const double *b, double *x, int64_t limit,
                    int64_t *steps)
{
    return spoiled == ACTIVE_SET ? KRYLSQ_OK : real_propose(p, bounds, work, b, x, limit, steps);
}

START_TEST(the_verdict_follows_the_table)
{
    static const struct {
        evidence e;
        verdict expected;
    } rows[] = {{{0}, ACCEPTED},
                {{1e-15, 1e-15, 0, 1, 1, 1}, ACCEPTED},
                {{.misfit = 2e-15, .allowed = 1e-15}, MISFITS},
                {{.misfit = NAN, .allowed = INFINITY}, MISFITS},
                {{.allowed = NAN}, MISFITS},
                {{.loss = 1.01}, MISFITS},
                {{.loss = NAN}, MISFITS},
                {{.outside = DBL_MIN}, BREAKS_BOUND},
                {{.outside = NAN}, BREAKS_BOUND},
                {{.equality = 1.01}, BREAKS_EQUALITY},
                {{.equality = NAN}, BREAKS_EQUALITY},
                {{.multiplier = 1.01}, WRONG_ACTIVE_SET},
                {{.multiplier = NAN}, WRONG_ACTIVE_SET}};
    for (int k = 0; k < LENGTH(rows); k++)
        ck_assert_msg(judge(&rows[k].e) == rows[k].expected, "row %d", k);
}
END_TEST

START_TEST(no_method_succeeds_without_the_judge)
{
    static const char *const settings[] = {"",
                                           "tol=1e-6",
                                           "damp=1",
                                           "precond=sketch",
                                           "precond=diag",
                                           "method=cgls",
                                           "method=lsqr",
                                           "method=lsmr",
                                           "method=ab-gmres",
                                           "method=ba-gmres",
                                           "method=cr-ls",
                                           "method=qr",
                                           "method=qr2",
                                           "method=qr3",
                                           "method=svd",
                                           "method=tikhonov damp=1",
                                           "method=tikhonov damp=1 penalty=first-difference",
                                           "method=hybrid damp=1",
                                           "damp=1 penalty=second-difference",
                                           "method=svd noise=3",
                                           "method=cg",
                                           "method=cr",
                                           "method=minres",
                                           "method=bicg",
                                           "method=cgs",
                                           "method=bicgstab",
                                           "method=qmr",
                                           "method=gcr",
                                           "method=gmres",
                                           "method=rrgmres"};
    enum { FIRST_SQUARE = 20 };
    const mat shapes[] = {positive_definite(12, 10, false), conditioned(12, 12, 12, 10, false),
                          conditioned(20, 8, 8, 1e9, false), conditioned(20, 8, 5, 10, false),
                          conditioned(8, 20, 8, 10, false)};
    for (int shape = 0; shape < LENGTH(shapes); shape++)
        for (int k = 0; k < (shape == 0 ? LENGTH(settings) : FIRST_SQUARE); k++) {
            const mat b = product(shapes[shape], scaled(100, random_mat(shapes[shape].n, 1, false)));
            spoiled = VETO;
            const outcome vetoed = solve(shapes[shape], _i, b, settings[k]);
            spoiled = NOTHING;
            ck_assert_msg(vetoed.status != KRYLSQ_OK, "shape %d, %s: %s", shape, settings[k],
                          vetoed.report.route);
            ck_assert_msg(shape > 0 || _i != DENSE ||
                              solve(shapes[shape], _i, b, settings[k]).status == KRYLSQ_OK,
                          "%s", settings[k]);
        }
}
END_TEST

START_TEST(no_call_shaped_like_lapack_succeeds_without_it)
{
    enum { COUNT = 16, SIDE = 8 };
    const int m = _i % 3 == 1 ? 3 : SIDE, n = _i % 3 == 0 ? 3 : SIDE, columns = _i < 3 ? 1 : 20;
    const double *a = reals(conditioned(m, n, m < n ? m : n, 2, false));
    int32_t statuses[COUNT];
    for (spoiled = NOTHING; spoiled <= VETO; spoiled++) {
        double *b = reals(random_mat(SIDE * columns, COUNT, false));
        ck_assert((krylsq_dlstsq(KRYLSQ_COLUMN_MAJOR, m, n, columns, a, m, b, SIDE, -1, NULL) == KRYLSQ_OK) ==
                  (spoiled == NOTHING));
        krylsq_dlstsq_batch(KRYLSQ_COLUMN_MAJOR, m, n, columns, a, m, 0, b, SIDE, (int64_t)SIDE * columns, -1,
                            COUNT, NULL, statuses);
        for (int k = 0; k < COUNT; k++)
            ck_assert((statuses[k] == KRYLSQ_OK) == (spoiled == NOTHING));
    }
    spoiled = NOTHING;
}
END_TEST

typedef struct rows_of_fit {
    const krylsq_matrix *A;
    const double *b;
} rows_of_fit;

static int add_rows(void *context, krylsq_stream *stream)
{
    const rows_of_fit *rows = context;
    return krylsq_stream_add(stream, rows->A, rows->b, krylsq_matrix_info(rows->A)->rows, NULL, NULL);
}

static int sum_of_one_rank(void *context, double *values, int64_t count)
{
    (void)context, (void)values, (void)count;
    return 0;
}

/* A stream, a replayed one, and stored rows on a rank. */
START_TEST(no_fit_in_pieces_succeeds_without_it)
{
    const mat A = conditioned(200, 6, _i < 6 ? 6 : 4, _i < 3 ? 10 : 1e9, false);
    krylsq_matrix *stored = as_matrix(A, DENSE);
    rows_of_fit rows = {stored, reals(random_mat(A.m, 1, false))};
    krylsq_stream *stream = NULL;
    double x[6];
    ck_assert(!krylsq_stream_new(&stream, A.n, 1) && !add_rows(&rows, stream));
    krylsq_stream_set_replay(stream, _i % 3 == 1 ? add_rows : NULL, &rows);
    if (_i % 3 == 2)
        krylsq_matrix_distribute(stored, 0, 1, sum_of_one_rank, NULL);
    for (spoiled = NOTHING; spoiled <= VETO; spoiled++) {
        krylsq_solver *solver = NULL;
        ck_assert(
            !(_i % 3 == 2 ? krylsq_solver_new(&solver, stored) : krylsq_solver_for_stream(&solver, stream)));
        const int status =
            _i % 3 == 2 ? krylsq_solve(solver, rows.b, x) : krylsq_solve_stream(solver, 0, 1, x);
        ck_assert_msg((status == KRYLSQ_OK) == (spoiled == NOTHING), "%s",
                      krylsq_solver_report(solver)->route);
        krylsq_solver_free(solver);
    }
    spoiled = NOTHING;
    krylsq_stream_free(stream);
}
END_TEST

/* Bounds, a sum, or both; the bounds may be posed as inequalities. A spoiled x must fail; from a wrong active
 * set the solve must go on to the right one. */
START_TEST(spoiled_constrained_answers_are_rejected)
{
    const int n = _i == 9 ? 520 : 8, parts = 1 + _i / 3 % 3;
    const mat A = combined(1, thinned(random_mat(2 * n, n, false), 4.0 / n), 3,
                           above(identity(n), zeros(n, n))),
              b = product(A, combined(0.3, ones(n), 1, random_mat(n, 1, false)));
    const krylsq_matrix *stored = as_matrix(A, _i < 9 ? _i % 3 : CSR);
    krylsq_solver *solver = solver_for(stored, "max-iter=300");
    if (_i > 9)
        krylsq_set_inequalities(solver, as_matrix(scaled(3, identity(n)), _i % 2), reals(zeros(n, 1)));
    else
        krylsq_set_bounds(solver, parts & 1 ? reals(zeros(n, 1)) : NULL, NULL);
    krylsq_set_equalities(solver, parts & 2 ? as_matrix(adjoint(ones(n)), DENSE) : NULL, (double[]){n / 2.0});
    const outcome right = solve_with(solver, stored, b);
    ck_assert_msg(right.status == KRYLSQ_OK, "%s", right.message);
    for (spoiled = VETO; spoiled <= ACTIVE_SET; spoiled++)
        for (int digits = 3; digits <= 7; digits += 4) {
            size_of_error = pow(10, -digits);
            const outcome result = solve_with(solver, stored, b);
            if (spoiled == ACTIVE_SET)
                assert_solves(result, right.x, 1e-13, "from a wrong active set");
            else
                ck_assert_msg(result.status > 0 && result.status != KRYLSQ_PRIMAL_INFEASIBLE,
                              "spoiled %d by 1e-%d: %s", spoiled, digits, krylsq_status_name(result.status));
        }
    spoiled = NOTHING;
}
END_TEST

void register_tests(void)
{
    add_test(the_verdict_follows_the_table, 1);
    add_test(no_method_succeeds_without_the_judge, 3);
    add_test(no_call_shaped_like_lapack_succeeds_without_it, 6);
    add_test(no_fit_in_pieces_succeeds_without_it, 9);
    add_test(spoiled_constrained_answers_are_rejected, 13);
}
