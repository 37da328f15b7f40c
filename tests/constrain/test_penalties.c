/* Rules with a sparse penalty, undamped unknowns, and standard errors with equalities or a penalty. */
#include "fits.h"

static mat noisy_wave(int n, double periods, double noise, bool is_complex)
{
    const mat y = scaled(noise, random_mat(n, 1, is_complex));
    for (int i = 0; i < n; i++)
        y.a[i] += sin(2 * acos(-1) * periods * i / n);
    return y;
}

static outcome smooth(mat A, backend how, mat L, mat y, const double *weights, const char *options)
{
    const krylsq_matrix *stored = as_matrix(A, how);
    krylsq_solver *solver = solver_for(stored, options);
    krylsq_set_penalty(solver, L.a ? as_matrix(L, CSR) : NULL);
    krylsq_set_weights(solver, weights);
    return solve_with(solver, stored, y);
}

/* A dense A has its generalised SVD, which shares nothing with the sparse factors. The penalties are a named
 * band, a periodic one that is no band, and a band in extreme units with weights and gaps; then one is
 * complex. */
START_TEST(sparse_rules_agree_with_dense_ones)
{
    enum { N = 260 };
    const int kind = _i / 2;
    const mat A = identity(N), w = ones(N), y = noisy_wave(N, 3, 0.2, kind == 3), wrapped = zeros(2, N);
    AT(wrapped, 0, N - 2) = AT(wrapped, 0, 0) = AT(wrapped, 1, N - 1) = AT(wrapped, 1, 1) = 1;
    AT(wrapped, 0, N - 1) = AT(wrapped, 1, 0) = -2;
    for (int i = 0; i < N && kind == 2; i++)
        w.a[i] = i % 50 < 7 ? 0 : 1 + i % 3;
    const mat L = kind == 1   ? above(differences(N, 2), wrapped)
                  : kind == 2 ? scaled(1e40, differences(N, 4))
                              : (mat){0};
    const char *options = text("%s%s",
                               _i % 2 ? kind == 2   ? "noise=2.6"
                                        : kind == 3 ? "noise=2.7"
                                                    : "noise=1.9"
                                      : "rule=gcv",
                               L.a ? "" : " penalty=second-difference");
    const outcome dense = smooth(A, DENSE, L, y, kind == 2 ? reals(w) : NULL, options),
                  sparse = smooth(A, CSR, L, y, kind == 2 ? reals(w) : NULL, options);
    ck_assert_msg(dense.status == KRYLSQ_OK && strcmp(sparse.report.method, "tikhonov") != 0, "%s",
                  dense.message);
    assert_solves(sparse, dense.x, 1e-5, options);
    ck_assert_double_eq_tol(sparse.report.parameter / dense.report.parameter, 1, 1e-3);
}
END_TEST

/* These two are found on a grid, which is coarse beside a flat minimum. */
START_TEST(sparse_heuristics_are_near_the_dense_ones)
{
    enum { N = 260 };
    const char *options =
        _i ? "penalty=second-difference rule=l-curve" : "penalty=second-difference rule=quasi-optimal";
    const mat y = noisy_wave(N, 3, 0.2, false);
    const outcome dense = solve(identity(N), DENSE, y, options), sparse = solve(identity(N), CSR, y, options);
    ck_assert(dense.status == KRYLSQ_OK && sparse.status == KRYLSQ_OK);
    ck_assert_double_le(fabs(log2(sparse.report.parameter / dense.report.parameter)), 1);
}
END_TEST

/* A scan finds the best λ. */
START_TEST(rule_auto_smooths_well_without_singular_values)
{
    enum { N = 2000 };
    const krylsq_matrix *A = band_of_differences(N, 0);
    const mat truth = noisy_wave(N, 5, 0, false), y = noisy_wave(N, 5, pow(10, -_i), false);
    double best = INFINITY;
    for (int k = 0; k < 12; k++)
        best = fmin(
            best, distance(solve_on(A, y, text("penalty=second-difference damp=%g", ldexp(4, k))).x, truth));
    const outcome result = solve_on(A, y, "penalty=second-difference rule=auto");
    assert_solves(result, truth, 1.3 * best, "auto");
    ck_assert_double_eq_tol(result.report.noise / norm(combined(1, y, -1, truth)), 1, 0.02);
}
END_TEST

/* No dense copy would fit, and the Gram matrix would have lost the identity. A line has no second
 * differences. */
