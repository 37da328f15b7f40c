/* Operators in uneven units that have no room to be stored, alone and on ranks, which are threads here. */
#include "ranks.h"
#include "support.h"

enum { N = 60, M = 2 * N };

typedef struct share {
    rank *own;
    const struct job *job;
    int first[2], length[2]; /* of its rows, and of its unknowns */
    long products;
    int status;
    krylsq_report report;
} share;

typedef struct job {
    mat A, b, x;
    bool in_single;
    double stray;              /* rounding, which every entry of a product gets, as a share of its argument */
    long failing, allocations; /* the first counts from 1; 0 for none */
    share each[MOST_RANKS];
} job;

static int multiply(share *s, bool adjoint, const double *x, double *y)
{
    const job *j = s->job;
    const int count = adjoint ? j->A.m : j->A.n;
    double whole[M] = {0};
    for (int k = 0; k < s->length[!adjoint]; k++)
        whole[s->first[!adjoint] + k] = j->in_single ? (float)x[k] : x[k];
    if (s->own)
        sum_over_ranks(s->own, whole, count);
    for (int i = 0; i < s->length[adjoint]; i++) {
        const int line = s->first[adjoint] + i;
        y[i] = 0;
        for (int k = 0; k < count; k++)
            y[i] += whole[k] * (creal(adjoint ? AT(j->A, k, line) : AT(j->A, line, k)) +
                                (j->stray > 0 ? j->stray * sin(1e9 * frexp(whole[k], &(int){0}) + line) : 0));
        y[i] = j->in_single ? (float)y[i] : y[i];
    }
    s->products++;
    return 0;
}

static int apply_share(void *s, const double *x, double *y)
{
    return multiply(s, false, x, y);
}

static int apply_share_adjoint(void *s, const double *x, double *y)
{
    return multiply(s, true, x, y);
}

static void solve_share(rank *own)
{
    job *j = own->job;
    share *s = &j->each[own->number];
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    double b[M], x[M] = {0};
    for (int i = 0; i < s->length[0]; i++)
        b[i] = creal(j->b.a[s->first[0] + i]);
    s->own = own;
    /* These calls are not collective, so each is repeated if its allocation was the one to fail. */
    for (int k = 0; k < 2 && !A; k++)
        krylsq_matrix_callback(&A, s->length[0], s->length[1], apply_share, apply_share_adjoint, s);
    if (own->count > 1)
        krylsq_matrix_distribute(A, own->number, own->count, sum_over_ranks, own);
    for (int k = 0; k < 2 && !solver; k++)
        krylsq_solver_new(&solver, A);
    krylsq_set_real(solver, "memory-limit", 1e4);
    s->status = krylsq_solve(solver, b, x);
    s->report = *krylsq_solver_report(solver);
    s->report.route = ""; /* which the solver owns */
    for (int k = 0; k < s->length[1]; k++)
        j->x.a[s->first[1] + k] = x[k];
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
}

/* Of three ranks, the first has no rows and no unknowns. */
static outcome solve_on_ranks(job *j, int ranks)
{
    const int idle = ranks > 2, sizes[] = {j->A.m, j->A.n};
    for (int k = 0; k < ranks; k++) {
        j->each[k] = (share){.job = j};
        for (int side = 0; side < 2 && k >= idle; side++) {
            j->each[k].first[side] = sizes[side] * (k - idle) / (ranks - idle);
            j->each[k].length[side] = sizes[side] * (k - idle + 1) / (ranks - idle) - j->each[k].first[side];
        }
    }
    const long before = allocations;
    failing_allocation = j->failing > 0 ? before + j->failing : 0;
    run_ranks(ranks, solve_share, j);
    failing_allocation = 0;
    j->allocations = allocations - before;
    for (int k = 1; k < ranks; k++)
        ck_assert_int_eq(j->each[k].status, j->each[0].status);
    return (outcome){j->each[0].status, j->x, j->each[0].report, ""};
}

static job job_for(mat A, mat b)
{
    return (job){A, b, .x = zeros(A.n, 1)};
}

/* Two bidiagonal filters, one above the other. Its condition is about 2. */
static mat filters(void)
{
    const mat A = zeros(M, N);
    for (int j = 0; j < N; j++) {
        AT(A, j, j) = AT(A, N + j, j) = 1;
        AT(A, (j + 1) % N, j) = 0.5;
        AT(A, N + (j + 3) % N, j) = -0.75;
    }
    return A;
}

/* Powers of two from 1 down to 2^-bits, in no order. */
static mat units(int n, int bits)
{
    const mat D = zeros(n, n);
    for (int j = 0; j < n; j++)
        AT(D, j, j) = ldexp(1, -(j * 7 % n) * bits / (n - 1));
    return D;
}

