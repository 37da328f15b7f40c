#include "stream/row_sizes.h"

#include "backend/factor.h"
#include "dense/kernels.h"

/* The norm of 2⁶³ rows of the first size is below the second, which leaves a fold room for its sums. */
static const double LARGEST_ROW = 0x1p980, LARGEST_SUM = 0x1p1012;

static double largest_allowed(const piece *rows)
{
    return rows->sizes ? LARGEST_SUM : LARGEST_ROW;
}

static int too_large(const char *name, int64_t row)
{
    return FAIL(KRYLSQ_ERROR_NUMERICAL,
                "row %" PRId64 " of %s (counting from 1), with its weight, is too large to sum up; scale it",
                row + 1, name);
}

int check_right_sides(const piece *rows)
{
    for (int64_t c = 0; c < rows->B.columns; c++)
        for (int64_t i = 0; i < rows->B.rows; i++) {
            const scalar b = *entry(rows->B, i, c);
            const double root = scale_at(rows->roots, i);
            if (root == 0 || root * (fabs(real_part(b)) + fabs(imaginary_part(b))) <= largest_allowed(rows))
                continue;
            return is_finite(b)
                       ? too_large("b", i)
                       : FAIL(KRYLSQ_ERROR_NOT_FINITE,
                              "b(%" PRId64 ",%" PRId64 ") is NaN or Inf (counting from 1)", i + 1, c + 1);
        }
    return KRYLSQ_OK;
}

int measure_rows(arena *scratch, const piece *rows, double **sizes)
{
    /* Below this, squares may have underflowed. No row is longer than the root of a count of rows times the
     * size of those that it stands for. */
    const double least_safe_squares = 0x1p-900, most_growth = 0x1p40;
    enum { MOST_SHIFT = 1000 };
    const int64_t m = rows_of(rows->A), n = columns_of(rows->A);
    const int exponent = (int)max64(-MOST_SHIFT, exponent_of(rows->largest));
    double *size = *sizes = ZEROS(scratch, double, m), *unit = TAKE(scratch, double, n);
    scalar *row = TAKE(scratch, scalar, n);
    TRY(arena_status(scratch));
    TRY(check_right_sides(rows));
    for (int64_t j = 0; j < n; j++)
        unit[j] = ldexp(1, -exponent);
    if (m == 0 || n == 0)
        return KRYLSQ_OK;
    rows->A->table->column_squares(rows->A, true, unit, size);
    for (int64_t i = 0; i < m; i++) {
        const double root = scale_at(rows->roots, i);
        const bool is_safe = size[i] > least_safe_squares;
        if (root > 0 && !is_safe)
            copy_window(rows->A, i, 0, packed_block(row, 1, n));
        size[i] = root == 0 ? 0
                  : is_safe ? sqrt(size[i]) / unit[0] * root
                            : dense_kernels()->largest(n, row) * root;
        const double given = rows->sizes ? rows->sizes[i] : 0;
        if (!(fmax(size[i], given) <= largest_allowed(rows)))
            return too_large("A", i);
        if (given > 0 && size[i] > most_growth * given)
            return FAIL(KRYLSQ_ERROR_ARGUMENT,
                        "row %" PRId64
                        " of the state (counting from 1) is far larger than the size beside it",
                        i + 1);
        size[i] = given > 0 ? given : size[i];
    }
    return KRYLSQ_OK;
}
