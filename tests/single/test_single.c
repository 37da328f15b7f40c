/* The calls in single precision. It is compiled for each scalar type. */
#include "blocks.h"

#include "single/kernels.h"

#ifdef KRYLSQ_COMPLEX
#define OURS(name) krylsq_c##name
#else
#define OURS(name) krylsq_s##name
#endif

void OURS(lstsq_)(const int *m, const int *n, const int *nrhs, const single *a, const int *lda, single *b,
                  const int *ldb, const float *rcond, int *rank, int *info);

static mat rounded(mat M)
{
    const mat R = zeros(M.m, M.n);
    for (int k = 0; k < M.m * M.n; k++) {
        const volatile single value = (single)M.a[k]; /* or GCC 12 drops the rounding at -O2 */
        R.a[k] = value;
    }
    return R;
}

static single *singles(mat M, int rows, int ld, bool by_rows)
{
    single *values = scratch(((size_t)ld * (by_rows ? rows : M.n) + 1) * sizeof *values);
    for (size_t j = 0; j < (size_t)M.n; j++)
        for (size_t i = 0; i < (size_t)M.m; i++)
            values[by_rows ? i * ld + j : i + j * ld] = (single)AT(M, i, j);
    return values;
}

/* With leading dimensions to spare. */
static lstsq_answer solve_single(mat A, mat B, bool by_rows, float rcond)
{
    const int longer = A.m > A.n ? A.m : A.n, lda = (by_rows ? A.n : A.m) + 1,
              ldb = (by_rows ? B.n : longer) + 2;
    single *b = singles(B, longer, ldb, by_rows);
    lstsq_answer r = {0, -1, zeros(A.n, B.n), zeros(longer - A.n, B.n)};
    r.status = OURS(lstsq)(by_rows ? KRYLSQ_ROW_MAJOR : KRYLSQ_COLUMN_MAJOR, A.m, A.n, B.n,
                           singles(A, A.m, lda, by_rows), lda, b, ldb, rcond, &r.rank);
    for (size_t j = 0; j < (size_t)B.n; j++)
        for (size_t i = 0; i < (size_t)longer; i++)
            *(i < (size_t)A.n ? &AT(r.X, i, j) : &AT(r.tail, i - A.n, j)) =
                b[by_rows ? i * ldb + j : i + j * ldb];
    return r;
}

START_TEST(each_kernel_widens_either_layout)
{
    const single_kernel_table *k = &single_kernels_base;
#ifdef __x86_64__
    k = dense_set(_i) == &dense_kernels_base ? k : _i == 1 ? &single_kernels_avx2 : &single_kernels_avx512;
#endif
    for (int m = 1; m < 300; m += 1 + m / 2) {
        const mat M = rounded(random_mat(m, 1 + m * 7 % 150, IS_COMPLEX));
        for (int way = 0; way < 3; way++) {
            const block wide = block_from(zeros(M.m, M.n));
            const int ld = way == 0 ? M.m + 3 : M.n + way - 1;
            (way == 0 ? k->widen_columns : k->widen_rows)(singles(M, M.m, ld, way > 0), ld, wide);
            assert_near(mat_from(wide), M, 0, "widened");
        }
    }
}
END_TEST

/* Whole copies, thin and wide tiles, few and many columns of b, and the QR that a tiny rcond takes. */
START_TEST(every_shape_agrees_with_lapack_in_double)
{
    static const int shapes[][4] = {{1, 1, 1, 1},       {4, 3, 3, 1},        {3, 4, 3, 2},
                                    {20, 6, 4, 3},      {6, 20, 4, 9},       {100, 80, 60, 2},
                                    {80, 80, 79, 9},    {9001, 9, 7, 1},     {300, 20, 20, 200},
                                    {700, 140, 130, 3}, {600, 140, 140, 70}, {8, 3000, 6, 1}};
    const int *s = shapes[_i / 2];
    const mat A = rounded(conditioned(s[0], s[1], s[2], 30, IS_COMPLEX)),
              B = rounded(random_mat(s[0], s[3], IS_COMPLEX));
    double sigma[140];
    for (int given = 0; given < 2; given++) {
        const lstsq_answer r = solve_single(A, B, _i & 1, given ? 1e-4F : -1);
        ck_assert(r.status == KRYLSQ_OK && r.rank == s[2]);
        for (int c = 0; c < B.n; c += 1 + B.n / 3) {
            const mat b = column_at(B, c), x = truncated_solution_of(A, b, 1e-4, NULL, sigma);
            const double residual = norm(combined(1, b, -1, product(A, x)));
            /* At full rank only x is rounded; else Wedin's bound for a change of A by its own rounding. */
            assert_near(column_at(r.X, c), x,
                        FLT_EPSILON * (s[2] == A.m || s[2] == A.n ? 1 : 30 + 900 * residual / norm(x)), "x");
            if (A.m > A.n)
                ck_assert_double_eq_tol(norm(column_at(r.tail, c)), residual,
                                        FLT_EPSILON * (norm(b) + norm(x)));
        }
    }
}
END_TEST

