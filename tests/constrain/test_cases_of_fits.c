/* Small fits whose answers are known in closed form, each with a sweep of its family, in every storage. */
#include "support.h"

static const backend forms[] = {DENSE, CSR, CALLBACK, ROW_MAJOR, CSC};

typedef struct fit {
    mat A, b, w, lower, C, d; /* each may be absent */
    const char *options;
} fit;

static krylsq_solver *last_solver;

static outcome solve_fit(fit f, int form)
{
    const krylsq_matrix *A = as_matrix(f.A, forms[form]);
    last_solver = solver_for(A, f.options ? f.options : "");
    ck_assert_int_eq(krylsq_set_weights(last_solver, f.w.a ? reals(f.w) : NULL), KRYLSQ_OK);
    ck_assert_int_eq(krylsq_set_bounds(last_solver, f.lower.a ? reals(f.lower) : NULL, NULL), KRYLSQ_OK);
    if (f.C.a)
        ck_assert_int_eq(krylsq_set_equalities(last_solver, as_matrix(f.C, forms[form % 2]), reals(f.d)),
                         KRYLSQ_OK);
    return solve_with(last_solver, A, f.b);
}

/* It also holds the report to account. */
static void assert_answer(outcome result, mat x, double tolerance, const char *label)
{
    assert_solves(result, x, tolerance, label);
    ck_assert_msg(result.report.rank >= 0 && result.report.condition >= 1 &&
                      distance(result.x, x) <= 10 * result.report.error_estimate + DBL_EPSILON,
                  "%s: rank %d, condition %g, estimate %g", label, (int)result.report.rank,
                  result.report.condition, result.report.error_estimate);
}

static mat one_bound(int n, int j)
{
    const mat lower = zeros(n, 1);
    for (int k = 0; k < n; k++)
        lower.a[k] = k == j ? 0 : -INFINITY;
    return lower;
}

/* Such a kernel has full row rank also without any one column, so the residual is 0. */
START_TEST(free_unknowns_beside_a_bound_fit_exactly)
{
    for (int m = 4; m <= 16; m += 4)
        for (int n = 2 * m; n <= 6 * m; n += m)
            for (int sign = -1; sign <= 1; sign += 2) {
                const mat A = zeros(m, n), b = scaled(sign, ones(m));
                for (int k = 0; k < m * n; k++)
                    A.a[k] = exp(-pow(m * (k % m / (m - 1.0) - floor(k / (double)m) / (n - 1)), 2));
                const outcome result = solve_fit((fit){A, b, .lower = one_bound(n, n - 1)}, _i);
                for (int i = 0; i < m && sign < 0; i++) /* where the bound is active */
                    AT(A, i, n - 1) = 0;
                assert_answer(result, lapack_solution(A, b, NULL), 1e-12, text("%d x %d", m, n));
                ck_assert_double_le(result.report.residual_norm, 1e-13);
            }
}
END_TEST

/* The columns t, t + a, a, 1 span what t, a, 1 do, and t - t(1) does the same with better conditioning. */
START_TEST(a_bound_beside_lost_rank)
{
    const mat steps = column(6, NUMBERS(0, -18, -22, -17, -13, -1)), a = column(6, NUMBERS(3, 1, 2, 4, 5, 4));
    for (int digits = 0; digits <= 9; digits++)
        for (int sign = -1; sign <= 1; sign += 2) {
            const mat t = combined(1, steps, 2015 * pow(10, digits), ones(6)),
                      b = scaled(sign, column(6, NUMBERS(9, 2, 8, 1, 6, 3))),
                      basis = beside(t, beside(a, ones(6))),
                      best = creal(exact_solution(basis, b).a[2]) >= 0 ? beside(steps, beside(a, ones(6)))
                                                                       : beside(t, a);
            const outcome result =
                solve_fit((fit){beside(t, beside(combined(1, t, 1, a), beside(a, ones(6)))), b,
                                .lower = one_bound(4, 3)},
                          _i);
            const double least = norm(combined(1, b, -1, product(best, exact_solution(best, b))));
            ck_assert_msg(result.status == KRYLSQ_OK &&
                              fabs(result.report.residual_norm / least - 1) < 1e-13 * pow(10, digits + 2),
                          "1e%d: %s, residual %.9g for %.9g", digits, result.report.route,
                          result.report.residual_norm, least);
            ck_assert(digits > 0 || sign < 0 || fabs(least - 7.3887) < 1e-4);
        }
}
END_TEST

