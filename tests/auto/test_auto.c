/* Method auto against LAPACK's SVD, over shapes, ranks, conditions and residuals. */
#include <glob.h>

#include "support.h"

static const int shapes[][2] = {{9, 9}, {40, 13}, {13, 40}, {130, 130}, {300, 110}, {110, 300}};

typedef struct planted {
    mat A, U, V; /* A = U Σ Vᴴ */
    double condition;
} planted;

static planted plant(int m, int n, int rank, double condition, bool is_complex)
{
    const mat U = orthonormal(m, rank, is_complex), V = orthonormal(n, rank, is_complex);
    return (planted){product(graded(U, condition), adjoint(V)), U, V, condition};
}

/* b = A x + r, with x in the span of V and r orthogonal to U: x is the exact solution, but for the rounding
 * of A and b, which moves it by about `bound`. Errors are taken over a few right-hand sides at once. */
static void compare_with_lapack(planted p, double residual, backend how)
{
    enum { SIDES = 3 };
    const mat A = p.A, x = product(p.V, random_mat(p.V.n, SIDES, !is_real(A)));
    const int rank = p.V.n;
    const double condition = p.condition;
    mat r = scaled(rank < A.m ? residual : 0, random_mat(A.m, SIDES, !is_real(A)));
    for (int pass = 0; pass < 2; pass++)
        r = combined(1, r, -1, product(p.U, product(adjoint(p.U), r)));
    const mat b = combined(1, product(A, x), 1, r);
    int found = 0;
    const double theirs = distance(lapack_solution(A, b, &found), x),
                 bound = DBL_EPSILON * condition * (1 + condition * norm(r) / norm(x));
    const krylsq_matrix *stored = as_matrix(A, how);
    krylsq_solver *solver = solver_for(stored, "");
    outcome result = solve_with(solver, stored, column_at(b, 0));
    for (int k = 1; k < SIDES && result.status == KRYLSQ_OK; k++) {
        const mat before = result.x;
        result = solve_with(solver, stored, column_at(b, k));
        result.x = beside(before, result.x);
    }
    const char *label = text("%d x %d, rank %d, condition %g, residual %g, backend %d", A.m, A.n, rank,
                             condition, residual, how);
    ck_assert_int_eq(found, rank);
    assert_solves(result, x, how == DENSE || how == ROW_MAJOR ? 10 * theirs : fmax(1e-13, 20 * bound), label);
    ck_assert_msg(result.report.rank == rank || (result.report.rank < 0 && how != DENSE && how != ROW_MAJOR),
                  "%s: rank %d", label, (int)result.report.rank);
}

START_TEST(auto_matches_lapack)
{
    const int m = shapes[_i / 4][0], n = shapes[_i / 4][1], full = m < n ? m : n;
    const int ranks[] = {full, full - 1, full / 2, 3};
    for (int digits = 1; digits <= 12; digits += digits < 7 ? 3 : digits == 7 ? 2 : 3)
        for (int k = 0; k < 4; k++) {
            const planted p = plant(m, n, ranks[k], pow(10, digits), (k + digits) % 3 == 0);
            compare_with_lapack(p, 0, _i % 4);
            compare_with_lapack(p, fmin(1, pow(10, 10 - 2 * digits)), _i % 4);
        }
}
END_TEST

START_TEST(very_tall_matrices_take_the_cheap_routes)
{
    const planted p = plant(_i < 4 ? 4000 : 100, _i < 4 ? 100 : 4000, 100, _i % 2 ? 1e10 : 1e5, _i == 3);
    ck_assert_str_eq(solve(p.A, DENSE, random_mat(p.A.m, 1, false), "").report.precond,
                     _i % 2 ? "sketch" : "cholesky");
    compare_with_lapack(p, _i == 2 ? 1 : 0, _i % 3 ? DENSE : ROW_MAJOR);
}
END_TEST

/* The sketched problem's solution is a far start where the residual is large, and a near one where it is 0.
 */
START_TEST(the_sketch_route_is_accurate_at_any_residual)
{
    const planted p = plant(4000, 100, 100, _i & 1 ? 1e11 : 1e9, _i == 2);
    for (int digits = _i & 1 ? 12 : 8; digits <= 16; digits += 4)
        compare_with_lapack(p, pow(10, -digits), _i == 3 ? ROW_MAJOR : DENSE);
    if (_i ==
        0) { /* so large a residual moves the planted x away, but not the exact one of the stored data */
        const mat b = random_mat(4000, 1, false);
        assert_solves(solve(p.A, DENSE, b, ""), exact_solution(p.A, b), 1e-6, "a large residual");
    }
    ck_assert_int_le(solve(p.A, DENSE, product(p.A, random_mat(100, 1, false)), "").report.iterations, 10);
}
END_TEST