START_TEST(a_cut_off_below_the_default_keeps_what_the_gram_matrix_cannot_see)
{
    enum { M = 2000 };
    const mat A = zeros(M, 3), b = rounded(random_mat(M, 300, IS_COMPLEX));
    for (int i = 0; i < M; i++)
        AT(A, i, 0) = 1, AT(A, i, 1) = 1 + (i == 5) * 0x1p-22, AT(A, i, 2) = (single)uniform();
    const lstsq_answer r = solve_single(A, b, _i, 1e-12F);
    ck_assert(r.status == KRYLSQ_OK && r.rank == 3 && solve_single(A, b, _i, -1).rank == 2);
    assert_near(column_at(r.X, 299), exact_solution(A, column_at(b, 299)), 1e-5, "x");
}
END_TEST

/* Its memory is far less than A's own. */
START_TEST(a_rounded_product_has_its_rank_at_a_million_rows)
{
    enum { M = 1000000, N = 8 };
    const mat right = random_mat(N - 3, N, IS_COMPLEX);
    single *a = scratch(sizeof *a * M * N), *b = scratch(sizeof *b * M);
    int32_t rank = 0;
    for (size_t i = 0; i < M; i++) {
        number row[N] = {0};
        for (int k = 0; k < N - 3; k++) {
            const double left = 1 + uniform();
            for (int j = 0; j < N; j++)
                row[j] += left * AT(right, k, j);
        }
        for (size_t j = 0; j < N; j++)
            a[_i ? i * N + j : i + j * M] = (single)row[j];
        b[i] = (single)row[0];
    }
    largest_allocation = 0;
    ck_assert_int_eq(OURS(lstsq)(_i ? KRYLSQ_ROW_MAJOR : KRYLSQ_COLUMN_MAJOR, M, N, 1, a, _i ? N : M, b,
                                 _i ? 1 : M, -1, &rank),
                     KRYLSQ_OK);
    ck_assert(rank == N - 3 && largest_allocation < sizeof *a * M * N / 3);
    const mat x = zeros(N, 1);
    for (int j = 0; j < N; j++)
        x.a[j] = b[j];
    assert_near(x, lapack_solution(right, column_at(right, 0), NULL), 1e-6, "the shortest x");
}
END_TEST

/* Every tile adds the same numbers, so the rounding of the sums does not average out. */
START_TEST(constant_columns_have_rank_one_at_any_length)
{
    enum { M = 20000000 };
    single *a = scratch(sizeof *a * 2 * M);
    for (int trial = 0; trial < 3; trial++) {
        const single values[] = {(single)(0.6 + 0.4 * uniform()), (single)(0.6 + 0.4 * uniform())};
        float sigma[2];
        int32_t rank = 0;
        for (size_t k = 0; k < 2 * (size_t)M; k++)
            a[k] = values[k >= M];
        ck_assert_int_eq(OURS(lstsq_sv)(KRYLSQ_COLUMN_MAJOR, M, 2, 0, a, M, NULL, M, sigma, -1, &rank),
                         KRYLSQ_OK);
        ck_assert(rank == 1 && sigma[1] <= 2 * FLT_EPSILON * sigma[0]);
    }
}
END_TEST

