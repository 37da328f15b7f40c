/* The square methods: the property that defines each, and their steps on real matrices. */
#include "support.h"

enum { N = 14, STEPS = 5 };

/* span{v, M v, …} */
static mat krylov_space(mat M, mat v)
{
    for (int k = 1; k < STEPS; k++) {
        const mat next = product(M, column_at(v, k - 1));
        v = beside(v, scaled(1 / norm(next), next));
    }
    return v;
}

static int keep_iterate(void *x, const krylsq_progress *progress)
{
    return krylsq_progress_solution_z(progress, x);
}

/* The last iterate, which for BiCG need not be the best. */
static mat after_steps(mat A, mat b, const char *method, const mat *K, int side)
{
    const krylsq_matrix *stored = as_matrix(A, DENSE);
    krylsq_solver *solver = solver_for(stored, text("method=%s max-iter=%d", method, STEPS));
    if (K)
        krylsq_set_preconditioner_z(solver, side, apply_mat_z, apply_mat_adjoint_z, keep(*K));
    const mat last = zeros(A.n, 1);
    krylsq_set_monitor(solver, keep_iterate, last.a);
    const outcome result = solve_with(solver, stored, b);
    ck_assert_int_eq(result.status, KRYLSQ_ITERATION_LIMIT);
    if (strcmp(method, "bicg") != 0)
        assert_near(result.x, last, 1e-14, "x at the limit");
    return last;
}

/* The x in span V whose residual is orthogonal to span W. */
static mat galerkin(mat A, mat b, mat V, mat W)
{
    return product(V, lapack_solution(product(adjoint(W), product(A, V)), product(adjoint(W), b), NULL));
}

/* _i: with a preconditioner. Least A⁻¹-norm means r ⊥ V, and least K-norm means r ⊥ K A V. */
START_TEST(cg_cr_and_minres_minimise_their_norms)
{
    const mat A = positive_definite(N, 20, true), b = random_mat(N, 1, true),
              K = _i ? positive_definite(N, 3, true) : identity(N);
    const mat V = krylov_space(product(K, A), product(K, b)),
              least_residual = galerkin(A, b, V, product(K, product(A, V)));
    assert_near(after_steps(A, b, "cg", _i ? &K : NULL, KRYLSQ_RIGHT), galerkin(A, b, V, V), 1e-8, "cg");
    assert_near(after_steps(A, b, "cr", _i ? &K : NULL, KRYLSQ_RIGHT), least_residual, 1e-8, "cr");
    assert_near(after_steps(A, b, "minres", _i ? &K : NULL, KRYLSQ_RIGHT), least_residual, 1e-8, "minres");
}
END_TEST

START_TEST(gcr_equals_gmres_and_bicg_is_petrov_galerkin)
{
    const mat A = combined(1, random_mat(N, N, true), 8, identity(N)), b = random_mat(N, 1, true),
              K = combined(0.1, random_mat(N, N, true), 1, identity(N));
    const mat V = krylov_space(product(K, A), product(K, b)), AV = product(A, V);
    const mat least = galerkin(A, b, V, _i == KRYLSQ_LEFT ? product(adjoint(K), product(K, AV)) : AV);
    assert_near(after_steps(A, b, "gmres", &K, _i), least, 1e-7, "gmres");
    assert_near(after_steps(A, b, "gcr", &K, _i), after_steps(A, b, "gmres", &K, _i), 1e-12, "gcr");
    assert_near(after_steps(A, b, "bicg", &K, _i),
                galerkin(A, b, V, krylov_space(adjoint(product(A, K)), product(adjoint(K), b))), 1e-7,
                "bicg");
    const mat from_range = krylov_space(A, product(A, b));
    assert_near(after_steps(A, b, "rrgmres", NULL, _i), galerkin(A, b, from_range, product(A, from_range)),
                1e-7, "rrgmres");
}
END_TEST

/* On a Hermitian matrix the two Lanczos bases are one and orthonormal, so QMR is MINRES. */
START_TEST(qmr_is_minres_on_an_indefinite_hermitian_matrix)
{
    const mat A = combined(1, positive_definite(N, 20, true), -0.3, identity(N)), b = random_mat(N, 1, true),
              V = krylov_space(A, b);
    assert_near(after_steps(A, b, _i ? "qmr" : "minres", NULL, 0), galerkin(A, b, V, product(A, V)), 1e-8,
                "least residual");
    assert_solves(solve(A, CSR, b, _i ? "method=qmr tol=1e-12" : "method=minres precond=diag tol=1e-12"),
                  lapack_solution(A, b, NULL), 1e-9, "to the end");
}
END_TEST

typedef struct counted {
    mat M;
    int calls;
} counted;

static int count_and_apply(void *context, const number *x, number *y)
{
    ((counted *)context)->calls++;
    return apply_mat_z(context, x, y);
}

static number inner(mat x, mat y)
{
    return product(adjoint(x), y).a[0];
}

