/* Stored rows on several ranks, which are threads here: each route, its sums, and failures on one rank. */
#include "ranks.h"
#include "support.h"

void solver_force_route(krylsq_solver *solver, const char *name) __asm__("krylsq_i_solver_force_route");

typedef struct share {
    krylsq_matrix *A;
    krylsq_solver *solver;
    mat b, x;
    double *real_b, errors[64], sigma[64];
    int status, status_of_rest;
    long sums, numbers;
    char message[200];
} share;

typedef struct job {
    int ranks, n;
    bool is_complex, sets_up, wants_errors;
    long failing_sum, failing_allocation, allocations;
    share each[MOST_RANKS];
} job;

/* Of more than two ranks, the first has no rows. */
static job *spread(mat A, mat b, const double *weights, int ranks, backend how, const char *options)
{
    job *j = scratch(sizeof *j);
    const int owners = ranks > 2 ? ranks - 1 : ranks;
    *j = (job){ranks, A.n, .is_complex = !is_real(A)};
    for (int k = 0, first = 0; k < ranks; k++) {
        const int count = A.m * (k + 1 - ranks + owners) / owners - first;
        const mat own = zeros(count, A.n), own_b = zeros(count, 1);
        for (int i = 0; i < count; i++) {
            for (int c = 0; c < A.n; c++)
                AT(own, i, c) = AT(A, first + i, c);
            own_b.a[i] = b.a[first + i];
        }
        share *s = &j->each[k];
        *s = (share){as_matrix(own, how), .b = own_b, .x = zeros(A.n, 1), .real_b = reals(own_b)};
        s->solver = solver_for(s->A, text("threads=1 %s", options));
        krylsq_set_weights(s->solver, weights ? weights + first : NULL);
        first += count;
    }
    return j;
}

static int sum_or_fail(void *context, double *values, int64_t count)
{
    const rank *own = context;
    return own->sums == ((job *)own->job)->failing_sum - 1 ? 5 : sum_over_ranks(context, values, count);
}

static void solve_share(rank *own)
{
    job *j = own->job;
    share *s = &j->each[own->number];
    double x[64] = {0};
    krylsq_matrix_distribute(s->A, own->number, own->count, sum_or_fail, own);
    s->status = j->sets_up ? krylsq_solver_setup(s->solver) : KRYLSQ_OK;
    own->sums = own->numbers = 0;
    if (s->status == KRYLSQ_OK)
        s->status =
            j->is_complex ? krylsq_solve_z(s->solver, s->b.a, s->x.a) : krylsq_solve(s->solver, s->real_b, x);
    s->sums = own->sums, s->numbers = own->numbers;
    snprintf(s->message, sizeof s->message, "%s", krylsq_last_error());
    for (int k = 0; k < j->n && !j->is_complex; k++)
        s->x.a[k] = x[k];
    if (j->wants_errors && s->status == KRYLSQ_OK &&
        (s->status_of_rest = krylsq_solver_std_errors(s->solver, s->errors)) == KRYLSQ_OK)
        s->status_of_rest = krylsq_solver_singular_values(s->solver, s->sigma);
}

static outcome solve_on_all(job *j)
{
    const share *last = &j->each[j->ranks - 1];
    const long before = allocations;
    failing_allocation = j->failing_allocation > 0 ? before + j->failing_allocation : 0;
    run_ranks(j->ranks, solve_share, j);
    j->allocations = allocations - before;
    failing_allocation = 0;
    for (const share *s = j->each; s < last; s++) {
        ck_assert_int_eq(s->status, last->status);
        ck_assert_int_eq(s->status_of_rest, last->status_of_rest);
        ck_assert_mem_eq(s->x.a, last->x.a, j->n * sizeof(number));
    }
    return (outcome){last->status, last->x, *krylsq_solver_report(last->solver), last->message};
}

static void force(const job *j, const char *route)
{
    for (int k = 0; k < j->ranks; k++)
        solver_force_route(j->each[k].solver, route);
}

/* Narrow bumps on sorted points: each rank sees only some columns, and those badly. */
static mat bumps(int m, int n, double width)
{
    const mat A = zeros(m, n);
    for (int j = 0; j < n; j++)
        for (int i = 0; i < m; i++)
            AT(A, i, j) = ldexp(exp(-pow((i / (m - 1.0) * (n - 1) - j) / width, 2)), 9 * (j % 3));
    return A;
}

