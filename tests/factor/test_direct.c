/* The decompositions: Hosoda's values, and the factors themselves. */
#include "support.h"

static const char *const methods[] = {"svd", "qr2", "qr3", "qr"};

static mat series_of(const krylsq_solver *solver, int which)
{
    const double *values = NULL;
    int64_t count = 0;
    ck_assert_int_eq(krylsq_solver_series(solver, which, &values, &count), KRYLSQ_OK);
    const mat list = zeros((int)count, 1);
    for (int k = 0; k < count; k++)
        list.a[k] = values[k];
    return list;
}

START_TEST(hosoda_s_errors_to_three_digits)
{
    static const double errors[] = {5.1935e-8, 8.4976e-8, 5.2611e-8};
    const problem p = generate("hosoda", NULL);
    krylsq_solver *solver = solver_for(
        p.A, text("method=%s pivot-tol=1e-15 noise=1e-13 %s", methods[_i], _i ? "pivot=exact" : ""));
    const outcome result = solve_with(solver, p.A, p.b);
    ck_assert_int_eq(result.status, KRYLSQ_OK);
    ck_assert_int_eq(series_of(solver, KRYLSQ_SERIES_DIAGONAL).m, 9);
    ck_assert_int_eq(result.report.rank, 5);
    ck_assert_double_eq_tol(norm(combined(1, result.x, -1, p.x)), errors[_i], 0.005e-8);

    /* The same factor serves another bound, and says when it cannot. */
    const mat residuals = series_of(solver, KRYLSQ_SERIES_RESIDUAL);
    krylsq_set_real(solver, "noise", 1.01 * creal(residuals.a[3]));
    const outcome coarser = solve_with(solver, p.A, p.b);
    ck_assert(coarser.report.rank == 3 && coarser.report.seconds_setup == 0);
    ck_assert_double_eq_tol(coarser.report.residual_norm, creal(residuals.a[3]), 1e-14);
    krylsq_set_real(solver, "noise", 1e-20);
    ck_assert_int_eq(solve_with(solver, p.A, p.b).status, KRYLSQ_NOISE_UNREACHED);
}
END_TEST

/* The ninth pivot passes the default cut-off, and the ninth singular value does not. */
START_TEST(the_default_cut_off_is_on_singular_values)
{
    const problem p = generate("hosoda", NULL);
    const outcome reference = solve_with(solver_for(p.A, "method=svd"), p.A, p.b),
                  result = solve_with(solver_for(p.A, text("method=%s", methods[_i + 1])), p.A, p.b);
    ck_assert_int_eq(result.report.rank, reference.report.rank);
    ck_assert_double_le(norm(combined(1, result.x, -1, p.x)), 1e-3);
}
END_TEST

static mat factor_of(krylsq_solver *solver, int which, int m, int n)
{
    const mat F = zeros(m, n);
    ck_assert_int_eq(krylsq_solver_factor_z(solver, which, F.a, m), KRYLSQ_OK);
    return F;
}

START_TEST(the_factors_multiply_to_the_matrix)
{
    static const int shapes[][3] = {{20, 9, 9}, {9, 20, 6}, {330, 260, 45}, {260, 330, 260}};
    for (int k = 0; k < 2 * LENGTH(shapes); k++) {
        const int m = shapes[k / 2][0], n = shapes[k / 2][1], rank = shapes[k / 2][2];
        const mat A = conditioned(m, n, rank, 1e6, true), D = zeros(rank, rank);
        krylsq_solver *solver = solver_for(
            as_matrix(A, DENSE), text("method=%s %s", methods[_i], _i && k % 2 ? "pivot=exact" : ""));
        ck_assert_int_eq(krylsq_solver_setup(solver), KRYLSQ_OK);
        const mat d = series_of(solver, KRYLSQ_SERIES_DIAGONAL);
        ck_assert_int_eq(d.m, rank);
        for (int i = 0; i < rank; i++) {
            AT(D, i, i) = d.a[i];
            ck_assert(i == 0 || creal(d.a[i]) <= creal(d.a[i - 1]) * (k % 2 ? 1 + 1e-9 : 3));
        }
        const mat U = factor_of(solver, KRYLSQ_FACTOR_U, m, rank),
                  R = factor_of(solver, KRYLSQ_FACTOR_R, rank, rank),
                  V = factor_of(solver, KRYLSQ_FACTOR_V, n, rank);
        assert_near(product(product(U, R), product(D, adjoint(V))), A, 1e-13, methods[_i]);
        assert_near(product(adjoint(U), U), identity(rank), 1e-14, "U");
        assert_near(product(adjoint(V), V), identity(rank), 1e-14, "V");
        ck_assert(_i == 3 ? AT(R, 0, rank - 1) == 0 : AT(R, rank - 1, 0) == 0);
    }
}
END_TEST