START_TEST(the_default_rank_does_not_depend_on_units)
{
    const int m = _i & 1 ? 3000 : 12;
    const mat A = rounded(random_mat(m, 5, IS_COMPLEX)), x = rounded(random_mat(5, 1, IS_COMPLEX)),
              b = rounded(product(A, x));
    for (int bits = 24; bits <= 48; bits += 24) {
        const mat heavy = scaled(1, A), heavy_b = scaled(1, b), uneven = scaled(1, A);
        for (int j = 0; j < 5; j++)
            AT(heavy, 3, j) *= ldexp(1, bits), AT(heavy, 7, j) *= ldexp(1, bits);
        heavy_b.a[3] *= ldexp(1, bits), heavy_b.a[7] *= ldexp(1, bits);
        for (int i = 0; i < m; i++)
            AT(uneven, i, 2) *= ldexp(1, -bits);
        const lstsq_answer by_rows = solve_single(heavy, heavy_b, _i & 2, -1),
                           by_columns = solve_single(uneven, b, _i & 2, -1);
        ck_assert(by_rows.status == KRYLSQ_OK && by_columns.status == KRYLSQ_OK && by_rows.rank == 5 &&
                  by_columns.rank == 5);
        by_columns.X.a[2] *= ldexp(1, -bits);
        assert_near(by_rows.X, x, 1e-5, "heavy rows");
        assert_near(by_columns.X, x, 1e-5, "a short column");
        ck_assert_int_eq(solve_single(uneven, b, _i & 2, 1e-6F).rank, 4);

        /* With a column twice, the shortest x shares its entry. */
        const lstsq_answer twice = solve_single(beside(heavy, column_at(heavy, 0)), heavy_b, _i & 2, -1);
        ck_assert(twice.status == KRYLSQ_OK && twice.rank == 5);
        ck_assert_double_le(cabs(twice.X.a[0] - x.a[0] / 2) + cabs(twice.X.a[5] - x.a[0] / 2), 1e-5);
    }
}
END_TEST

/* Columns u, 1024 u and 2^-24 v: the shortest x with b = u + v. */
START_TEST(the_minimum_norm_is_in_the_callers_units)
{
    const int m = _i ? 3000 : 10;
    const mat u = zeros(m, 1), v = zeros(m, 1);
    for (int i = 0; i < m; i++)
        u.a[i] = 1, v.a[i] = i % 2 ? 1 : -1;
    const lstsq_answer r =
        solve_single(beside(beside(u, scaled(1024, u)), scaled(0x1p-24, v)), combined(1, u, 1, v), false, -1);
    ck_assert(r.status == KRYLSQ_OK && r.rank == 2);
    r.X.a[2] *= 0x1p-24;
    assert_near(r.X, column(3, NUMBERS(1 / (1 + 0x1p20), 1024 / (1 + 0x1p20), 1)), 1e-6, "x");
}
END_TEST

START_TEST(a_batch_gives_each_problem_its_rank_and_status)
{
    enum { M = 8, N = 3, COUNT = 203, BAD = 77, TOO_LARGE = 90 };
    single *a = scratch(sizeof *a * M * N * COUNT), *b = scratch(sizeof *b * M * COUNT);
    int32_t ranks[COUNT], statuses[COUNT];
    mat A[COUNT], B[COUNT];
    double sigma[N];
    for (size_t k = 0; k < COUNT; k++) {
        A[k] =
            rounded(scaled(k == TOO_LARGE ? 1e-25 : 1, conditioned(M, N, k % 7 == 3 ? 2 : N, 3, IS_COMPLEX)));
        B[k] = rounded(scaled(k == TOO_LARGE ? 1e25 : 1, random_mat(M, 1, IS_COMPLEX)));
        AT(A[k], 1, 2) = k == BAD ? NAN : AT(A[k], 1, 2);
        memcpy(a + k * M * N, singles(A[k], M, _i ? N : M, _i), sizeof *a * M * N);
        memcpy(b + k * M, singles(B[k], M, M, false), sizeof *b * M);
    }
    assert_error(OURS(lstsq_batch)(_i ? KRYLSQ_ROW_MAJOR : KRYLSQ_COLUMN_MAJOR, M, N, 1, a, _i ? N : M,
                                   (int64_t)M * N, b, _i ? 1 : M, M, -1, COUNT, ranks, statuses),
                 KRYLSQ_ERROR_NOT_FINITE, "problem 78 (counting from 1): A(2,3)");
    for (int k = 0; k < COUNT; k++) {
        const bool fails = k == BAD || k == TOO_LARGE;
        const mat x = zeros(N, 1);
        for (int j = 0; j < N; j++)
            x.a[j] = b[M * k + j];
        ck_assert_int_eq(statuses[k], k == BAD ? KRYLSQ_ERROR_NOT_FINITE
                                      : fails  ? KRYLSQ_ERROR_NUMERICAL
                                               : KRYLSQ_OK);
        ck_assert_int_eq(ranks[k], fails ? -1 : k % 7 == 3 ? 2 : N);
        assert_near(x, fails ? column(N, B[k].a) : truncated_solution_of(A[k], B[k], 1e-4, NULL, sigma), 1e-5,
                    text("problem %d", k));
    }
}
END_TEST

