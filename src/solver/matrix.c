/* The constructors, and their checks of sizes and indices. */
#include "solver/matrix.h"

#include <stdlib.h>

static const matrix_table *table_of(const krylsq_matrix *A)
{
    return A->info.is_complex ? &complex_matrices : &real_matrices;
}

static int check_shape(int64_t m, int64_t n, int storage)
{
    if (m < 0 || n < 0)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the shape %" PRId64 " x %" PRId64 " is negative", m, n);
    if (max64(m, n) >= (storage == KRYLSQ_MATRIX_FREE ? (int64_t)1 << 40 : INT32_MAX))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the shape %" PRId64 " x %" PRId64 " is too large; a stored matrix has 32-bit indices", m,
                    n);
    return KRYLSQ_OK;
}

int matrix_new(krylsq_matrix **A, int64_t m, int64_t n, int storage, bool is_complex)
{
    REQUIRE(A);
    *A = NULL;
    TRY(check_shape(m, n, storage));
    *A = calloc(1, sizeof **A);
    if (!*A)
        return OUT_OF_MEMORY();
    (*A)->info = (krylsq_info){m, n, -1, storage, is_complex};
    return KRYLSQ_OK;
}

void krylsq_matrix_free(krylsq_matrix *A)
{
    if (!A)
        return;
    arena_free(&A->owned);
    arena_free(&A->derived);
    free(A);
}

int matrix_finish(krylsq_matrix **A, int status)
{
    if (status != KRYLSQ_OK && A) {
        krylsq_matrix_free(*A);
        *A = NULL;
    }
    return status;
}

int matrix_check_finite(const krylsq_matrix *A)
{
    if (!isnan(A->largest))
        return KRYLSQ_OK;
    if (A->bad_row < 0)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the matrix failed its last check in krylsq_matrix_changed");
    return FAIL(KRYLSQ_ERROR_NOT_FINITE, "A(%" PRId64 ",%" PRId64 ") is NaN or Inf (counting from 1)",
                A->bad_row + 1, A->bad_column + 1);
}

int matrix_check_usable(const krylsq_matrix *A)
{
    return A->may_miss_rows && A->bad_row >= 0 ? KRYLSQ_OK : matrix_check_finite(A);
}

/* Takes the flag off a layout or an index base. */
static bool take_missing_rows(int *argument)
{
    const bool has_flag = *argument >= KRYLSQ_MISSING_ROWS && *argument < 2 * KRYLSQ_MISSING_ROWS;
    *argument -= has_flag ? KRYLSQ_MISSING_ROWS : 0;
    return has_flag;
}

int matrix_prepare(krylsq_matrix *A)
{
    A->version++;
    if (A->info.storage == KRYLSQ_MATRIX_FREE)
        return KRYLSQ_OK;
    arena_free(&A->derived);
    A->largest = NAN;
    A->bad_row = -1;
    return table_of(A)->prepare(A);
}

int krylsq_matrix_changed(krylsq_matrix *A)
{
    REQUIRE(A);
    TRY(matrix_prepare(A));
    return matrix_check_usable(A);
}

int check_dense(int layout, int64_t m, int64_t n, const void *a, int64_t lda)
{
    const bool by_rows = layout == KRYLSQ_ROW_MAJOR;
    const int64_t lines = by_rows ? m : n, length = by_rows ? n : m;
    TRY(check_shape(m, n, KRYLSQ_DENSE));
    if (!by_rows && layout != KRYLSQ_COLUMN_MAJOR)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "layout %d is neither KRYLSQ_ROW_MAJOR nor KRYLSQ_COLUMN_MAJOR",
                    layout);
    if (lda < length || lda > INT32_MAX)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the leading dimension %" PRId64 " must be at least %" PRId64 " and below 2^31", lda,
                    length);
    if (lines > 0 && length > 0)
        REQUIRE(a);
    return KRYLSQ_OK;
}

