/* One conformance suite for every backend, both scalar types, and the views over them. It is compiled for
 * each scalar type. */
#include "support.h"

#include "solver/entries.h"
#include "sparse/sparse.h"

static const int shapes[][2] = {{1, 1}, {7, 3}, {3, 19}, {67, 45}, {4200, 70}, {21, 3300}, {300, 300}};

static mat from_scalars(int64_t m, int64_t n, const scalar *values)
{
    const mat M = zeros((int)m, (int)n);
    for (int k = 0; k < m * n; k++)
        M.a[k] = values[k];
    return M;
}

static scalar *to_scalars(mat M)
{
    scalar *values = scratch((size_t)M.m * M.n * sizeof *values);
    for (int k = 0; k < M.m * M.n; k++)
        values[k] = make_scalar(creal(M.a[k]), cimag(M.a[k]));
    return values;
}

static void check_products(linop *A, mat M)
{
    const mat x = random_mat(M.n, 3, IS_COMPLEX), y = random_mat(M.m, 1, IS_COMPLEX),
              Mx = product(M, column_at(x, 0)), mixed = combined(-2, Mx, 0.5, y);
    scalar *out = to_scalars(y), *z = to_scalars(scaled(NAN, ones(M.n))), *Y = to_scalars(zeros(M.m, 3));
    apply_twice(A, -2, to_scalars(x), 0.5, out, z);
    assert_near(from_scalars(M.m, 1, out), mixed, 1e-13, "fused y");
    assert_near(from_scalars(M.n, 1, z), product(adjoint(M), mixed), 1e-13, "fused z");
    out = to_scalars(y);
    apply_add(A, -2, to_scalars(x), 0.5, out);
    assert_near(from_scalars(M.m, 1, out), mixed, 1e-13, "y = alpha A x + beta y");
    apply_block(A, false, packed_block(to_scalars(x), M.n, 3), packed_block(Y, M.m, 3));
    assert_near(from_scalars(M.m, 3, Y), product(M, x), 1e-13, "block product");
}

/* y = A x - round(A x) is all rounding error, which long double sees to a few digits. */
static void check_twofold(linop *A, mat M)
{
    const mat x = random_mat(M.n, 1, IS_COMPLEX), rounded = product(M, x);
    scalar *high = to_scalars(scaled(-1, rounded)), *low = to_scalars(zeros(M.m, 1));
    A->table->add_twofold(A, false, to_scalars(x), to_scalars(scaled(0x1p-50, x)), high, low);
    for (int i = 0; i < M.m; i++) {
        long double complex exact = 0;
        double size = 0;
        for (int j = 0; j < M.n; j++) {
            exact += (long double complex)AT(M, i, j) * x.a[j] * (1 + 0x1p-50L);
            size += cabs(AT(M, i, j) * x.a[j]);
        }
        /* Where long double has 113 bits, the coarser rounding is that of the low part, of size 2⁻⁵⁰. */
        if (cabsl(exact - rounded.a[i] - (high[i] + low[i])) >
            8 * fmax(LDBL_EPSILON, 0x1p-50 * DBL_EPSILON * sqrt(M.n)) * size)
            ck_abort_msg("row %d of the product in doubled precision", i);
    }
}

static void check_entries(linop *A, mat M)
{
    const mat window = zeros(M.m - M.m / 3, M.n - M.n / 2), rebuilt = zeros(M.m, M.n);
    scalar *copied = to_scalars(scaled(NAN, window));
    double *squares = scratch(M.n * sizeof *squares);
    const csr *rows = NULL;
    copy_window(A, M.m / 3, M.n / 2, packed_block(copied, window.m, window.n));
    for (int j = 0; j < window.n; j++)
        memcpy(&AT(window, 0, j), &AT(M, M.m / 3, M.n / 2 + j), window.m * sizeof(number));
    assert_near(from_scalars(window.m, window.n, copied), window, 0, "window");
    column_squares(A, squares);
    for (int j = 0; j < M.n; j += 1 + M.n / 20)
        ck_assert_double_eq_tol(sqrt(squares[j]), norm(column_at(M, j)), 1e-12);
    ck_assert_int_eq(compressed_rows(A, &rows), KRYLSQ_OK);
    for (int i = 0; i < M.m; i++)
        for (int k = rows->start[i]; k < rows->start[i + 1]; k++)
            AT(rebuilt, i, rows->index[k]) =
                k == rows->start[i] || rows->index[k - 1] < rows->index[k] ? rows->value[k] : NAN;
    assert_near(rebuilt, M, 0, "sorted rows");
}

static void check_operator(linop *A, mat M)
{
    for (int side = 0; side < 2; side++, A = adjoint_view(A), M = adjoint(M)) {
        ck_assert(rows_of(A) == M.m && columns_of(A) == M.n);
        check_products(A, M);
        if (A->can & CAN_ENTRIES) {
            check_twofold(A, M);
            check_entries(A, M);
        }
    }
}