START_TEST(a_long_series_is_smoothed_in_its_band)
{
    enum { N = 100000 };
    const krylsq_matrix *A = band_of_differences(N, 0);
    const mat line = zeros(N, 1), y = noisy_wave(N, 1, 0.2, false);
    assert_solves(solve_on(A, y, "penalty=second-difference rule=gcv memory-limit=1e8"),
                  noisy_wave(N, 1, 0, false), 5e-3, "gcv");
    for (int i = 0; i < N; i++)
        line.a[i] = 3 * i - 7;
    const outcome stiff = solve_on(A, line, "penalty=second-difference damp=3e11");
    assert_solves(stiff, line, 1e-12, stiff.report.route);
    ck_assert_int_eq(stiff.report.rank, N);
    ck_assert_int_eq(solve_on(A, y, "penalty=second-difference noise=1e-300").status, KRYLSQ_NOISE_UNREACHED);
}
END_TEST

/* Ridge regression on centred columns has the same slopes, and a shift of b goes into the intercept alone. */
START_TEST(an_undamped_intercept_gives_ridge_regression)
{
    const int m = _i < 3 ? 30 : 6, n = 8;
    const mat X = combined(1, random_mat(m, n, false), 5, product(ones(m), adjoint(ones(n)))),
              y = random_mat(m, 1, false),
              centring = combined(1, identity(m), -1.0 / m, product(ones(m), adjoint(ones(m)))),
              slopes = lapack_solution(above(product(centring, X), scaled(2, identity(n))),
                                       above(y, zeros(n, 1)), NULL),
              intercept = scaled(1.0 / m, product(adjoint(ones(m)), combined(1, y, -1, product(X, slopes))));
    const krylsq_matrix *A = as_matrix(beside(ones(m), X), _i % 3);
    krylsq_solver *solver = solver_for(A, "");
    assert_error(krylsq_set_undamped(solver, 1, (int64_t[]){n + 1}), KRYLSQ_ERROR_ARGUMENT,
                 "names no unknown");
    ck_assert_int_eq(krylsq_set_undamped(solver, 1, (int64_t[]){0}), KRYLSQ_OK);
    assert_refused(solve_with(solver, A, y), KRYLSQ_ERROR_UNSUPPORTED, "need damp or a rule");
    krylsq_set_real(solver, "damp", 2);
    assert_solves(solve_with(solver, A, y), above(intercept, slopes), 1e-13, "ridge");
    krylsq_set_string(solver, "damp", NULL);
    krylsq_set_string(solver, "rule", "gcv");
    const mat b = combined(1, product(X, ones(n)), 0.5, y), plain = solve_with(solver, A, b).x;
    plain.a[0] += 1000;
    assert_solves(solve_with(solver, A, combined(1, b, 1000, ones(m))), plain, 1e-6, "shifted");
}
END_TEST

static mat leading_block(mat M, int n)
{
    const mat block = zeros(n, n);
    for (int j = 0; j < n; j++)
        memcpy(&AT(block, 0, j), &AT(M, 0, j), n * sizeof(number));
    return block;
}