START_TEST(each_route_refines_to_the_exact_answer)
{
    static const struct {
        const char *route;
        double width, condition;
        backend how;
        bool is_complex, is_weighted;
    } cases[] = {{"gram", 1.5, 0, DENSE, false, false}, {"gram", 0, 1e4, CSR, true, true},
                 {"sketch", 3, 0, DENSE, false, true},  {"sketch", 0, 1e10, ROW_MAJOR, false, false},
                 {"sketch", 0, 1e6, CSR, true, false},  {"qr", 3, 0, CSC, false, false},
                 {"qr", 0, 1e11, DENSE, true, true}};
    enum { M = 3000, N = 24 };
    const int k = _i / MOST_RANKS, ranks = 1 + _i % MOST_RANKS;
    const mat A = cases[k].width > 0 ? bumps(M, N, cases[k].width)
                                     : conditioned(M, N, N, cases[k].condition, cases[k].is_complex),
              b = combined(1, product(A, ones(N)), 1e-9, random_mat(M, 1, false)),
              weighted = scaled(1, beside(A, b));
    double *weights = scratch(M * sizeof *weights);
    for (int i = 0; i < M; i++) {
        weights[i] = !cases[k].is_weighted ? 1 : i % 7 ? pow(4, i % 3) : 0;
        for (int j = 0; j <= N; j++)
            AT(weighted, i, j) *= sqrt(weights[i]);
    }
    const mat exact = exact_solution((mat){M, N, weighted.a}, column_at(weighted, N));
    job *j = spread(A, b, cases[k].is_weighted ? weights : NULL, ranks, cases[k].how, "");
    j->sets_up = ranks == 2;
    force(j, cases[k].route);
    const outcome found = solve_on_all(j);
    /* A sketch stops where the rounding of the data would hide the rest. */
    const double level = DBL_EPSILON * found.report.condition;
    assert_solves(found, exact, *cases[k].route == 's' ? 10 * level : 1e-13 + level * level, cases[k].route);
    assert_near(found.x, exact, 10 * found.report.error_estimate, "the estimate");
    ck_assert_msg(strstr(found.report.route, text("%s converged", cases[k].route)), "%s", found.report.route);
    ck_assert_int_eq(found.report.rank, N);
}
END_TEST

START_TEST(auto_falls_back_and_gives_the_errors_and_values_of_stored_rows)
{
    static const struct {
        int rank;
        double condition;
        const char *options, *route;
    } cases[] = {{12, 1e2, "", "gram converged"},
                 {12, 1e9, "", "qr converged"},
                 {9, 1e3, "", "triangle converged"},
                 {9, 1e3, "damp=1e-3", "gram converged"},
                 {9, 1e2, "rank-tol=1e-6", "triangle converged"},
                 {12, 1e2, "tol=1e-12", "gram converged"}};
    const mat A = conditioned(900, 12, cases[_i].rank, cases[_i].condition, false),
              b = random_mat(900, 1, false);
    const krylsq_matrix *whole = as_matrix(A, DENSE);
    krylsq_solver *solver = solver_for(whole, cases[_i].options);
    const outcome stored = solve_with(solver, whole, b);
    double errors[12], sigma[12];
    ck_assert_int_eq(krylsq_solver_std_errors(solver, errors), KRYLSQ_OK);
    ck_assert_int_eq(krylsq_solver_singular_values(solver, sigma), KRYLSQ_OK);
    job *j = spread(A, b, NULL, 3, DENSE, cases[_i].options);
    j->wants_errors = true;
    const outcome found = solve_on_all(j);
    assert_solves(found, stored.x, stored.report.error_estimate + found.report.error_estimate, "x");
    ck_assert_msg(strstr(found.report.route, cases[_i].route), "%s", found.report.route);
    ck_assert_int_eq(found.report.rank, stored.report.rank);
    ck_assert_int_eq(found.report.degrees_of_freedom, stored.report.degrees_of_freedom);
    ck_assert_double_eq_tol(found.report.residual_norm / stored.report.residual_norm, 1, 1e-7);
    ck_assert_int_eq(j->each[2].status_of_rest, KRYLSQ_OK);
    for (int k = 0; k < 12; k++) {
        const double own = j->each[2].errors[k];
        ck_assert_msg(isnan(errors[k]) ? isnan(own) : fabs(own / errors[k] - 1) < 1e-5, "%g for %g", own,
                      errors[k]);
        ck_assert_double_eq_tol(j->each[2].sigma[k], sigma[k], 1e-14);
    }
}
END_TEST