START_TEST(bad_input_is_named_and_leaves_b_alone)
{
    const int m = _i ? 4000 : 6;
    for (int fault = 0; fault < 4; fault++) {
        const mat A = rounded(random_mat(m, 3, IS_COMPLEX)),
                  b = rounded(scaled(fault == 3 ? 1e30 : 1, random_mat(m, 2, IS_COMPLEX)));
        AT(A, 4, 1) = fault == 0 ? NAN : fault == 1 ? INFINITY : AT(A, 4, 1);
        AT(b, 5, 1) = fault == 2 ? -INFINITY : AT(b, 5, 1);
        const lstsq_answer r = solve_single(fault == 3 ? scaled(1e-30, A) : A, b, fault % 2, -1);
        assert_error(r.status, fault == 3 ? KRYLSQ_ERROR_NUMERICAL : KRYLSQ_ERROR_NOT_FINITE,
                     fault < 2    ? "A(5,2)"
                     : fault == 2 ? "b(6,2)"
                                  : "too large for single");
        assert_near(column_at(r.X, 0), column(3, b.a), 0, "b");
    }
    assert_error(solve_single(scaled(1e30, ones(m)), scaled(1e-30, ones(m)), false, -1).status,
                 KRYLSQ_INACCURATE, "too small");
    const lstsq_answer none = solve_single(zeros(m, 3), ones(m), false, -1),
                       empty = solve_single(zeros(m, 0), ones(m), true, -1);
    ck_assert(none.status == KRYLSQ_OK && none.rank == 0 && norm(none.X) == 0 && empty.status == KRYLSQ_OK);
    ck_assert(fabs(norm(none.tail) - sqrt(m)) < 1e-5 && fabs(norm(empty.tail) - sqrt(m)) < 1e-5);
    ck_assert_int_eq(solve_single(random_mat(m, 3, IS_COMPLEX), zeros(m, 0), false, -1).rank, 3);
}
END_TEST

START_TEST(info_gives_the_place_of_the_argument_at_fault)
{
    for (int place = 0; place <= 8; place++) {
        single a[] = {1, 1, place == 4 ? NAN : 1}, b[] = {1, 2, place == 6 ? NAN : 6};
        const int m = place == 1 ? -1 : 3, n = place == 2 ? -1 : 1, nrhs = place == 3 ? -1 : 1,
                  lda = 3 - (place == 5), ldb = 3 - (place == 7);
        int rank = -1, info = 9;
        OURS(lstsq_)(&m, &n, &nrhs, a, &lda, b, &ldb, &(float){place == 8 ? NAN : -1}, &rank, &info);
        ck_assert_int_eq(info, -place);
        ck_assert(b[0] == (place == 0 ? 3 : 1) && rank == (place == 0 ? 1 : -1));
    }
}
END_TEST

START_TEST(any_allocation_may_fail)
{
    const mat first = rounded(random_mat(_i & 1 ? 1500 : 110, _i & 1 ? 6 : 69, IS_COMPLEX)),
              A = beside(first, scaled(64, column_at(first, 0)));
    for (int j = 0; j < A.n && _i & 2; j++)
        AT(A, 3, j) *= 0x1p24;
    single *a = singles(A, A.m, A.m, false), *b = singles(ones(A.m), A.m, A.m, false);
    float sigma[70];
    for (long nth = 1, target = 0; allocations >= target; nth++) {
        int32_t rank = 0;
        for (int i = 0; i < A.m; i++)
            b[i] = 1;
        target = failing_allocation = allocations + nth;
        const int status = OURS(lstsq_sv)(KRYLSQ_COLUMN_MAJOR, A.m, A.n, 1, a, A.m, b, A.m, sigma, -1, &rank);
        failing_allocation = 0;
        if (status == KRYLSQ_OK ? rank != first.n
                                : status != KRYLSQ_ERROR_MEMORY || b[0] != 1 || allocations < target)
            ck_abort_msg("allocation %ld: status %d, rank %d: %s", nth, status, rank, krylsq_last_error());
    }
}
END_TEST

void register_tests(void)
{
    add_test(each_kernel_widens_either_layout, 3);
    add_test(every_shape_agrees_with_lapack_in_double, 24);
    add_test(a_cut_off_below_the_default_keeps_what_the_gram_matrix_cannot_see, 2);
    add_test(a_rounded_product_has_its_rank_at_a_million_rows, IS_COMPLEX ? 1 : 2);
    add_test(constant_columns_have_rank_one_at_any_length, !IS_COMPLEX);
    add_test(the_default_rank_does_not_depend_on_units, 4);
    add_test(the_minimum_norm_is_in_the_callers_units, 2);
    add_test(a_batch_gives_each_problem_its_rank_and_status, 2);
    add_test(bad_input_is_named_and_leaves_b_alone, 2);
    add_test(info_gives_the_place_of_the_argument_at_fault, 1);
    add_test(any_allocation_may_fail, 4);
}