/* Wider than a panel of LU, which stops at a dependent column wherever that is. */
START_TEST(square_matrices_of_several_panels)
{
    const int n = 300, ranks[] = {n, n - 1, 140};
    compare_with_lapack(plant(n, n, ranks[_i / 2], 1e4, _i & 1), 1, DENSE);
}
END_TEST

/* Pivoting leaves Kahan's matrix as it is, and shows no small pivot. */
START_TEST(kahan_s_matrix_loses_one_rank)
{
    const int n = 130;
    const mat K = zeros(n, n), b = random_mat(n, 1, false);
    for (int i = 0; i < n; i++)
        for (int j = i; j < n; j++)
            AT(K, i, j) = pow(sin(1.2), i) * (i == j ? 1 + 1e-13 * (n - i) : -cos(1.2));
    const mat A = _i & 1 ? adjoint(K) : K;
    int rank = 0;
    const mat x = lapack_solution(A, b, &rank);
    ck_assert_int_eq(rank, n - 1);
    static const char *const settings[] = {"method=auto", "method=qr2 pivot=exact", "method=qr3",
                                           "method=qr"};
    for (int k = 0; k < LENGTH(settings); k++) {
        const outcome result = solve(A, _i & 2 ? CSR : DENSE, b, settings[k]);
        assert_solves(result, x, 1e-8, settings[k]);
        ck_assert(result.report.rank == rank || (_i & 2 && result.report.rank < 0));
    }
}
END_TEST

START_TEST(badly_scaled_columns_are_not_lost_rank)
{
    const int m = _i & 2 ? 120 : 200, n = 120;
    const mat A = thinned(random_mat(m, n, false), 0.05), y = random_mat(n, 1, false);
    for (int j = 0; j < n; j++)
        AT(A, j, j) += 4;
    const mat b = product(A, y);
    for (int j = 0; j < n; j++)
        memcpy(&AT(A, 0, j), scaled(ldexp(1, -j), column_at(A, j)).a, m * sizeof(number));
    outcome result = solve(A, _i & 1 ? CSR : DENSE, b, "");
    for (int j = 0; j < n; j++)
        result.x.a[j] *= ldexp(1, -j);
    assert_solves(result, y, 1e-13, "scaled back");
    ck_assert_int_eq(result.report.rank, n);
}
END_TEST

/* Generated with its shortest solution; `noise-level` makes b inconsistent, and LAPACK then judges. */
START_TEST(sparse_routes_agree_with_lapack)
{
    static const char *const cases[][2] = {{"rows=900 cols=300 cond=2", ""},
                                           {"rows=900 cols=300 cond=1e7", ""},
                                           {"rows=300 cols=900 cond=1e11", ""},
                                           {"rows=900 cols=300 rank=250 cond=1e4", ""},
                                           {"rows=300 cols=900 rank=200 cond=1e5", ""},
                                           {"rows=900 cols=400 rank=397 cond=1e9", ""},
                                           {"rows=400 cols=900 rank=398 cond=1e9", ""},
                                           {"rows=900 cols=400 rank=200 cond=1e9", ""},
                                           {"size=400 rank=390 cond=1e3", ""},
                                           {"size=400 cond=1e10", ""},
                                           {"rows=900 cols=300 rank=290 cond=3", "memory-limit=1e4"},
                                           {"rows=900 cols=300 cond=1e3", "memory-limit=3e5"},
                                           {"rows=900 cols=300 rank=280 cond=1e3", "method=qr"},
                                           {"rows=300 cols=900 cond=1e2", "precond=ssor"},
                                           {"rows=900 cols=300 rank=295 cond=30", "precond=diag"},
                                           {"rows=3000 cols=60 rank=55 cond=1e6", "precond=sketch"}};
    for (int noisy = 0; noisy < 2; noisy++) {
        const double condition = strtod(strstr(cases[_i][0], "cond=") + 5, NULL);
        const problem p = generate("sparse", text("%s density=0.02 noise-level=%d", cases[_i][0], noisy));
        const mat A = entries_of(p.A), x = noisy ? lapack_solution(A, p.b, NULL) : p.x;
        const double residual = norm(combined(1, p.b, -1, product(A, x)));
        assert_solves(solve_on(p.A, p.b, cases[_i][1]), x,
                      fmax(1e-13, 20 * DBL_EPSILON * condition * (1 + condition * residual / norm(x))),
                      cases[_i][0]);
    }
}
END_TEST

static int apply_stored(void *context, const double *x, double *y)
{
    return krylsq_matrix_apply(context, KRYLSQ_PLAIN, x, y);
}