/* In the units D, a tall A D has the answer D⁻¹x, and a wide D Aᵀ keeps its answer for the data D b. */
START_TEST(units_cost_neither_digits_nor_steps)
{
    const int ranks = 1 + _i % 3, bits = _i / 3 % 2 ? 80 : 20;
    const bool in_single = _i >= 6;
    const mat A = filters(), D = units(N, bits), b = random_mat(M, 1, false), c = random_mat(N, 1, false);
    job tall = job_for(product(A, D), b), wide = job_for(product(D, adjoint(A)), product(D, c));
    tall.in_single = wide.in_single = in_single;
    outcome found = solve_on_ranks(&tall, ranks);
    found.x = product(D, found.x);
    assert_solves(found, exact_solution(A, b), in_single ? 1e-4 : 1e-13, "tall");
    ck_assert_int_eq(found.report.rank, N);
    assert_solves(solve_on_ranks(&wide, ranks), exact_solution(adjoint(A), c), in_single ? 1e-4 : 1e-13,
                  "wide");
    ck_assert_int_lt(tall.each[0].products + wide.each[0].products, 2000);
}
END_TEST

/* Scaling the columns that these rows make long would take several times the steps. */
START_TEST(a_few_heavy_rows_are_left_unscaled)
{
    const mat W = identity(M), x = random_mat(N, 1, false);
    for (int i = 0; i < M; i += 17)
        AT(W, i, i) = 0x1p20;
    const mat A = product(W, filters());
    job j = job_for(A, product(A, x));
    const outcome found = solve_on_ranks(&j, 1 + _i);
    assert_solves(found, x, 1e-7, "heavy rows");
    ck_assert_int_lt(found.report.iterations, 120);
}
END_TEST

static mat with_short_and_repeated_columns(void)
{
    const mat D = identity(N);
    AT(D, 5, 5) = AT(D, 40, 40) = 0x1p-70;
    const mat A = product(filters(), D);
    return beside(A, column_at(A, 0));
}

/* No iteration can tell such a column from a null vector and still find the shortest x. */
START_TEST(short_columns_beside_lost_rank_are_fitted_and_the_estimate_owns_up)
{
    const mat b = random_mat(M, 1, false), A = with_short_and_repeated_columns();
    job j = job_for(A, b);
    const outcome found = solve_on_ranks(&j, 1 + _i);
    ck_assert_int_eq(found.status, KRYLSQ_OK);
    assert_near(product(A, found.x), product(filters(), exact_solution(filters(), b)), 1e-12, "the fit");
    ck_assert(found.report.error_estimate >= 1 && found.report.rank == -1);
}
END_TEST

/* As where a mask follows a blur by FFT. The last two have room for a copy, and the last one bounds. */
START_TEST(a_column_of_stray_rounding_is_empty)
{
    const mat A = filters(), b = random_mat(M, 1, false);
    memset(&AT(A, 0, 20), 0, sizeof(number) * 5 * M);
    job j = job_for(A, b);
    j.stray = DBL_EPSILON / 8;
    const mat expected = lapack_solution(A, b, &(int){0});
    assert_solves(solve_on_ranks(&j, _i == 1 ? 3 : 1), expected, 1e-13, "without room");
    if (_i < 2)
        return;
    krylsq_matrix *op = NULL, *stored = as_matrix(A, DENSE);
    j.each[0].own = NULL;
    krylsq_matrix_callback(&op, M, N, apply_share, apply_share_adjoint, &j.each[0]);
    krylsq_solver *solvers[] = {solver_for(stored, ""), solver_for(owned(op), "")};
    for (int k = 0; k < 2 && _i == 3; k++)
        krylsq_set_bounds(solvers[k], reals(zeros(N, 1)), NULL);
    assert_solves(solve_with(solvers[1], op, b), solve_with(solvers[0], stored, b).x, 1e-13, "with room");
}
END_TEST

START_TEST(a_failed_allocation_ends_all_ranks_or_none)
{
    const mat b = random_mat(M, 1, false), A = with_short_and_repeated_columns(),
              fit = product(filters(), exact_solution(filters(), b));
    job j = job_for(A, b);
    bool has_failed = true;
    for (long nth = 1; has_failed; nth++) {
        j.failing = nth;
        const int status = solve_on_ranks(&j, 1 + _i).status;
        has_failed = j.allocations >= nth;
        if (status == KRYLSQ_ERROR_MEMORY && has_failed)
            continue;
        ck_assert_msg(status == KRYLSQ_OK, "allocation %ld: %s", nth, krylsq_status_name(status));
        assert_near(product(A, j.x), fit, 1e-12, text("allocation %ld", nth));
    }
}
END_TEST

void register_tests(void)
{
    add_test(units_cost_neither_digits_nor_steps, 12);
    add_test(a_few_heavy_rows_are_left_unscaled, 2);
    add_test(short_columns_beside_lost_rank_are_fitted_and_the_estimate_owns_up, 3);
    add_test(a_column_of_stray_rounding_is_empty, 4);
    add_test(a_failed_allocation_ends_all_ranks_or_none, 2);
}
