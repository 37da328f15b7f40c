/* The Householder factorisations multiply back to their matrices, and their kernels agree with plain loops.
 * It is compiled for each scalar type. */
#include "blocks.h"

#include "dense/dense.h"
#include "dense/householder.h"
#include "dense/tall_qr.h"

static const panel_kernel_table *panel_set(int which)
{
#ifdef __x86_64__
    if (dense_set(which) != &dense_kernels_base)
        return which == 1 ? &panel_kernels_avx2 : &panel_kernels_avx512;
#endif
    return &panel_kernels_base;
}

static mat random_of(int m, int n)
{
    return random_mat(m, n, IS_COMPLEX);
}

START_TEST(panel_products_agree_with_plain_loops)
{
    for (int m = 1; m < 3 * PANEL_HEIGHT; m += 1 + m / 3) {
        const int width = 1 + (m * 5) % PANEL_WIDTH, n = 1 + (m * 3) % 20;
        const mat P = random_of(m, width), wide = random_of(width, n), tall = random_of(m, n),
                  reduced = combined(1, wide, 1, product(adjoint(P), tall));
        block C = block_from(tall);
        panel_set(_i)->add_product(block_from(P), false, block_from(wide), C);
        assert_near(mat_from(C), combined(1, tall, 1, product(P, wide)), 1e-14, "P B");
        C = block_from(wide);
        panel_set(_i)->add_product(block_from(P), true, block_from(tall), C);
        assert_near(mat_from(C), reduced, 1e-14, "Pᴴ B");
        C = block_from(wide);
        dense_set(_i)->cross_gram(block_from(P), block_from(tall), C);
        assert_near(mat_from(C), reduced, 1e-14, "cross_gram");
    }
}
END_TEST

START_TEST(reflection_kernels_agree_with_plain_loops)
{
    for (int m = 1; m < 80; m += 1 + m / 6) {
        const int n = 2 + m % (LEAF - 1);
        const mat M = random_of(m, n), w = random_of(n, 1), update = identity(n);
        for (int c = 0; c < n; c++)
            AT(update, 0, c) = c == 0 ? w.a[0] : w.a[0] * w.a[c];
        const mat updated = product(M, update), products = product(adjoint(updated), column_at(updated, 1));
        const block weight = block_from(w), sums = block_from(products), squares = block_from(zeros(m, 1));
        block B = block_from(M);
        zero_block(some_rows(sums, 1, n - 1));
        dense_set(_i)->reflect_leaf(B, weight.at[0], weight.at, sums.at);
        assert_near(mat_from(B), updated, 1e-14, "the leaf");
        assert_near(mat_from(sums), products, 1e-14, "its products");

        const mat reflected = combined(1, M, -w.a[0], product(product(M, w), adjoint(w))),
                  rest = {m, n - 1, &AT(reflected, 0, 1)};
        B = block_from(M);
        dense_set(_i)->reflect_rows(B, weight.at, weight.at[0], squares.at);
        assert_near(mat_from(some_columns(B, 1, n - 1)), rest, 1e-14, "the rows");
        for (int i = 0; i < m; i++)
            ck_assert_double_eq_tol(sqrt(real_part(squares.at[i])), norm(column_at(adjoint(rest), i)), 1e-13);
    }
}
END_TEST

typedef enum structure { FULL, BLOCKS, BELLS, GRADED, COPIES, STRUCTURES } structure;

/* Blocks and bells have columns that are 0, or underflow, in whole tiles of rows. */
static mat structured(int m, int n, structure kind)
{
    const mat M = kind == GRADED ? graded(random_of(m, n), 1e100) : random_of(m, n);
    for (int j = 0; j < n; j++)
        for (int i = 0; i < m; i++)
            AT(M, i, j) = kind == BLOCKS   ? AT(M, i, j) * (3 * i / m == 3 * j / n)
                          : kind == BELLS  ? AT(M, i, j) * exp(-square((double)i * n / m - j) / 4)
                          : kind == COPIES ? AT(M, i, j % (1 + n / 3))
                                           : AT(M, i, j);
    return M;
}

static void assert_columns_near(mat found, mat A, const char *label)
{
    for (int j = 0; j < A.n; j++)
        assert_near(column_at(found, j), column_at(A, j), 3e-14,
                    text("%s, %d x %d, column %d", label, A.m, A.n, j));
}

