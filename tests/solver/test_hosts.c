/* Libraries of the host that are not as the build found them. The linker routes our calls here by --wrap. */
#include "support.h"

static int blas_threads = 4, fewest_seen, scotch_width, orderings;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
int __wrap_openblas_get_parallel(void)
{
    return 1; /* the build with pthreads */
}

int __wrap_openblas_get_num_threads(void)
{
    return blas_threads;
}

void __wrap_openblas_set_num_threads(int threads)
{
    blas_threads = threads;
}

int __wrap_LAPACKE_dgetrf_work(void)
{
    ck_abort_msg("the getrf of that build needs over 500 KB of stack");
    return 0;
}

int __wrap_LAPACKE_zgetrf_work(void)
{
    return __wrap_LAPACKE_dgetrf_work();
}

int __wrap_SCOTCH_numSizeof(void)
{
    return scotch_width;
}

int __wrap_SCOTCH_contextInit(void *context)
{
    (void)context;
    orderings++;
    return 1; /* a failure, after which another ordering serves */
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

/* It also solves, with a count of its own. */
static int watch_threads(void *context, const krylsq_progress *progress)
{
    (void)progress;
    const int before = blas_threads;
    ck_assert_int_eq(solve(identity(2), DENSE, ones(2), context).status, KRYLSQ_OK);
    ck_assert_int_le(blas_threads, before);
    fewest_seen = before < fewest_seen ? before : fewest_seen;
    return 0;
}

START_TEST(threads_restrains_a_blas_with_its_own_while_the_solve_lasts)
{
    static const int given[] = {1, 2, 8, 0}, expected[] = {1, 2, 4, 4};
    const problem p = generate("dense", "size=20 cond=10");
    krylsq_solver *solver = solver_for(p.A, text("method=lsqr tol=1e-12 threads=%d", given[_i]));
    fewest_seen = 99;
    krylsq_set_monitor(solver, watch_threads, "threads=8");
    assert_solves(solve_with(solver, p.A, p.b), p.x, 1e-9, "with fewer threads");
    ck_assert_int_eq(fewest_seen, expected[_i]);
    ck_assert_int_eq(blas_threads, 4);
}
END_TEST

START_TEST(lu_does_without_the_getrf_of_a_blas_with_its_own_threads)
{
    static const int sizes[] = {31, 32, 130, 400};
    const int n = sizes[_i / 2];
    const mat A = conditioned(n, n, n, 1e4, _i % 2), x = random_mat(n, 1, _i % 2);
    const outcome found = solve(A, DENSE, product(A, x), "");
    assert_solves(found, x, 1e-10, "by LU");
    ck_assert_ptr_nonnull(strstr(found.report.route, "lu converged"));
}
END_TEST

START_TEST(a_scotch_with_wider_integers_is_not_called)
{
    const problem p = generate("poisson", "size=54");
    scotch_width = _i ? 8 : 4;
    orderings = 0;
    /* The limit ends the set-up once the unknowns are ordered. */
    assert_refused(solve_on(p.A, p.b, "method=cg precond=cholesky memory-limit=1e8"), KRYLSQ_ERROR_MEMORY,
                   "memory-limit");
    ck_assert_int_eq(orderings, _i ? 0 : 1);
}
END_TEST

void register_tests(void)
{
#ifdef KRYLSQ_HAS_OPENBLAS
    const bool has_openblas = true;
#else
    const bool has_openblas = false;
#endif
#ifdef KRYLSQ_HAS_SCOTCH
    const bool has_scotch = true;
#else
    const bool has_scotch = false;
#endif
    add_test_if(has_openblas, threads_restrains_a_blas_with_its_own_while_the_solve_lasts, 4);
    add_test_if(has_openblas, lu_does_without_the_getrf_of_a_blas_with_its_own_threads, 8);
    add_test_if(has_scotch, a_scotch_with_wider_integers_is_not_called, 2);
}