/* One small entry is all that lifts the rank, in a column that a sketch could overlook. */
START_TEST(fast_pivoting_finds_a_lone_small_direction)
{
    const mat A = conditioned(400, 300, 32 + 48 * _i, 10, false), b = random_mat(400, 1, false);
    AT(A, 123, 77) += 1e-10;
    ck_assert_int_eq(solve(A, DENSE, b, "method=qr2").report.rank, 33 + 48 * _i);
    ck_assert_int_eq(solve(A, ROW_MAJOR, b, "method=qr3").report.rank, 33 + 48 * _i);
    ck_assert_int_eq(solve(A, DENSE, b, "method=qr2 rank-tol=1e-8").report.rank, 32 + 48 * _i);
}
END_TEST

START_TEST(one_call_replaces_gelsd)
{
    const int m = _i & 1 ? 7 : 12, n = 19 - m, layout = _i & 2 ? KRYLSQ_ROW_MAJOR : KRYLSQ_COLUMN_MAJOR;
    for (int is_complex = 0; is_complex < 2; is_complex++) {
        const mat A = conditioned(m, n, 5, 100, is_complex), B = random_mat(m, 2, is_complex),
                  X = zeros(n, 2);
        number a[84], b[24] = {0};
        double real_a[84], real_b[24] = {0};
        int32_t rank = 0;
        for (int k = 0; k < 84; k++)
            real_a[k] = creal(a[k] = _i & 2 ? AT(A, k / n, k % n) : A.a[k]);
        for (int k = 0; k < 2 * m; k++)
            real_b[_i & 2 ? k : k / 2 + 12 * (k % 2)] =
                creal(b[_i & 2 ? k : k / 2 + 12 * (k % 2)] = AT(B, k / 2, k % 2));
        const int lda = _i & 2 ? n : m, ldb = _i & 2 ? 2 : 12;
        ck_assert_int_eq(is_complex ? krylsq_zlstsq(layout, m, n, 2, a, lda, b, ldb, -1, &rank)
                                    : krylsq_dlstsq(layout, m, n, 2, real_a, lda, real_b, ldb, 1e-9, &rank),
                         KRYLSQ_OK);
        for (int k = 0; k < 2 * n; k++)
            AT(X, k / 2, k % 2) =
                is_complex ? b[_i & 2 ? k : k / 2 + 12 * (k % 2)] : real_b[_i & 2 ? k : k / 2 + 12 * (k % 2)];
        ck_assert_int_eq(rank, 5);
        assert_near(X, lapack_solution(A, B, NULL), 1e-11, "lstsq");
    }
}
END_TEST

/* The certified values are on lines 31 on, and the data from line 61. */
START_TEST(nist_certified_digits)
{
    static const char *const names[] = {"Norris",   "Pontius",  "NoInt1",   "NoInt2",   "Filip",   "Longley",
                                        "Wampler1", "Wampler2", "Wampler3", "Wampler4", "Wampler5"};
    FILE *file = fopen(data_file(text("nist/%s.dat", names[_i])), "r");
    number rows[100 * 11], y[100], certified[11];
    char line[256];
    int n = 0, m = 0, lowest = 0;
    ck_assert_ptr_nonnull(file);
    for (int count = 1; fgets(line, sizeof line, file); count++) {
        char *at = line + strspn(line, " "), *end = NULL;
        if (count > 30 && count < 60 && at[0] == 'B' && at[1] >= '0' && at[1] <= '9') {
            const int power = (int)strtol(at + 1, &end, 10);
            lowest = n == 0 ? power : lowest;
            certified[n++] = strtod(end, NULL);
        }
        y[m] = strtod(line, &end);
        if (count <= 60 || end == line)
            continue;
        const double t = _i == 5 ? 0 : strtod(end, NULL);
        for (int j = 0; j < n; j++)
            rows[m * n + j] = _i == 5 && j > 0 ? strtod(end, &end) : pow(t, j + lowest);
        m++;
    }
    fclose(file);
    for (int how = DENSE; how <= CSR; how++) {
        const outcome result = solve(by_rows(m, n, rows), how, column(m, y), "");
        ck_assert(result.status == KRYLSQ_OK && n > 0);
        for (int j = 0; j < n; j++)
            ck_assert_msg(-log10(cabs(result.x.a[j] / certified[j] - 1)) >= (_i == 4 ? 7.5 : 13),
                          "%s by %s: B%d has %.1f digits", names[_i], result.report.precond, j,
                          -log10(cabs(result.x.a[j] / certified[j] - 1)));
    }
}
END_TEST

void register_tests(void)
{
    add_test(hosoda_s_errors_to_three_digits, 3);
    add_test(the_default_cut_off_is_on_singular_values, 3);
    add_test(the_factors_multiply_to_the_matrix, 4);
    add_test(fast_pivoting_finds_a_lone_small_direction, 3);
    add_test(one_call_replaces_gelsd, 4);
    add_data_test(nist_certified_digits, 11);
}