START_TEST(an_equality_beside_a_short_column)
{
    for (int digits = 1; digits <= 40; digits++) {
        const double e = (digits == 17 ? 6 : 1) * pow(10, -digits);
        const mat A = by_rows(1, 2, NUMBERS(1, e)), C = adjoint(ones(2));
        assert_answer(solve_fit((fit){A, column(1, NUMBERS(2)), .lower = zeros(2, 1), C, ones(1)}, _i),
                      column(2, NUMBERS(1, 0)), 1e-15, text("with bounds, %g", e));
        /* The equalities leave (t, 1 - 2t, t), and the fit is then that of one unknown. */
        const mat B = by_rows(4, 3, NUMBERS(1, 2, e, 2, 1, e, 1, 1, 3 * e, 3, 1, 2 * e)),
                  z = column(3, NUMBERS(1, -2, 1)), start = column(3, NUMBERS(0, 1, 0)),
                  t = lapack_solution(product(B, z), combined(1, ones(4), -1, product(B, start)), NULL);
        const outcome result =
            solve_fit((fit){B, ones(4), .C = by_rows(2, 3, NUMBERS(1, 1, 1, 0, 1, 2)), ones(2)}, _i);
        assert_answer(result, combined(1, start, t.a[0], z), 1e-14, text("without bounds, %g", e));
        ck_assert(digits != 15 || distance(result.x, scaled(1 / 11.0, column(3, NUMBERS(3, 5, 3)))) < 1e-14);
    }
}
END_TEST

/* The discrete spline through three points is the fit of the other columns to the middle one. */
START_TEST(equalities_with_a_b_of_zero)
{
    for (int half = 2; half <= 32; half *= 2)
        for (int exponent = -400; exponent <= 400; exponent += 400) {
            const int n = 2 * half + 1;
            const mat A = zeros(n - 2, n), C = zeros(3, n), d = column(3, NUMBERS(0, ldexp(1, exponent), 0));
            for (int i = 0; i < n - 2; i++)
                AT(A, i, i) = AT(A, i, i + 2) = 1, AT(A, i, i + 1) = -2;
            AT(C, 0, 0) = AT(C, 1, half) = AT(C, 2, n - 1) = 1;
            const mat held = product(adjoint(C), C),
                      x = exact_solution(above(product(A, combined(1, identity(n), -1, held)), C),
                                         above(scaled(-1, product(A, product(adjoint(C), d))), d));
            const outcome result = solve_fit((fit){A, zeros(n - 2, 1), .C = C, d}, _i);
            assert_answer(result, x, 1e-12, text("order %d", n));
            ck_assert(result.x.a[0] == 0 && result.x.a[n - 1] == 0);
            ck_assert(half > 2 || cabs(3 * result.x.a[1] / d.a[1] - 2) < 1e-15);
        }
}
END_TEST

/* The first row is light but for its last entry, whose unknown the unit row holds at 0. The others then solve
 * e (x + y) = 3 e and x - y = 1. */
START_TEST(a_held_column_hides_no_light_row)
{
    for (int exponent = 0; exponent <= 120; exponent += 4)
        for (int copies = 1; copies <= 2; copies++) {
            const double e = ldexp(1, -exponent);
            const mat A = by_rows(2, 3, NUMBERS(e, e, 1, 1, -1, 2)), row = by_rows(1, 3, NUMBERS(0, 0, -4));
            const outcome result =
                solve_fit((fit){A, column(2, NUMBERS(3 * e, 1)), .C = copies == 1 ? row : above(row, row),
                                zeros(copies, 1)},
                          _i);
            assert_answer(result, column(3, NUMBERS(2, 1, 0)), 1e-15, text("2^-%d", exponent));
            ck_assert_int_eq(result.report.rank, 3);
        }
}
END_TEST