static int describe_dense(krylsq_matrix *A, int layout, const void *a, int64_t lda)
{
    const bool by_rows = layout == KRYLSQ_ROW_MAJOR;
    const int64_t lines = by_rows ? A->info.rows : A->info.columns,
                  length = by_rows ? A->info.columns : A->info.rows;
    TRY(check_dense(layout, A->info.rows, A->info.columns, a, lda));
    A->given = (arrays){
        .lines = lines, .line_length = length, .stride = max64(lda, 1), .values = a, .transposed = by_rows};
    return KRYLSQ_OK;
}

static int new_dense(krylsq_matrix **A, int layout, int64_t m, int64_t n, bool is_complex, const void *a,
                     int64_t lda)
{
    TRY(matrix_new(A, m, n, KRYLSQ_DENSE, is_complex));
    (*A)->may_miss_rows = take_missing_rows(&layout);
    const int status = describe_dense(*A, layout, a, lda);
    return matrix_finish(A, status == KRYLSQ_OK ? krylsq_matrix_changed(*A) : status);
}

int krylsq_matrix_dense(krylsq_matrix **A, int layout, int64_t m, int64_t n, const double *a, int64_t lda)
{
    return new_dense(A, layout, m, n, false, a, lda);
}

int krylsq_matrix_dense_z(krylsq_matrix **A, int layout, int64_t m, int64_t n, const krylsq_complex *a,
                          int64_t lda)
{
    return new_dense(A, layout, m, n, true, a, lda);
}

int matrix_from_dense(krylsq_matrix **A, int layout, int64_t m, int64_t n, bool is_complex,
                      const double *values, arena *owner)
{
    int status = matrix_new(A, m, n, KRYLSQ_DENSE, is_complex);
    if (status != KRYLSQ_OK)
        return arena_finish(owner, status);
    (*A)->owned = *owner;
    *owner = (arena){0};
    status = describe_dense(*A, layout, values, layout == KRYLSQ_ROW_MAJOR ? n : m);
    return matrix_finish(A, status == KRYLSQ_OK ? matrix_prepare(*A) : status);
}

static int check_base(int base)
{
    return base == 0 || base == 1 ? KRYLSQ_OK
                                  : FAIL(KRYLSQ_ERROR_ARGUMENT, "the index base is %d, not 0 or 1", base);
}

static int new_compressed(krylsq_matrix **A, int64_t m, int64_t n, bool is_complex, arrays given)
{
    TRY(matrix_new(A, m, n, KRYLSQ_SPARSE, is_complex));
    given.lines = given.transposed ? n : m;
    given.line_length = given.transposed ? m : n;
    (*A)->may_miss_rows = take_missing_rows(&given.base);
    (*A)->given = given;
    const int status = check_base(given.base);
    return matrix_finish(A, status == KRYLSQ_OK ? krylsq_matrix_changed(*A) : status);
}

int krylsq_matrix_csr(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *row_start,
                      const int32_t *column, const double *value, int base)
{
    return new_compressed(A, m, n, false,
                          (arrays){.start = row_start, .index = column, .values = value, .base = base});
}

int krylsq_matrix_csr_z(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *row_start,
                        const int32_t *column, const krylsq_complex *value, int base)
{
    return new_compressed(A, m, n, true,
                          (arrays){.start = row_start, .index = column, .values = value, .base = base});
}

int krylsq_matrix_csc(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *column_start,
                      const int32_t *row, const double *value, int base)
{
    return new_compressed(
        A, m, n, false,
        (arrays){.start = column_start, .index = row, .values = value, .base = base, .transposed = true});
}

int krylsq_matrix_csc_z(krylsq_matrix **A, int64_t m, int64_t n, const int32_t *column_start,
                        const int32_t *row, const krylsq_complex *value, int base)
{
    return new_compressed(
        A, m, n, true,
        (arrays){.start = column_start, .index = row, .values = value, .base = base, .transposed = true});
}

