/* Each preconditioner against its definition. Where _i < 4, it runs over real and complex, dense and CSR. */
#include "support.h"

static const char *const splittings[] = {"jacobi", "sor", "ssor"};

static backend backend_of(int variant)
{
    return variant & 2 ? CSR : DENSE;
}

START_TEST(sweeps_equal_the_explicit_series)
{
    const mat A = combined(1, thinned(random_mat(12, 12, _i & 1), 0.5), 4, identity(12)),
              tall = thinned(random_mat(30, 9, _i & 1), 0.5);
    for (int k = 0; k < 9; k++) {
        const char *options = text("precond=%s sweeps=%d omega=0.8", splittings[k % 3], 1 + k / 3);
        const mat K = neumann_series(A, splittings[k % 3], 1 + k / 3, 0.8),
                  C = neumann_series(product(adjoint(tall), tall), splittings[k % 3], 1 + k / 3, 0.8);
        assert_near(preconditioner_of(as_matrix(A, backend_of(_i)), 12, text("method=bicg %s", options),
                                      KRYLSQ_PLAIN),
                    K, 1e-13, options);
        assert_near(preconditioner_of(as_matrix(A, backend_of(_i)), 12, text("method=bicg %s", options),
                                      KRYLSQ_ADJOINT),
                    adjoint(K), 1e-13, options);
        assert_near(preconditioner_of(as_matrix(tall, backend_of(_i)), 9, text("method=ba-gmres %s", options),
                                      KRYLSQ_PLAIN),
                    C, 1e-12, "NR");
        assert_near(preconditioner_of(as_matrix(adjoint(tall), backend_of(_i)), 9,
                                      text("method=ab-gmres %s", options), KRYLSQ_ADJOINT),
                    adjoint(C), 1e-12, "NE");
    }
}
END_TEST

/* K⁻¹ equals A wherever A has an entry. */
START_TEST(incomplete_factors_match_on_the_pattern)
{
    const mat half = thinned(random_mat(25, 25, _i & 1), 0.15);
    for (int hermitian = 0; hermitian < 2; hermitian++) {
        const mat A = combined(1, combined(1, half, hermitian, adjoint(half)), 8, identity(25));
        const char *options = hermitian ? "method=cg precond=ic" : "method=bicg precond=ilu";
        const mat K = preconditioner_of(as_matrix(A, backend_of(_i)), 25, options, KRYLSQ_PLAIN),
                  M = inverse(K);
        assert_near(preconditioner_of(as_matrix(A, backend_of(_i)), 25, options, KRYLSQ_ADJOINT), adjoint(K),
                    1e-14, "the adjoint");
        ck_assert_double_gt(distance(M, A), 1e-6);
        for (int k = 0; k < 25 * 25; k++)
            M.a[k] *= A.a[k] != 0;
        assert_near(M, A, 1e-13, options);
    }
}
END_TEST

START_TEST(complete_factors_invert_the_gram_matrix)
{
    static const char *const complete[] = {"cholesky", "qr", "ic fill=999", "imgs band=999",
                                           "imgs-drop drop=0"};
    const int n = _i & 2 ? 260 : 40; /* sparse enough to be ordered */
    const mat A = thinned(random_mat(n + n / 2, n, _i & 1), 1.5 / n);
    for (int j = 0; j < n; j++)
        AT(A, j, j) += 2;
    const mat G = product(adjoint(A), A), expected = inverse(G);
    for (int k = 0; k < LENGTH(complete); k++)
        assert_near(preconditioner_of(as_matrix(A, backend_of(_i)), n,
                                      text("method=lsmr precond=%s", complete[k]), KRYLSQ_PLAIN),
                    expected, 1e-11, complete[k]);
    assert_near(preconditioner_of(as_matrix(combined(0.5, G, 0.5, adjoint(G)), backend_of(_i)), n,
                                  "method=cg precond=cholesky", KRYLSQ_PLAIN),
                expected, 1e-11, "square");
}
END_TEST

/* The paper's listing, with its Q. */
START_TEST(imgs_is_banded_modified_gram_schmidt)
{
    const mat A = random_mat(20, 9, _i & 1), Q = scaled(1, A), R = zeros(9, 9);
    for (int i = 0; i < 9; i++) {
        AT(R, i, i) = norm(column_at(Q, i));
        const mat q = scaled(1 / AT(R, i, i), column_at(Q, i));
        for (int j = i + 1; j <= i + 3 && j < 9; j++) {
            AT(R, i, j) = product(adjoint(q), column_at(Q, j)).a[0];
            memcpy(&AT(Q, 0, j), combined(1, column_at(Q, j), -AT(R, i, j), q).a, 20 * sizeof(number));
        }
    }
    assert_near(
        preconditioner_of(as_matrix(A, backend_of(_i)), 9, "method=cgls precond=imgs band=3", KRYLSQ_PLAIN),
        inverse(product(adjoint(R), R)), 1e-12, "imgs");
}
END_TEST