START_TEST(unit_rows_that_cannot_hold_are_infeasible)
{
    const mat A = above(identity(3), adjoint(ones(3))), twice = by_rows(2, 3, NUMBERS(0, 1, 0, 0, 2, 0)),
              with_sum = above(identity(3), adjoint(ones(3)));
    const fit fits[] = {{A, ones(4), .C = twice, ones(2)},
                        {A, ones(4), .C = with_sum, ones(4)},
                        {A, ones(4), .lower = zeros(3, 1), twice, column(2, NUMBERS(-1, -2))}};
    for (int k = 0; k < LENGTH(fits); k++)
        ck_assert_int_eq(solve_fit(fits[k], _i).status, KRYLSQ_PRIMAL_INFEASIBLE);
    assert_answer(solve_fit((fit){A, ones(4), .C = with_sum, column(4, NUMBERS(1, -2, 4, 3))}, _i),
                  column(3, NUMBERS(1, -2, 4)), 1e-16, "every unknown held");
}
END_TEST

/* Columns c and c / 3, rounded to some decimals, differ by about that much. */
START_TEST(a_given_cut_off_below_the_root_of_eps)
{
    for (int m = 4; m <= 400; m *= 10)
        for (int decimals = 5; decimals <= 14; decimals++)
            for (int cuts = 0; cuts < 2; cuts++) {
                const mat A = zeros(m, 2);
                for (int i = 0; i < m; i++)
                    AT(A, i, 0) = 1 + i % 4,
                             AT(A, i, 1) = round((1 + i % 4) / 3.0 * pow(10, decimals)) / pow(10, decimals);
                const double rcond = pow(10, cuts ? 1 - decimals : fmax(-15.7, -2 - decimals));
                const outcome result =
                    solve_fit((fit){A, ones(m), .options = text("rank-tol=%g", rcond)}, _i);
                double *x = reals(ones(m));
                int32_t rank = 0;
                ck_assert_int_eq(krylsq_dlstsq(KRYLSQ_COLUMN_MAJOR, m, 2, 1, reals(A), m, x, m, rcond, &rank),
                                 KRYLSQ_OK);
                ck_assert_msg(result.status == KRYLSQ_OK && result.report.rank == 2 - cuts &&
                                  rank == 2 - cuts,
                              "%d rows, %d decimals, rcond %g: rank %d by %s, and %d", m, decimals, rcond,
                              (int)result.report.rank, result.report.route, rank);
                for (int k = 0; k < 2 * cuts; k++)
                    assert_near(k ? result.x : column(2, NUMBERS(x[0], x[1])), column(2, NUMBERS(0.3, 0.1)),
                                fmax(1e-15, pow(10, -decimals)), "truncated");
            }
}
END_TEST

START_TEST(no_column_of_b_hides_another)
{
    for (int degree = 2; degree <= 5; degree++)
        for (int m = 11; m <= 1001; m += 990)
            for (int count = 2; count <= 200; count *= 10) {
                const mat A = zeros(m, degree + 1), B = zeros(m, count);
                for (int i = 0; i < m; i++) {
                    for (int j = 0; j <= degree; j++)
                        AT(B, i, 0) += AT(A, i, j) = pow(1000.0 * i / (m - 1), j);
                    for (int c = 1; c < count; c++)
                        AT(B, i, c) = (i + c) % 2 ? 1 : -1;
                }
                krylsq_solver *solver = solver_for(as_matrix(A, forms[_i]), "");
                double *x = reals(zeros(A.n, count)), error = 0;
                ck_assert_int_eq(krylsq_solve_many(solver, KRYLSQ_COLUMN_MAJOR, count, reals(B), m, x, A.n),
                                 KRYLSQ_OK);
                for (int j = 0; j < A.n; j++)
                    error = hypot(error, (x[j] - 1) / sqrt(A.n));
                ck_assert_msg(error <= 10 * krylsq_solver_report(solver)->error_estimate &&
                                  (count > 2 || error < 1e-12),
                              "degree %d, %d rows, %d columns: error %g, estimate %g", degree, m, count,
                              error, krylsq_solver_report(solver)->error_estimate);
            }
}
END_TEST

/* The weighted means of t and b are 4/3 and 19/6, and the slope is (14/3) / (10/3). */
START_TEST(weights_round_no_product)
{
    for (int digits = 0; digits <= 12; digits++) {
        const double start = round(1.7 * pow(10, digits));
        const mat A = beside(column(3, NUMBERS(start, start + 1, start + 2)), ones(3));
        const outcome result =
            solve_fit((fit){A, column(3, NUMBERS(1, 3, 4)), .w = column(3, NUMBERS(1, 2, 3))}, _i);
        assert_answer(result, column(2, NUMBERS(1.4, 1.3 - 1.4 * start)), 1e-7, text("from %g", start));
        ck_assert(fabs(creal(result.x.a[0]) - 1.4) < 1e-9);
    }
}
END_TEST