static int assemble(krylsq_matrix *A, int64_t count, const int32_t *row, const int32_t *column,
                    const void *value, int base)
{
    TRY(check_base(base));
    if (count < 0 || count >= INT32_MAX)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the count %" PRId64 " must be from 0 to below 2^31, as indices have 32 bits", count);
    if (count > 0 && (!row || !column || !value))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "an array of the triplets is NULL");
    for (int64_t k = 0; k < count; k++)
        if (row[k] < base || row[k] - base >= A->info.rows || column[k] < base ||
            column[k] - base >= A->info.columns)
            return FAIL(KRYLSQ_ERROR_ARGUMENT,
                        "triplet %" PRId64 " is at (%d,%d), outside the %" PRId64 " x %" PRId64
                        " matrix of base %d",
                        k + base, row[k], column[k], A->info.rows, A->info.columns, base);
    TRY(table_of(A)->assemble(A, count, row, column, value, base));
    return matrix_prepare(A);
}

int matrix_from_triplets(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                         const int32_t *column, bool is_complex, const double *values, int base)
{
    TRY(matrix_new(A, m, n, KRYLSQ_SPARSE, is_complex));
    (*A)->may_miss_rows = take_missing_rows(&base);
    return matrix_finish(A, assemble(*A, count, row, column, values, base));
}

int krylsq_matrix_triplets(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                           const int32_t *column, const double *value, int base)
{
    TRY(matrix_from_triplets(A, m, n, count, row, column, false, value, base));
    return matrix_finish(A, matrix_check_usable(*A));
}

int krylsq_matrix_triplets_z(krylsq_matrix **A, int64_t m, int64_t n, int64_t count, const int32_t *row,
                             const int32_t *column, const krylsq_complex *value, int base)
{
    TRY(matrix_from_triplets(A, m, n, count, row, column, true, (const double *)value, base));
    return matrix_finish(A, matrix_check_usable(*A));
}

static int new_callback(krylsq_matrix **A, int64_t m, int64_t n, callback_pair callback)
{
    TRY(matrix_new(A, m, n, KRYLSQ_MATRIX_FREE, callback.is_complex));
    (*A)->callback = callback;
    return matrix_finish(A, callback.plain ? KRYLSQ_OK
                                           : FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument apply is NULL"));
}

int krylsq_matrix_callback(krylsq_matrix **A, int64_t m, int64_t n, krylsq_apply_fn apply,
                           krylsq_apply_fn apply_adjoint, void *context)
{
    return new_callback(A, m, n, (callback_pair){(any_fn)apply, (any_fn)apply_adjoint, context, false});
}

int krylsq_matrix_callback_z(krylsq_matrix **A, int64_t m, int64_t n, krylsq_apply_z_fn apply,
                             krylsq_apply_z_fn apply_adjoint, void *context)
{
    return new_callback(A, m, n, (callback_pair){(any_fn)apply, (any_fn)apply_adjoint, context, true});
}

int krylsq_matrix_distribute(krylsq_matrix *A, int rank, int ranks, krylsq_sum_fn sum, void *context)
{
    REQUIRE(A);
    REQUIRE(sum);
    if (A->make_operator)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "only a stored matrix or a callback matrix can be distributed");
    if (rank < 0 || rank >= ranks)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "rank %d is not one of %d", rank, ranks);
    A->sum = sum;
    A->sum_context = context;
    A->rank = rank;
    A->ranks = ranks;
    A->version++;
    return KRYLSQ_OK;
}

const krylsq_info *krylsq_matrix_info(const krylsq_matrix *A)
{
    return A ? &A->info : NULL;
}

int krylsq_matrix_structure(const krylsq_matrix *A, int *symmetry, int64_t *empty_rows,
                            int64_t *empty_columns)
{
    REQUIRE(A);
    REQUIRE(symmetry);
    REQUIRE(empty_rows);
    REQUIRE(empty_columns);
    return table_of(A)->structure(A, symmetry, empty_rows, empty_columns);
}