/* The counts of docs/distributed.md, with two or three sums for each pass. */
START_TEST(the_sums_do_not_grow_with_the_rows_or_the_ranks)
{
    enum { N = 30, FIXED_SUMS = 30, FIXED_NUMBERS = 1000 };
    static const char *const routes[] = {"gram", "sketch", "qr"};
    const int k = _i % 3, m = _i < 3 ? 2000 : 8000;
    job *j =
        spread(conditioned(m, N, N, 100, false), random_mat(m, 1, false), NULL, _i < 3 ? 2 : 4, DENSE, "");
    force(j, routes[k]);
    const outcome found = solve_on_all(j);
    const long passes = found.report.iterations + 4;
    ck_assert_int_eq(found.status, KRYLSQ_OK);
    ck_assert_int_le(j->each[0].sums, FIXED_SUMS + (k == 0 ? 1 : N + 2) + 3 * passes);
    ck_assert_int_le(j->each[0].numbers, FIXED_NUMBERS + (N + 2) * (N + 3) / 2 + passes * (4 * N + 6));
}
END_TEST

START_TEST(bad_input_on_one_rank_ends_all)
{
    const mat A = random_mat(60, 4, false), b = ones(60);
    job *j = spread(A, b, NULL, 4, DENSE, _i == 3 ? "tol=0" : "");
    share *odd = &j->each[3];
    if (_i == 0)
        odd->real_b[5] = NAN;
    if (_i == 1)
        odd->solver = solver_for(odd->A = as_matrix(random_mat(20, 5, false), DENSE), "");
    if (_i == 2)
        krylsq_set_int(odd->solver, "memory-limit", 100);
    j->failing_sum = _i == 4 ? 15 : 0;
    const outcome found = solve_on_all(j);
    ck_assert_int_eq(found.status,
                     ((int[]){KRYLSQ_ERROR_NOT_FINITE, KRYLSQ_ERROR_ARGUMENT, KRYLSQ_ERROR_MEMORY,
                              KRYLSQ_INACCURATE, KRYLSQ_ERROR_CALLBACK}[_i]));
    ck_assert_msg(
        strstr(found.message, (const char *[]){"b(6,1)", "5 columns", "triangles", "tol", "code 5"}[_i]),
        "%s", found.message);
}
END_TEST

/* The allocation that fails is that of whichever rank comes to it. */
START_TEST(a_failed_allocation_on_one_rank_ends_all)
{
    static const char *const routes[] = {"gram", "sketch", "qr", NULL};
    const mat A = conditioned(400, 5, _i == 3 ? 4 : 5, 10, false), b = random_mat(400, 1, false),
              expected = lapack_solution(A, b, &(int){0});
    job *j = spread(A, b, NULL, 2, _i % 2 ? CSR : DENSE, "");
    j->wants_errors = _i == 0;
    bool has_failed = true;
    for (long nth = 1; has_failed; nth++) {
        j->each[0].status_of_rest = j->each[1].status_of_rest = KRYLSQ_OK;
        j->failing_allocation = nth;
        force(j, routes[_i]);
        const outcome found = solve_on_all(j);
        has_failed = j->allocations >= nth;
        if (found.status != KRYLSQ_ERROR_MEMORY)
            assert_solves(found, expected, 1e-12, text("allocation %ld", nth));
    }
}
END_TEST

void register_tests(void)
{
    add_test(each_route_refines_to_the_exact_answer, 7 * MOST_RANKS);
    add_test(auto_falls_back_and_gives_the_errors_and_values_of_stored_rows, 6);
    add_test(the_sums_do_not_grow_with_the_rows_or_the_ranks, 6);
    add_test(bad_input_on_one_rank_ends_all, 5);
    add_test(a_failed_allocation_on_one_rank_ends_all, 4);
}