/* The covariance is σ² times the leading block of the inverse of [AᴴA + λ²LᴴL, Cᴴ; C, 0]. */
START_TEST(errors_with_equalities_and_penalties_follow_their_formula)
{
    static const struct {
        int m, n, equalities, order;
        double damp;
    } fits[] = {{20, 6, 2, 0, 0}, {20, 6, 0, 0, 0.5}, {5, 9, 0, 0, 0.5},   {5, 9, 0, 2, 0.5},
                {20, 6, 3, 1, 2}, {7, 9, 3, 0, 0},    {260, 200, 20, 2, 3}};
    const int k = _i / 6, m = fits[k].m, n = fits[k].n, p = fits[k].equalities;
    const bool is_complex = _i % 2;
    const mat A = thinned(random_mat(m, n, is_complex), n > 100 ? 0.02 : 1), b = random_mat(m, 1, is_complex),
              C = p > 0 ? above(adjoint(column_at(identity(n), 2)), random_mat(p - 1, n, is_complex))
                        : zeros(0, n),
              S = above(A, scaled(fits[k].damp, differences(n, fits[k].order))),
              Z = leading_block(
                  inverse(above(beside(product(adjoint(S), S), adjoint(C)), beside(C, zeros(p, p)))), n),
              hat = product(A, product(Z, adjoint(A))), found = zeros(n, n);
    const krylsq_matrix *stored = as_matrix(A, _i / 2 % 3);
    krylsq_solver *solver = solver_for(stored, text("damp=%g%s", fits[k].damp,
                                                    fits[k].order == 0   ? ""
                                                    : fits[k].order == 1 ? " penalty=first-difference"
                                                                         : " penalty=second-difference"));
    double freedom = m, *errors = reals(ones(n)), *real = reals(found);
    for (int i = 0; i < m; i++)
        freedom -= creal(AT(hat, i, i));
    if (is_complex)
        krylsq_set_equalities_z(solver, p > 0 ? as_matrix(C, DENSE) : NULL, ones(p).a);
    else
        krylsq_set_equalities(solver, p > 0 ? as_matrix(C, CSR) : NULL, reals(ones(p)));
    const outcome result = solve_with(solver, stored, b);
    const double variance = pow(result.report.residual_norm, 2) / freedom;
    ck_assert_int_eq(result.report.degrees_of_freedom, fits[k].damp > 0 ? -1 : m - n + p);
    ck_assert_int_eq(krylsq_solver_std_errors(solver, errors), KRYLSQ_OK);
    ck_assert_int_eq(is_complex ? krylsq_solver_covariance_z(solver, n, NULL, found.a, n)
                                : krylsq_solver_covariance(solver, n, NULL, real, n),
                     KRYLSQ_OK);
    for (int q = 0; q < n * n && !is_complex; q++)
        found.a[q] = real[q];
    assert_near(found, scaled(variance, Z), 1e-10, "covariance");
    ck_assert_double_eq_tol(pow(krylsq_solver_report(solver)->residual_sd, 2), variance, 1e-10 * variance);
    for (int j = 0; j < n; j++)
        ck_assert_double_eq_tol(errors[j] * errors[j], variance * creal(AT(Z, j, j)),
                                1e-10 * variance * norm(Z));
    ck_assert(p == 0 || errors[2] == 0);
}
END_TEST

/* Pairs of unknowns that must be equal are each the mean of two observations. So many become heavy rows. */
START_TEST(errors_with_many_equalities)
{
    enum { N = 1600 };
    const krylsq_matrix *A = band_of_differences(N, 0);
    const mat C = zeros(N / 2, N);
    double *errors = reals(ones(N));
    for (int i = 0; i < C.m; i++)
        AT(C, i, 2 * i) = 1, AT(C, i, 2 * i + 1) = -1;
    krylsq_solver *solver = solver_for(A, "");
    krylsq_set_equalities(solver, as_matrix(C, CSR), reals(zeros(C.m, 1)));
    const outcome result = solve_with(solver, A, random_mat(N, 1, false));
    ck_assert_int_eq(krylsq_solver_std_errors(solver, errors), KRYLSQ_OK);
    ck_assert_int_eq(krylsq_solver_report(solver)->degrees_of_freedom, N / 2);
    for (int j = 0; j < N; j++)
        ck_assert_double_eq_tol(errors[j], result.report.residual_norm / sqrt(N), 1e-12);
}
END_TEST

/* Far from the ends, the inverse of I + λ²DᵀD for first differences has the diagonal 1 / √(1 + 4λ²). */
START_TEST(errors_of_a_long_smoothed_series)
{
    enum { N = 50000 };
    const krylsq_matrix *A = band_of_differences(N, 0);
    const double diagonal = 1 / sqrt(1 + 4 * 900.0);
    double *errors = reals(ones(N));
    krylsq_solver *solver = solver_for(A, "penalty=first-difference damp=30");
    const outcome result = solve_with(solver, A, noisy_wave(N, 2, 0.2, false));
    ck_assert_int_eq(krylsq_solver_std_errors(solver, errors), KRYLSQ_OK);
    const double deviation = krylsq_solver_report(solver)->residual_sd;
    ck_assert_double_eq_tol(errors[N / 2] / deviation, sqrt(diagonal), 1e-10);
    ck_assert_double_eq_tol(deviation / result.report.residual_norm * sqrt(N * (1 - diagonal)), 1, 1e-3);
}
END_TEST

void register_tests(void)
{
    add_test(sparse_rules_agree_with_dense_ones, 8);
    add_test(sparse_heuristics_are_near_the_dense_ones, 2);
    add_test(rule_auto_smooths_well_without_singular_values, 3);
    add_test(a_long_series_is_smoothed_in_its_band, 1);
    add_test(an_undamped_intercept_gives_ridge_regression, 6);
    add_test(errors_with_equalities_and_penalties_follow_their_formula, 42);
    add_test(errors_with_many_equalities, 1);
    add_test(errors_of_a_long_smoothed_series, 1);
}