START_TEST(a_short_column_in_a_dependency_has_no_error)
{
    const mat a = column(6, NUMBERS(1, 3, 2, 5, 1, 4)), other = column(6, NUMBERS(2, -1, 0, 1, 5, -3));
    for (int digits = 3; digits <= 13; digits++)
        for (int has_other = 0; has_other < 2; has_other++) {
            const mat t = combined(1.7 * pow(10, digits), ones(6), pow(10, digits - 3),
                                   column(6, NUMBERS(0, 1, 3, 4, 7, 9))),
                      dependent = beside(t, beside(combined(1, t, 1, a), a));
            double errors[4];
            ck_assert_int_eq(
                solve_fit(
                    (fit){has_other ? beside(dependent, other) : dependent, .b = random_mat(6, 1, false)}, _i)
                    .status,
                KRYLSQ_OK);
            ck_assert_int_eq(krylsq_solver_std_errors(last_solver, errors), KRYLSQ_OK);
            ck_assert_msg(isnan(errors[0]) && isnan(errors[1]) && isnan(errors[2]) &&
                              (!has_other || errors[3] > 0),
                          "1e%d: %g %g %g", digits, errors[0], errors[1], errors[2]);
        }
}
END_TEST

START_TEST(a_row_of_weight_0_holds_no_data)
{
    static const double junk[] = {NAN, -DBL_MAX, INFINITY};
    double a[] = {1, 0, 1, junk[_i], 0, 2, 1, junk[_i]}, b[] = {1, 2, 3, junk[_i]}, x[2] = {0}, errors[2];
    krylsq_matrix *A = NULL;
    ck_assert_int_eq(krylsq_matrix_dense(&A, KRYLSQ_COLUMN_MAJOR + KRYLSQ_MISSING_ROWS, 4, 2, a, 4),
                     KRYLSQ_OK);
    for (int kind = 0; kind < 4; kind++) {
        krylsq_solver *solver = solver_for(kind == 0 ? owned(A) : A, kind == 1   ? "method=lsqr tol=1e-14"
                                                                     : kind == 2 ? "method=svd"
                                                                                 : "");
        krylsq_set_bounds(solver, kind == 3 ? (double[]){0, 0} : NULL, NULL);
        krylsq_set_weights(solver, (double[]){1, 1, 1, 0});
        ck_assert_int_eq(krylsq_solve(solver, b, x), KRYLSQ_OK);
        assert_near(column(2, NUMBERS(x[0], x[1])), column(2, NUMBERS(13 / 9.0, 10 / 9.0)), 1e-14,
                    "without the row");
        /* The residual is 2/3, with one degree of freedom, and the inverse of AᵀA is [5 -1; -1 2] / 9. */
        ck_assert(kind > 0 || (krylsq_solver_std_errors(solver, errors) == KRYLSQ_OK &&
                               fabs(errors[0] - sqrt(20) / 9) < 1e-14));
        krylsq_set_weights(solver, (double[]){0, 1, 1, 1});
        if (!isfinite(junk[_i]))
            assert_error(krylsq_solve(solver, b, x), KRYLSQ_ERROR_NOT_FINITE, "A(4,1)");
    }
}
END_TEST

START_TEST(a_named_penalty_combines_with_damp)
{
    const mat b = column(4, NUMBERS(1, 3, 2, 5));
    assert_answer(solve_fit((fit){identity(4), b, .options = "penalty=second-difference damp=1"}, _i),
                  scaled(1 / 33.0, column(4, NUMBERS(38, 73, 103, 149))), 1e-15, "second differences");
    for (int exponent = -40; exponent <= 40; exponent += 4) {
        const mat L = by_rows(3, 4, NUMBERS(-1, 1, 0, 0, 0, -1, 1, 0, 0, 0, -1, 1));
        assert_answer(
            solve_fit((fit){identity(4), b,
                            .options = text("penalty=first-difference damp=%.17g", ldexp(1, exponent))},
                      _i),
            exact_solution(above(identity(4), scaled(ldexp(1, exponent), L)), above(b, zeros(3, 1))), 1e-12,
            text("2^%d", exponent));
    }
}
END_TEST