START_TEST(large_square_systems_iterate)
{
    const problem p = generate(_i & 1 ? "convection" : "poisson", _i & 2 ? "size=14" : "size=37");
    krylsq_matrix *A = p.A;
    if (_i & 2) {
        krylsq_matrix_callback(&A, p.b.m, p.b.m, apply_stored, NULL, p.A);
        owned(A);
    }
    const outcome result = solve_on(A, p.b, "");
    assert_solves(result, p.x, 1e-12, "auto");
    ck_assert_str_eq(result.report.method, _i & 1 ? "bicgstab" : _i & 2 ? "minres" : "cg");
    assert_solves(solve_on(A, p.b, "tol=1e-6"), p.x, 1e-3, "with tol");
}
END_TEST

START_TEST(a_guess_selects_the_nearest_solution)
{
    const mat A = conditioned(30, 20, 12, 10, true), b = random_mat(30, 1, true),
              x0 = random_mat(20, 1, true);
    const krylsq_matrix *stored = as_matrix(A, _i);
    krylsq_solver *solver = solver_for(stored, "");
    guess(solver, x0);
    assert_solves(solve_with(solver, stored, b),
                  combined(1, x0, 1, lapack_solution(A, combined(1, b, -1, product(A, x0)), NULL)), 1e-12,
                  "guess");
}
END_TEST

START_TEST(an_unreachable_tolerance_is_no_success)
{
    const mat A = conditioned(30, 20, 20, 1e3, false), b = random_mat(30, 1, false);
    const outcome result = solve(A, _i, b, "tol=1e-3 stop=residual");
    ck_assert_int_gt(result.status, 0);
    assert_near(result.x, lapack_solution(A, b, NULL), 1e-9, "the best x");
}
END_TEST

static const char *nth_matrix(const char *folder, int index)
{
    glob_t files;
    const char *path = NULL;
    ck_assert_int_eq(glob(data_file(text("%s/*.mtx", folder)), 0, NULL, &files), 0);
    for (size_t k = 0; k < files.gl_pathc; k++)
        if (!strstr(files.gl_pathv[k], "_b.mtx") && !strstr(files.gl_pathv[k], "_rhs") && index-- == 0)
            path = text("%s", files.gl_pathv[k]);
    globfree(&files);
    ck_assert_ptr_nonnull(path);
    return path;
}

/* bench/sparse compares all of them with LAPACK; here the small ones are, and for all of them Aᴴr = 0
 * and an x from the row space is recovered. */
START_TEST(real_least_squares_matrices)
{
    const char *path = nth_matrix("lsq", _i);
    const krylsq_matrix *A = read_matrix(path);
    const int m = (int)krylsq_matrix_info(A)->rows, n = (int)krylsq_matrix_info(A)->columns;
    const mat b = random_mat(m, 1, false), in_row_space = applied(A, KRYLSQ_ADJOINT, b);
    krylsq_solver *solver = solver_for(A, "");
    const outcome result = solve_with(solver, A, b);
    ck_assert_msg(result.status == KRYLSQ_OK, "%s: %s", path, result.message);
    if (m * n < 1000000)
        assert_near(result.x, lapack_solution(entries_of(A), b, NULL), 1e-7, path);
    ck_assert_double_le(
        norm(applied(A, KRYLSQ_ADJOINT, combined(1, b, -1, applied(A, KRYLSQ_PLAIN, result.x)))),
        1e-7 * norm(in_row_space));
    assert_solves(solve_with(solver, A, applied(A, KRYLSQ_PLAIN, in_row_space)), in_row_space, 1e-7, path);
}
END_TEST

START_TEST(real_square_matrices)
{
    const char *path = nth_matrix("square", _i);
    const krylsq_matrix *A = read_matrix(path);
    const int n = (int)krylsq_matrix_info(A)->rows;
    const mat probe = random_mat(n, 1, false), b = applied(A, KRYLSQ_PLAIN, ones(n));
    const double size = norm(applied(A, KRYLSQ_PLAIN, probe)) / norm(probe); /* at most ‖A‖ */
    const outcome result = solve_on(A, b, "");
    ck_assert_msg(result.status == KRYLSQ_OK, "%s: %s", path, result.message);
    ck_assert_double_le(norm(combined(1, b, -1, applied(A, KRYLSQ_PLAIN, result.x))),
                        1e-13 * (size * norm(result.x) + norm(b)));
}
END_TEST

void register_tests(void)
{
    add_test(auto_matches_lapack, 4 * LENGTH(shapes));
    add_test(very_tall_matrices_take_the_cheap_routes, 6);
    add_test(the_sketch_route_is_accurate_at_any_residual, 4);
    add_test(square_matrices_of_several_panels, 6);
    add_test(kahan_s_matrix_loses_one_rank, 4);
    add_test(badly_scaled_columns_are_not_lost_rank, 4);
    add_test(sparse_routes_agree_with_lapack, 16);
    add_test(large_square_systems_iterate, 4);
    add_test(a_guess_selects_the_nearest_solution, 3);
    add_test(an_unreachable_tolerance_is_no_success, 3);
    add_data_test(real_least_squares_matrices, 19);
    add_data_test(real_square_matrices, 16);
}