START_TEST(backends_conform)
{
    for (int k = 0; k < LENGTH(shapes); k++) {
        const mat M = thinned(random_mat(shapes[k][0], shapes[k][1], IS_COMPLEX), 0.4);
        arena pool = {0};
        team alone = {0};
        linop *A = NULL;
        ck_assert_int_eq(open_operator(as_matrix(M, _i == BACKENDS ? CSR_FROM_1 : (backend)_i), &pool, &alone,
                                       0, _i == BACKENDS, &A),
                         KRYLSQ_OK);
        check_operator(A, M);
        if (M.n < 100) {
            check_operator(damped_view(A, 3), adjoint(beside(adjoint(M), scaled(3, identity(M.n)))));
            check_products(normal_view(A, INFINITY), product(adjoint(M), M));
        }
        arena_free(&pool);
    }
}
END_TEST

/* Diagonals, Hermitian or not, and short offsets. */
START_TEST(tuned_storage_gives_the_same_product)
{
    const int n = 1500;
    mat M = zeros(n, n);
    for (int i = 0; i < n; i++)
        for (int d = 0; d < 25 && i + d * (d > 20 ? 3 : 1) < n && (_i == 2 || d < 16); d++)
            AT(M, i, i + d * (d > 20 ? 3 : 1)) = random_mat(1, 1, IS_COMPLEX).a[0];
    M = combined(1, M, _i == 0 ? 1 : 0.5, adjoint(M));
    const int copies = 3; /* along the diagonal, which makes it large enough to be tuned */
    const csr *rows = NULL;
    arena pool = {0};
    team alone = {0};
    linop *A = NULL;
    csr big;
    ck_assert(open_operator(as_matrix(M, CSR), &pool, &alone, 0, false, &A) == KRYLSQ_OK &&
              compressed_rows(A, &rows) == KRYLSQ_OK);
    ck_assert_int_eq(
        take_csr(&pool, (int64_t)copies * n, (int64_t)copies * n, copies * csr_entries(rows), &big),
        KRYLSQ_OK);
    for (int i = 0, filled = 0; i < copies * n; big.start[++i] = filled)
        for (int k = rows->start[i % n]; k < rows->start[i % n + 1]; k++, filled++)
            big.index[filled] = rows->index[k] + i / n * n, big.value[filled] = rows->value[k];
    A = sparse_operator(&pool, &alone, big, 0, false);
    const arena_slot *before = pool.mark;
    ck_assert(A->table->tune(A, INFINITY) == KRYLSQ_OK && pool.mark != before);
    const mat x = random_mat(n, copies, IS_COMPLEX), expected = product(M, x);
    scalar *y = to_scalars(zeros(n, copies)), dot = 0;
    ck_assert(A->table->apply_dot(A, to_scalars(x), y, &dot));
    assert_near(from_scalars(n, copies, y), expected, 1e-14, "tuned product");
    ck_assert_double_lt(
        cabs(dot - product(adjoint((mat){copies * n, 1, x.a}), (mat){copies * n, 1, expected.a}).a[0]), 1e-9);
    arena_free(&pool);
}
END_TEST

/* So many columns and entries that the fused product interleaves x and z. */
START_TEST(a_large_fused_product_equals_its_definition)
{
    enum { PER_ROW = 10 };
    const int n = 66000, m = 4 * n;
    const mat x = random_mat(n, 1, IS_COMPLEX), y = zeros(m, 1), z = zeros(n, 1);
    arena pool = {0};
    team alone = {0};
    csr M;
    ck_assert_int_eq(take_csr(&pool, m, n, (int64_t)m * PER_ROW, &M), KRYLSQ_OK);
    for (int i = 0; i < m; i++) {
        M.start[i + 1] = (i + 1) * PER_ROW;
        for (int k = M.start[i]; k < M.start[i + 1]; k++) {
            M.index[k] = (int)((uniform() + 1) / 2 * n);
            M.value[k] = make_scalar(uniform(), uniform());
            y.a[i] += M.value[k] * x.a[M.index[k]];
        }
        for (int k = M.start[i]; k < M.start[i + 1]; k++)
            z.a[M.index[k]] += conj(M.value[k]) * y.a[i];
    }
    scalar *our_y = to_scalars(scaled(NAN, y)), *our_z = to_scalars(scaled(NAN, z));
    apply_twice(sparse_operator(&pool, &alone, M, 0, false), 1, to_scalars(x), 0, our_y, our_z);
    assert_near(from_scalars(m, 1, our_y), y, 1e-14, "fused y");
    assert_near(from_scalars(n, 1, our_z), z, 1e-14, "fused z");
    arena_free(&pool);
}
END_TEST

void register_tests(void)
{
    add_test(backends_conform, BACKENDS + 1); /* the last is cs_gaxpy */
    add_test(tuned_storage_gives_the_same_product, 3);
    add_test(a_large_fused_product_equals_its_definition, 1);
}
