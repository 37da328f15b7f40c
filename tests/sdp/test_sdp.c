/* The Schur operator against the explicit matrix, and the interior-point method against known optima. */
#include "support.h"

enum { M = 11, BLOCKS = 4, ORDER = 70 + 4 + 18 + 2, ROOM = 4000 };
static const int32_t sizes[BLOCKS] = {70, -4, 18, 2}; /* sparse, diagonal, nearly full, tiny */

static void free_sdp(void *sdp)
{
    krylsq_sdp_free(sdp);
}

static krylsq_sdp *read_sdp(const char *path, const char *options)
{
    krylsq_sdp *sdp = NULL;
    char name[64], value[64];
    ck_assert_msg(krylsq_sdp_read(&sdp, path) == KRYLSQ_OK, "%s", krylsq_last_error());
    at_test_end(free_sdp, sdp);
    for (int used = 0; sscanf(options, " %63[^=]=%63s%n", name, value, &used) == 2; options += used)
        ck_assert_int_eq(krylsq_sdp_set_string(sdp, name, value), KRYLSQ_OK);
    return sdp;
}

static const char *written(const char *content)
{
    ck_assert_int_eq(krylsq_write_text(content, temporary("p.dat-s")), KRYLSQ_OK);
    return temporary("p.dat-s");
}

static krylsq_sdp *random_sdp(mat F[M])
{
    static int32_t matrix[ROOM], block[ROOM], row[ROOM], col[ROOM];
    static double value[ROOM], c[M];
    krylsq_sdp *sdp = NULL;
    int count = 0;
    for (int k = 0; k < M; k++) {
        F[k] = zeros(ORDER, ORDER);
        for (int b = 0, corner = 0; b < BLOCKS; corner += abs(sizes[b++]))
            for (int i = 0; i < abs(sizes[b]); i++)
                for (int j = sizes[b] < 0 ? i : 0; j <= i; j++)
                    if (fabs(uniform()) < (b == 0 ? 0.004 : k == 3 ? 1 : 0.25)) {
                        matrix[count] = k + 1, block[count] = b, row[count] = k % 2 ? i : j,
                        col[count] = k % 2 ? j : i;
                        AT(F[k], corner + i, corner + j) = AT(F[k], corner + j, corner + i) = value[count++] =
                            uniform();
                    }
    }
    ck_assert_int_eq(krylsq_sdp_new(&sdp, M, BLOCKS, sizes, c, count, matrix, block, row, col, value, 0),
                     KRYLSQ_OK);
    at_test_end(free_sdp, sdp);
    return sdp;
}

/* Positive definite blocks: packed for the library, and whole in *full. */
static double *random_point(mat *full)
{
    double *packed = scratch((size_t)ORDER * ORDER * sizeof *packed), *to = packed;
    *full = zeros(ORDER, ORDER);
    for (int b = 0, corner = 0; b < BLOCKS; corner += abs(sizes[b++])) {
        const mat P = positive_definite(abs(sizes[b]), 10, false);
        for (int j = 0; j < P.n; j++)
            for (int i = 0; i < P.n; i++)
                if (sizes[b] > 0 || i == j)
                    AT(*full, corner + i, corner + j) = *to++ = creal(AT(P, i, j));
    }
    return packed;
}

START_TEST(the_operator_equals_the_formed_matrix)
{
    static const char *const splittings[] = {"jacobi", "sor", "ssor"};
    mat F[M], X, W;
    krylsq_matrix *A = NULL;
    const krylsq_sdp *sdp = random_sdp(F);
    krylsq_matrix_schur(&A, sdp, random_point(&X), random_point(&W));
    krylsq_solver *solver = solver_for(owned(A), "method=cg precond=ssor tol=1e-12");
    for (int point = 0; point < 2; point++) {
        const mat S = zeros(M, M), p = random_mat(M, 1, false);
        for (int j = 0; j < M; j++) {
            const mat XFW = product(X, product(F[j], W));
            for (int i = 0; i < M; i++)
                AT(S, i, j) = product((mat){1, ORDER * ORDER, F[i].a}, (mat){ORDER * ORDER, 1, XFW.a}).a[0];
        }
        assert_near(applied(A, KRYLSQ_PLAIN, p), product(S, p), 1e-13, "product");
        assert_near(preconditioner_of(A, M, "method=cg precond=diag", KRYLSQ_PLAIN),
                    neumann_series(S, "jacobi", 1, 1), 1e-13, "diagonal");
        for (int k = 0; k < 6; k++) {
            const char *options =
                text("method=gcr precond=%s sweeps=%d omega=0.9", splittings[k % 3], 1 + k / 3);
            const mat K = neumann_series(S, splittings[k % 3], 1 + k / 3, 0.9);
            assert_near(preconditioner_of(A, M, options, KRYLSQ_PLAIN), K, 1e-12, options);
            assert_near(preconditioner_of(A, M, options, KRYLSQ_ADJOINT), adjoint(K), 1e-12, "backward");
        }
        assert_solves(solve_with(solver, A, product(S, p)), p, 1e-9, "cg");
        assert_solves(solve_on(A, product(S, p), ""), p, 1e-11, "auto");
        ck_assert_int_eq(krylsq_matrix_schur_update(A, random_point(&X), random_point(&W)), KRYLSQ_OK);
    }
}
END_TEST