START_TEST(a_tall_qr_multiplies_back)
{
    static const int shapes[][2] = {{1, 1}, {9, 9}, {70, 33}, {130, 130}, {840, 27}, {1500, 70}, {5003, 11}};
    const int before = use_threads(1 + _i % 3);
    for (int k = 0; k < LENGTH(shapes); k++) {
        const mat A = structured(shapes[k][0], shapes[k][1], (structure)(_i / 3));
        const block C = block_from(zeros(A.m, A.n)), last = some_columns(C, A.n - 1, 1);
        arena pool = {0};
        tall_qr QR, triangle_only;
        linop *T = dense_operator(&pool, &(team){0}, block_from(A));
        ck_assert_int_eq(tall_qr_factor(&pool, T, NULL, true, &QR), KRYLSQ_OK);
        ck_assert_int_eq(tall_qr_factor(&pool, T, NULL, false, &triangle_only), KRYLSQ_OK);
        copy_upper_triangle(triangle_only.R, C);
        const mat R = mat_from(C);
        if (k % 2)
            ck_assert_int_eq(block_tall_q(&pool, &QR), KRYLSQ_OK);
        apply_tall_q(&QR, false, C);
        assert_columns_near(mat_from(C), A, "Q R");
        apply_tall_q(&QR, true, last);
        assert_near(mat_from(last), column_at(R, A.n - 1), 3e-14, "Qᴴ a");
        apply_tall_q(&QR, false, last);
        assert_near(mat_from(last), column_at(A, A.n - 1), 3e-14, "Q r");
        arena_free(&pool);
    }
    use_threads(before);
}
END_TEST

START_TEST(a_pivoted_qr_multiplies_back_to_within_its_cut_off)
{
    static const int shapes[][2] = {{40, 40}, {131, 131}, {700, 100}, {100, 700}, {600, 230}, {900, 140}};
    const double cut = _i % 2 ? 1e-6 : 1e-15;
    const int before = use_threads(0);
    for (int k = 0; k < LENGTH(shapes); k++) {
        use_threads(1 + (_i + k) % 6); /* with many, a part's columns are fewer than a panel's */
        const mat A = structured(shapes[k][0], shapes[k][1], (structure)(_i / 2));
        const block C = block_from(zeros(A.m, A.n)), permuted = block_from(A),
                    spare = block_from(zeros(A.m, 1));
        arena pool = {0};
        trapezoid_qr P;
        linop *M = dense_operator(&pool, &(team){0}, block_from(A));
        ck_assert_int_eq(
            trapezoid_qr_factor(&pool, M, (pivoting){.cut = {-1, cut, 0, 0}, .most = INT32_MAX}, &P),
            KRYLSQ_OK);
        for (int64_t j = 0; j < A.n; j++)
            copy_scalars(min64(j + 1, P.S.rows), column_of(P.S, j), column_of(C, j));
        apply_reflectors(&P.Q, false, C);
        for (int64_t j = 0; j < P.steps; j++) {
            copy_block(some_columns(permuted, j, 1), false, spare);
            memmove(column_of(permuted, j), column_of(permuted, P.swaps[j]), sizeof(scalar) * A.m);
            copy_block(spare, false, some_columns(permuted, P.swaps[j], 1));
        }
        assert_near(mat_from(C), mat_from(permuted), 1e-14 + sqrt(A.n) * cut, "Q S");
        if (_i / 2 == COPIES && _i % 2)
            ck_assert_int_eq(P.S.rows, min64(A.m, 1 + A.n / 3));
        arena_free(&pool);
    }
    use_threads(before);
}
END_TEST

START_TEST(pivots_on_rows_are_those_on_the_columns_of_the_adjoint)
{
    enum { ROWS = 77, COLUMNS = 24, COUNT = 16 };
    const mat M = graded(random_of(COLUMNS, ROWS), 10);
    int32_t of_columns[ROWS], of_rows[COUNT];
    scalar tau[COUNT], row_squares[ROWS];
    double squares[ROWS + 1];
    for (int32_t j = 0; j < ROWS; j++)
        of_columns[j] = j;
    pivot_in_place(block_from(M), COUNT, NULL, of_columns, tau, squares);
    choose_pivot_rows(block_from(adjoint(M)), of_rows, 0, COUNT, row_squares);
    ck_assert_mem_eq(of_rows, of_columns, sizeof of_rows);
    of_rows[0] = 1;
    choose_pivot_rows(block_from(zeros(3, COLUMNS)), of_rows, 1, 2, row_squares);
    ck_assert(of_rows[1] == 0 && of_rows[2] == 2);
}
END_TEST

void register_tests(void)
{
    add_test(panel_products_agree_with_plain_loops, 3);
    add_test(reflection_kernels_agree_with_plain_loops, 3);
    add_test(a_tall_qr_multiplies_back, 3 * STRUCTURES);
    add_test(a_pivoted_qr_multiplies_back_to_within_its_cut_off, 2 * STRUCTURES);
    add_test(pivots_on_rows_are_those_on_the_columns_of_the_adjoint, 1);
}