START_TEST(practical_cr_is_algorithm_4_with_one_product_of_each)
{
    counted A = {positive_definite(N, 20, true), 0}, K = {positive_definite(N, 3, true), 0};
    const mat b = random_mat(N, 1, true);
    mat x = zeros(N, 1), r = b, p = product(K.M, b);
    for (int k = 0; k < STEPS; k++) { /* every product made afresh */
        const mat q = product(A.M, p), Kq = product(K.M, q);
        const number alpha = inner(Kq, r) / inner(Kq, q);
        x = combined(1, x, alpha, p);
        r = combined(1, r, -alpha, q);
        p = combined(1, product(K.M, r), -inner(Kq, product(A.M, product(K.M, r))) / inner(Kq, q), p);
    }
    krylsq_matrix *free_form = NULL;
    int calls[2][2];
    krylsq_matrix_callback_z(&free_form, N, N, count_and_apply, NULL, &A);
    owned(free_form);
    for (int longer = 0; longer < 2; longer++) {
        krylsq_solver *solver = solver_for(free_form, text("method=cr max-iter=%d", STEPS + 3 * longer));
        krylsq_set_preconditioner_z(solver, KRYLSQ_RIGHT, count_and_apply, NULL, &K);
        A.calls = K.calls = 0;
        const mat result = solve_with(solver, free_form, b).x;
        calls[longer][0] = A.calls, calls[longer][1] = K.calls;
        if (!longer)
            assert_near(result, x, 1e-12, "Algorithm 4");
    }
    ck_assert(calls[1][0] - calls[0][0] == 3 && calls[1][1] - calls[0][1] == 3);
}
END_TEST

static int vary(void *context, const number *x, number *y)
{
    for (int i = 0; i < N; i++)
        y[i] = x[i] * (1 + 0.3 * uniform());
    return context != NULL;
}

START_TEST(gcr_takes_a_split_and_a_varying_preconditioner)
{
    const mat A = combined(1, random_mat(N, N, true), 8, identity(N)), x = random_mat(N, 1, true);
    const krylsq_matrix *stored = as_matrix(A, CSR);
    krylsq_solver *solver = solver_for(stored, "method=gcr tol=1e-12");
    krylsq_set_preconditioner_z(solver, KRYLSQ_RIGHT, vary, NULL, NULL);
    krylsq_set_preconditioner_z(solver, KRYLSQ_LEFT, apply_mat_z, NULL, keep(positive_definite(N, 2, true)));
    const outcome result = solve_with(solver, stored, product(A, x));
    assert_solves(result, x, 1e-10, "gcr");
    ck_assert_int_le(result.report.iterations, N);
}
END_TEST

START_TEST(invalid_pairings_say_what_to_use)
{
    const mat general = random_mat(6, 6, false), definite = positive_definite(6, 3, false), b = ones(6);
    assert_refused(solve(definite, _i, b, "method=cg precond=sor"), KRYLSQ_ERROR_OPTION, "use precond ssor");
    assert_refused(solve(definite, _i, b, "method=cr precond=ilu"), KRYLSQ_ERROR_OPTION, "use precond ic");
    assert_refused(solve(general, _i, b, "method=cg"), KRYLSQ_ERROR_UNSUPPORTED, "use gmres");
    assert_refused(solve(general, _i, b, "method=gmres precond=ic"), KRYLSQ_ERROR_UNSUPPORTED, "use ilu");
    assert_refused(solve(scaled(I, definite), _i, b, "method=minres"), KRYLSQ_ERROR_UNSUPPORTED, "Hermitian");
    assert_refused(solve(general, _i, b, "method=gmres precond=imgs"), KRYLSQ_ERROR_OPTION,
                   "normal equations");
    assert_refused(solve(random_mat(6, 5, false), _i, b, "method=gmres"), KRYLSQ_ERROR_UNSUPPORTED, "square");
    assert_refused(solve(general, CALLBACK, b, "method=gmres precond=ilu"), KRYLSQ_ERROR_UNSUPPORTED,
                   "precond ilu needs the entries of A, which this callback");
}
END_TEST

START_TEST(steps_match_scipy)
{
    static const struct {
        const char *name, *method;
        double steps, margin;
    } cases[] = {{"494_bus", "cg", 393, 0.1},     {"1138_bus", "cg", 936, 0.1},
                 {"nos3", "cg", 220, 0.1},        {"bcsstk09", "cg", 180, 0.1},
                 {"bcsstk14", "cg", 298, 0.1},    {"bcsstk16", "cg", 197, 0.1},
                 {"mhd1280b", "cg", 45, 0.1},     {"orsirr_1", "bicg", 324, 0.25},
                 {"sherman3", "bicg", 450, 0.25}, {"young1c", "bicg", 189, 0.25}};
    const krylsq_matrix *A = read_matrix(data_file(text("square/%s.mtx", cases[_i].name)));
    const outcome result = solve_on(A, applied(A, KRYLSQ_PLAIN, ones((int)krylsq_matrix_info(A)->rows)),
                                    text("method=%s precond=diag", cases[_i].method));
    ck_assert_int_eq(result.status, KRYLSQ_OK);
    ck_assert_double_eq_tol((double)result.report.iterations, cases[_i].steps,
                            cases[_i].margin * cases[_i].steps);
}
END_TEST

START_TEST(bicg_recovers_on_jpwh_991)
{
    const krylsq_matrix *A = read_matrix(data_file("square/jpwh_991.mtx"));
    assert_solves(
        solve_on(A, applied(A, KRYLSQ_PLAIN, ones(991)), _i ? "method=bicg precond=diag" : "method=bicg"),
        ones(991), 1e-5, "bicg");
}
END_TEST

void register_tests(void)
{
    add_test(cg_cr_and_minres_minimise_their_norms, 2);
    add_test(gcr_equals_gmres_and_bicg_is_petrov_galerkin, 2);
    add_test(qmr_is_minres_on_an_indefinite_hermitian_matrix, 2);
    add_test(practical_cr_is_algorithm_4_with_one_product_of_each, 1);
    add_test(gcr_takes_a_split_and_a_varying_preconditioner, 1);
    add_test(invalid_pairings_say_what_to_use, 2);
    add_data_test(steps_match_scipy, 10);
    add_data_test(bicg_recovers_on_jpwh_991, 2);
}