/* Lovász: theta of the 5-cycle is √5. */
static const char PENTAGON[] =
    "\"theta of C5\n* a second comment\n6 = mDIM\n1 = nBLOCK\n(5) = bLOCKsTRUCT\n{1, 0, 0,\n 0, 0, 0}\n"
    "0 1 1 1 1\n0 1 1 2 1\n0 1 1 3 1\n0 1 1 4 1\n0 1 1 5 1\n0 1 2 2 1\n0 1 2 3 1\n0 1 2 4 1\n0 1 2 5 1\n0 1 "
    "3 3 1\n0 1 3 4 1\n0 1 3 5 1\n0 1 4 4 1\n0 1 4 5 1\n0 1 5 5 1\n"
    "1 1 1 1 1\n1 1 2 2 1\n1 1 3 3 1\n1 1 4 4 1\n1 1 5 5 1\n2 1 1 2 1\n3 1 2 3 1\n4 1 3 4 1\n5 1 4 5 "
    "1\n6,1,5,1,1.0D0";

START_TEST(theta_of_the_pentagon)
{
    static const char *const settings[] = {"",
                                           "schur=cholesky",
                                           "schur=cg",
                                           "schur=cr precond=ssor",
                                           "schur=cg precond=jacobi sweeps=2",
                                           "precond=none"};
    krylsq_sdp *sdp = read_sdp(written(PENTAGON), settings[_i]);
    const krylsq_sdp_report *report = krylsq_sdp_get_report(sdp);
    double X[25], y[6], Z[25], trace = 0, sum = 0;
    krylsq_matrix *whole = NULL;
    ck_assert_int_eq(krylsq_sdp_solve(sdp, X, y, Z), KRYLSQ_OK);
    for (int k = 0; k < 25; k++)
        trace += k % 6 ? 0 : X[k], sum += X[k];
    ck_assert(fabs(report->objective - sqrt(5)) < 1e-6 && fabs(sum - sqrt(5)) < 1e-6 &&
              fabs(trace - 1) < 1e-6 && fabs(X[1]) < 1e-6);
    ck_assert(y[0] == report->objective && (report->krylov_iterations > 0) == (_i >= 2));
    krylsq_sdp_matrix(&whole, sdp, KRYLSQ_SDP_Z, Z);
    const mat dense = entries_of(owned(whole));
    ck_assert_double_eq_tol(creal(AT(dense, 2, 2)), y[0] - 1, 1e-9);
}
END_TEST

static int stop_at_once(void *context, const krylsq_progress *progress)
{
    (void)context;
    return progress->iteration >= 2;
}

START_TEST(failures_are_not_successes)
{
    /* y ≥ 1 and -y ≥ 1; then X = -1. */
    ck_assert_int_eq(
        krylsq_sdp_solve(read_sdp(written("1\n1\n-2\n1\n0 1 1 1 1\n0 1 2 2 1\n1 1 1 1 1\n1 1 2 2 -1\n"), ""),
                         NULL, NULL, NULL),
        KRYLSQ_PRIMAL_INFEASIBLE);
    ck_assert_int_eq(
        krylsq_sdp_solve(read_sdp(written("1\n1\n1\n-1\n0 1 1 1 1\n1 1 1 1 1\n"), ""), NULL, NULL, NULL),
        KRYLSQ_DUAL_INFEASIBLE);
    ck_assert_int_eq(krylsq_sdp_solve(read_sdp(written(PENTAGON), "max-iter=2"), NULL, NULL, NULL),
                     KRYLSQ_ITERATION_LIMIT);
    ck_assert_int_gt(krylsq_sdp_solve(read_sdp(written(PENTAGON), "tol=0"), NULL, NULL, NULL), 0);
    assert_error(krylsq_sdp_solve(read_sdp(written(PENTAGON), "schur=cg precond=sor"), NULL, NULL, NULL),
                 KRYLSQ_ERROR_OPTION, "ssor");
    assert_error(
        krylsq_sdp_solve(read_sdp(written(PENTAGON), "schur=cholesky precond=diag"), NULL, NULL, NULL),
        KRYLSQ_ERROR_OPTION, "ignored");
    krylsq_sdp *sdp = read_sdp(written(PENTAGON), "");
    krylsq_sdp_set_monitor(sdp, stop_at_once, NULL);
    ck_assert(krylsq_sdp_solve(sdp, NULL, NULL, NULL) == KRYLSQ_STOPPED &&
              krylsq_sdp_get_report(sdp)->iterations == 2);
}
END_TEST