START_TEST(a_sketch_tames_any_condition)
{
    const mat A = conditioned(2500, 30, 30, 1e9, _i & 1), x = random_mat(30, 1, _i & 1);
    const outcome result =
        solve(A, backend_of(_i), product(A, x), "method=lsqr precond=sketch stop=residual tol=1e-13");
    assert_solves(result, x, 1e-3, "sketch");
    ck_assert_int_le(result.report.iterations, 45);
}
END_TEST

START_TEST(zero_pivots_are_survived)
{
    const mat A = by_rows(3, 3, NUMBERS(0, 1, 0, 1, 0, 1, 0, 2, 1));
    static const char *const kinds[] = {"ilu", "diag", "sor", "ssor", "jacobi"};
    for (int k = 0; k < LENGTH(kinds); k++)
        assert_solves(solve(A, _i, product(A, ones(3)), text("method=gmres tol=1e-12 precond=%s", kinds[k])),
                      ones(3), 1e-10, kinds[k]);
}
END_TEST

/* Dense, its Gram matrix would take 128 MB. */
START_TEST(dense_rows_do_not_fill_the_gram_matrix)
{
    enum { N = 4000, DENSE_ROWS = 3, COUNT = 2 * N + DENSE_ROWS * N };
    static const char *const settings[] = {"method=lsmr precond=cholesky tol=1e-13",
                                           "method=lsmr precond=ic tol=1e-13", "method=qr", "method=auto"};
    int32_t *row = scratch(COUNT * sizeof *row), *col = scratch(COUNT * sizeof *col);
    double *value = scratch(COUNT * sizeof *value);
    for (int k = 0; k < COUNT; k++) { /* differences on a ring, which alone have lost rank */
        row[k] = k < 2 * N ? k / 2 : N + k / N - 2;
        col[k] = k < 2 * N ? (k + 1) / 2 % N : k % N;
        value[k] = k < 2 * N ? 1 - 2 * (k % 2) : 0.5 + uniform();
    }
    krylsq_matrix *A = NULL;
    krylsq_matrix_triplets(&A, N + DENSE_ROWS, N, COUNT, row, col, value, 0);
    const mat x = random_mat(N, 1, false), b = applied(owned(A), KRYLSQ_PLAIN, x);
    const outcome result = solve_on(A, b, text("%s memory-limit=8e6", settings[_i]));
    assert_solves(result, x, _i < 2 ? 1e-4 : 1e-10, settings[_i]);
    ck_assert(_i == 3 ? strcmp(result.report.precond, "cholesky") == 0 : result.report.iterations <= 200);
}
END_TEST

/* Storage by diagonals, pipelined substitution and Eisenstat's trick change only the rounding. */
START_TEST(tuned_paths_take_the_same_steps)
{
    static const char *const settings[] = {"method=cg precond=ic", "method=cg precond=diag",
                                           "method=bicgstab precond=ilu", "method=gmres precond=ssor"};
    const problem p = generate(_i < 2 ? "poisson" : "convection", "size=32");
    const outcome tuned = solve_on(p.A, p.b, text("%s threads=2", settings[_i])),
                  plain = solve_on(p.A, p.b, text("%s threads=1 kernels=csparse", settings[_i]));
    assert_solves(tuned, p.x, 1e-6, settings[_i]);
    ck_assert_int_le(labs(tuned.report.iterations - plain.report.iterations), 1);
    assert_solves(solve_on(p.A, p.b, text("%s threads=2", settings[_i])), tuned.x, 0, "the same bits");
}
END_TEST

START_TEST(eisenstat_gives_the_iterates_of_plain_cg)
{
    const mat A = positive_definite(40, 50, true), b = random_mat(40, 1, true);
    const krylsq_matrix *stored = as_matrix(A, CSR);
    krylsq_solver *plain = solver_for(stored, "method=cg max-iter=6");
    krylsq_set_preconditioner_z(plain, KRYLSQ_RIGHT, apply_mat_z, NULL,
                                keep(neumann_series(A, "ssor", 1, 1.2)));
    assert_near(solve_on(stored, b, "method=cg precond=ssor omega=1.2 max-iter=6").x,
                solve_with(plain, stored, b).x, 1e-11, "six steps");
    assert_solves(solve_on(stored, b, "method=cg precond=ssor tol=1e-12"), lapack_solution(A, b, NULL), 1e-10,
                  "to the end");
}
END_TEST

void register_tests(void)
{
    add_test(sweeps_equal_the_explicit_series, 4);
    add_test(incomplete_factors_match_on_the_pattern, 4);
    add_test(complete_factors_invert_the_gram_matrix, 4);
    add_test(imgs_is_banded_modified_gram_schmidt, 4);
    add_test(a_sketch_tames_any_condition, 4);
    add_test(zero_pivots_are_survived, 2);
    add_test(dense_rows_do_not_fill_the_gram_matrix, 4);
    add_test(tuned_paths_take_the_same_steps, 4);
    add_test(eisenstat_gives_the_iterates_of_plain_cg, 1);
}
