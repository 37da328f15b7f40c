/* Callbacks whose adjoint is false, or whose products are less exact than doubles. */
#include "support.h"

/* The tall difference operator of n + 1 rows, whose subdiagonal is -1/2, times 2^exponent. */
typedef struct differences {
    int64_t n;
    int exponent;
    double scale, last_scale; /* of the adjoint, and of its last entry alone */
    int step; /* from an entry to the one that its column shares: 1, or -1 if it is not transposed */
} differences;

static int apply_differences(void *context, const double *x, double *y)
{
    const differences *d = context;
    const double unit = ldexp(1, d->exponent);
    for (int64_t i = 0; i <= d->n; i++)
        y[i] = unit * ((i < d->n ? x[i] : 0) - (i > 0 ? x[i - 1] / 2 : 0));
    return 0;
}

static int apply_differences_adjoint(void *context, const double *y, double *x)
{
    const differences *d = context;
    const double unit = d->scale * ldexp(1, d->exponent);
    for (int64_t j = 0; j < d->n; j++)
        x[j] = unit * (y[j] - (j + d->step >= 0 ? y[j + d->step] : 0) / 2);
    x[d->n - 1] *= d->last_scale;
    return 0;
}

static krylsq_matrix *differences_of(differences *d)
{
    krylsq_matrix *A = NULL;
    ck_assert_int_eq(
        krylsq_matrix_callback(&A, d->n + 1, d->n, apply_differences, apply_differences_adjoint, d), 0);
    return owned(A);
}

START_TEST(a_false_adjoint_is_refused_at_any_size)
{
    static const int sizes[] = {1, 2, 30, 3000, 300000};
    static const char *const settings[] = {"",          "damp=1",       "method=lsqr", "method=ba-gmres",
                                           "rule=auto", "method=gelsd", "tol=1e-4"};
    const int n = sizes[_i];
    const differences faults[] = {{n, 0, -1, 1, 1}, {n, 500, 2, 1, 1}, {n, -500, 1.01, 1, 1},
                                  {n, 0, 0, 1, 1},  {n, 0, 1, 1, -1},  {n, 0, 1, 0, 1}};
    const mat b = ones(n + 1);
    for (int k = 0; k < LENGTH(faults); k++) {
        differences d = faults[k];
        assert_refused(solve_on(differences_of(&d), b, settings[(k + _i) % LENGTH(settings)]),
                       KRYLSQ_ERROR_CALLBACK, "not the adjoint");
    }
    differences right = {n, 0, 1, 1, 1};
    krylsq_matrix *A = differences_of(&right);
    assert_solves(solve_on(A, applied(A, KRYLSQ_PLAIN, ones(n)), "tol=1e-12"), ones(n), 1e-10,
                  "the true adjoint");
}
END_TEST

static int apply_real_part_of_adjoint(void *context, const number *y, number *x)
{
    apply_mat_adjoint_z(context, y, x);
    for (int j = 0; j < ((mat *)context)->n; j++)
        x[j] = creal(x[j]);
    return 0;
}

static int apply_plain_transpose(void *context, const number *y, number *x)
{
    const mat M = *(mat *)context;
    for (int j = 0; j < M.n; j++) {
        x[j] = 0;
        for (int i = 0; i < M.m; i++)
            x[j] += AT(M, i, j) * y[i];
    }
    return 0;
}

START_TEST(a_complex_adjoint_must_be_whole_and_conjugated)
{
    krylsq_matrix *A = NULL;
    const int m = _i < 2 ? 9 : 3;
    krylsq_matrix_callback_z(&A, m, 5, apply_mat_z,
                             _i % 2 ? apply_real_part_of_adjoint : apply_plain_transpose,
                             keep(random_mat(m, 5, true)));
    assert_refused(solve_on(owned(A), random_mat(m, 1, true), ""), KRYLSQ_ERROR_CALLBACK, "imaginary parts");
}
END_TEST

/* B = 2 Aᴴ gives the same solution, and a square method does not use the adjoint. */
START_TEST(what_is_not_used_as_the_adjoint_is_not_checked)
{
    differences d = {20, 0, 2, 1, 1};
    krylsq_matrix *A = differences_of(&d), *square = NULL;
    krylsq_solver *solver = solver_for(A, "tol=1e-12");
    krylsq_set_mapping(solver, apply_differences_adjoint, &d);
    assert_solves(solve_with(solver, A, applied(A, KRYLSQ_PLAIN, ones(20))), ones(20), 1e-10, "a mapping");

    const mat M = conditioned(6, 6, 6, 10, false), b = product(M, ones(6));
    krylsq_matrix_callback(&square, 6, 6, apply_mat, apply_mat, keep(M));
    solver = solver_for(owned(square), "method=gmres tol=1e-12");
    assert_solves(solve_with(solver, square, b), ones(6), 1e-10, "gmres");
    krylsq_set_string(solver, "stop", "normal");
    assert_refused(solve_with(solver, square, b), KRYLSQ_ERROR_CALLBACK, "not the adjoint");
}
END_TEST