START_TEST(a_bad_file_gets_its_line)
{
    static const char *const cases[][2] = {{"x\n", "line 1"},
                                           {"1\n1\n0\n1\n1 1 1 1 1\n", "line 3"},
                                           {"2\n1\n2\n1 z\n1 1 1 1 1\n", "line 4"},
                                           {"1\n1\n2\n1\n1 1 1 3 1\n", "line 5"},
                                           {"1\n1\n2\n1\n1 1 1 1 1\n\n2 1 1 1 1\n", "line 7"},
                                           {"1\n1\n-2\n1\n1 1 1 2 1\n", "diagonal"},
                                           {"1\n1\n2\n1\n1 2 1 1 1\n", "no block 2"},
                                           {"1\n1\n2\n1\n1 1 1 1\n", "line 5"},
                                           {"1\n1\n2\n1\n1 1 1 1 nan\n", "line 5"},
                                           {"2000000000\n1\n2\n1\n", "line 1"},
                                           {"1\n1\n2000000\n1\n1 1 1 1 1\n", "line 3"},
                                           {"1\n1\n2\n1\n1 1 1 2 1\n1 1 2 1 1\n", "line 6"},
                                           {"2\n1\n2\n1\n0 1 1 1 1\n", "line 5"}};
    krylsq_sdp *sdp = NULL;
    assert_error(krylsq_sdp_read(&sdp, written(cases[_i][0])), KRYLSQ_ERROR_FORMAT, cases[_i][1]);
    ck_assert_ptr_null(sdp);
}
END_TEST

START_TEST(sdplib_optima)
{
    static const struct {
        const char *name, *options;
        double optimum, tolerance;
    } cases[] = {{"theta1", "", 23, 1e-5},
                 {"theta2", "", 32.87917, 1e-5},
                 {"theta4", "", 50.32122, 1e-5},
                 {"theta6", "", 63.47709, 1e-5},
                 {"mcp100", "", 226.1574, 1e-5},
                 {"mcp500-1", "", 598.1485, 1e-5},
                 {"control1", "", 17.78463, 1e-5},
                 {"truss1", "", -8.999996, 1e-5},
                 {"truss4", "", -9.009996, 1e-5},
                 {"arch0", "", 0.566517, 1e-5},
                 {"gpp100", "", -44.9435, 1e-5},
                 {"qap5", "", -436, 1e-5},
                 {"theta4", "schur=cg tol=1e-5", 50.32122, 1e-4},
                 {"theta6", "schur=cg tol=1e-5", 63.47709, 1e-4}};
    krylsq_sdp *sdp = read_sdp(data_file(text("sdp/%s.dat-s", cases[_i].name)), cases[_i].options);
    ck_assert_msg(krylsq_sdp_solve(sdp, NULL, NULL, NULL) == KRYLSQ_OK, "%s: %s", cases[_i].name,
                  krylsq_last_error());
    ck_assert_double_eq_tol(krylsq_sdp_get_report(sdp)->objective / cases[_i].optimum, 1,
                            cases[_i].tolerance);
}
END_TEST

START_TEST(sdplib_infeasible_problems)
{
    krylsq_sdp *sdp = read_sdp(data_file(_i ? "sdp/infd1.dat-s" : "sdp/infp1.dat-s"), "");
    ck_assert_int_eq(krylsq_sdp_solve(sdp, NULL, NULL, NULL),
                     _i ? KRYLSQ_DUAL_INFEASIBLE : KRYLSQ_PRIMAL_INFEASIBLE);
}
END_TEST

void register_tests(void)
{
    add_test(the_operator_equals_the_formed_matrix, 1);
    add_test(theta_of_the_pentagon, 6);
    add_test(failures_are_not_successes, 1);
    add_test(a_bad_file_gets_its_line, 13);
    add_data_test(sdplib_optima, 14);
    add_data_test(sdplib_infeasible_problems, 2);
}