/* LAPACK's tests allow ‖b - A x‖₁ ≤ 30 max(m, n) ‖A‖₁ ‖x‖₁ eps / 2; a few eps is what its drivers reach. */
START_TEST(a_tiny_matrix_of_rank_1_fits_to_a_few_eps)
{
    double a[] = {0.2987087080731696, -0.9542055295845514, 0.004862489956914023, -0.015532907742683452},
           b[] = {0.15173494462546175, -0.48470740651241895};
    for (int draw = 0; draw < 20000; draw++) {
        double x[] = {b[0], b[1]};
        int32_t rank = 0;
        ck_assert_int_eq(krylsq_dlstsq(KRYLSQ_COLUMN_MAJOR, 2, 2, 1, a, 2, x, 2, _i ? -1 : 1e-12, &rank),
                         KRYLSQ_OK);
        const double residual = (double)(fabsl(b[0] - (long double)a[0] * x[0] - (long double)a[2] * x[1]) +
                                         fabsl(b[1] - (long double)a[1] * x[0] - (long double)a[3] * x[1])),
                     size =
                         fmax(fabs(a[0]) + fabs(a[1]), fabs(a[2]) + fabs(a[3])) * (fabs(x[0]) + fabs(x[1]));
        ck_assert_msg(rank == 1 && residual <= 4 * DBL_EPSILON * size, "draw %d: rank %d, %g eps", draw, rank,
                      residual / size / DBL_EPSILON);
        const double u[] = {uniform(), uniform()},
                     v[] = {uniform(), uniform() * pow(10, -2 * fabs(uniform()))}, along = uniform();
        for (int k = 0; k < 4; k++)
            a[k] = u[k % 2] * v[k / 2], b[k % 2] = along * u[k % 2];
    }
}
END_TEST

/* A = L R, with whole numbers and powers of two. Its shortest x is that of R x = L⁺b. */
START_TEST(a_wide_matrix_in_extreme_units_is_solved_or_says_so)
{
    int solved = 0;
    for (int draw = 0; draw < 1500; draw++) {
        const mat L = zeros(4, 3), R = zeros(3, 12), b = random_mat(4, 1, false);
        for (int k = 0; k < 12; k++)
            L.a[k] = k % 5 == 0 ? 20 : round(9 * uniform());
        for (int j = 0; j < 12; j++) {
            const double unit = ldexp(1, (int)(64 * uniform()));
            for (int i = 0; i < 3; i++)
                AT(R, i, j) = unit * ldexp(i == j            ? 40
                                           : uniform() > 0.2 ? 0
                                                             : round(9 * uniform()),
                                           -(draw % 13) * i);
        }
        const outcome result = solve_fit((fit){product(L, R), .b = b}, _i);
        const double error = distance(result.x, exact_solution(R, exact_solution(L, b)));
        solved += result.status == KRYLSQ_OK && error < 1e-6;
        ck_assert_msg(result.status > 0 || (result.status == KRYLSQ_OK &&
                                            error <= fmin(20, 10 * result.report.error_estimate + 1e-15)),
                      "draw %d: error %g, estimate %g, by %s", draw, error, result.report.error_estimate,
                      result.report.route);
    }
    ck_assert_int_ge(solved, 1400);
}
END_TEST

void register_tests(void)
{
    add_test(free_unknowns_beside_a_bound_fit_exactly, LENGTH(forms));
    add_test(a_bound_beside_lost_rank, LENGTH(forms));
    add_test(an_equality_beside_a_short_column, LENGTH(forms));
    add_test(equalities_with_a_b_of_zero, LENGTH(forms));
    add_test(a_held_column_hides_no_light_row, LENGTH(forms));
    add_test(unit_rows_that_cannot_hold_are_infeasible, LENGTH(forms));
    add_test(a_given_cut_off_below_the_root_of_eps, LENGTH(forms));
    add_test(no_column_of_b_hides_another, LENGTH(forms));
    add_test(weights_round_no_product, LENGTH(forms));
    add_test(a_short_column_in_a_dependency_has_no_error, LENGTH(forms));
    add_test(a_row_of_weight_0_holds_no_data, 3);
    add_test(a_named_penalty_combines_with_damp, LENGTH(forms));
    add_test(a_tiny_matrix_of_rank_1_fits_to_a_few_eps, 2);
    add_test(a_wide_matrix_in_extreme_units_is_solved_or_says_so, 2);
}