START_TEST(a_close_adjoint_counts_in_the_estimate)
{
    differences d = {2000, 0, 1 + 1e-7, 1, 1};
    const outcome found = solve_on(differences_of(&d), random_mat(2001, 1, false), "damp=1");
    ck_assert(found.status == KRYLSQ_OK && found.report.error_estimate > 1e-8 &&
              found.report.error_estimate < 1e-4);
}
END_TEST

static void multiply_in_single(const mat *M, bool adjoint, const double *x, double *y)
{
    for (int i = 0; i < (adjoint ? M->n : M->m); i++) {
        volatile float sum = 0;
        for (int j = 0; j < (adjoint ? M->m : M->n); j++)
            sum += (float)creal(adjoint ? AT(*M, j, i) : AT(*M, i, j)) * (float)x[j];
        y[i] = sum;
    }
}

static int apply_single(void *context, const double *x, double *y)
{
    multiply_in_single(context, false, x, y);
    return 0;
}

static int apply_single_adjoint(void *context, const double *y, double *x)
{
    multiply_in_single(context, true, y, x);
    return 0;
}

/* A narrow Gaussian blur, the differences on a ring, and every level of two factors. The last two lose rank.
 */
static mat structured(int kind, int m, int n)
{
    const mat M = zeros(m, n);
    const int shorter = m < n ? m : n;
    for (int i = 0; i < m; i++)
        for (int j = 0; j < n; j++)
            AT(M, i, j) = kind == 0   ? exp(-pow(shorter * (i / (m - 1.0) - j / (n - 1.0)), 2))
                          : kind == 1 ? (j == i % n) - (j == (i + 1) % n)
                                      : (j == i % 4) + (j == 4 + i / 3 % (n - 4));
    return M;
}

static outcome solve_with_feature(krylsq_matrix *A, mat b, int feature, const char *memory)
{
    const int n = (int)krylsq_matrix_info(A)->columns;
    double *w = scratch((size_t)b.m * sizeof *w);
    krylsq_solver *solver = solver_for(A, text("%s %s", memory,
                                               feature == 1   ? "damp=0.1"
                                               : feature == 2 ? "damp=0.3 penalty=first-difference"
                                                              : ""));
    for (int i = 0; i < b.m; i++)
        w[i] = i % 5;
    if (feature == 3)
        krylsq_set_weights(solver, w);
    if (feature == 4)
        krylsq_set_equalities(solver, as_matrix(adjoint(ones(n)), DENSE), (const double[]){1});
    if (feature == 5)
        krylsq_set_bounds(solver, reals(zeros(n, 1)), NULL);
    return solve_with(solver, A, b);
}

/* The law of storage, for an operator in single precision: with room to store it, and without. */
START_TEST(single_products_give_the_stored_answer_within_their_estimate)
{
    static const int shapes[][2] = {{60, 24}, {40, 40}, {20, 50}};
    const int m = shapes[_i % 3][0], n = shapes[_i % 3][1];
    const mat M = structured(_i / 3, m, n),
              b = combined(1, product(M, random_mat(n, 1, false)), 0.01, random_mat(m, 1, false));
    krylsq_matrix *A = NULL;
    krylsq_matrix_callback(&A, m, n, apply_single, apply_single_adjoint, keep(M));
    owned(A);
    for (int feature = 0; feature < 6; feature++) {
        const outcome stored = solve_with_feature(as_matrix(M, DENSE), b, feature, "");
        for (int is_tight = 0; is_tight < 1 + (feature < 5); is_tight++) {
            const outcome found =
                solve_with_feature(A, b, feature, is_tight ? text("memory-limit=%d", 24 * m * n) : "");
            const char *label = text("feature %d, %s", feature, is_tight ? "by products" : "with room");
            assert_solves(found, stored.x, fmin(1e-3, 10 * found.report.error_estimate), label);
        }
    }
}
END_TEST

void register_tests(void)
{
    add_test(a_false_adjoint_is_refused_at_any_size, 5);
    add_test(a_complex_adjoint_must_be_whole_and_conjugated, 4);
    add_test(what_is_not_used_as_the_adjoint_is_not_checked, 1);
    add_test(a_close_adjoint_counts_in_the_estimate, 1);
    add_test(single_products_give_the_stored_answer_within_their_estimate, 9);
}
