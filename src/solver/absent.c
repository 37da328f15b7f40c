/* A row of weight 0 holds no data. Its entries may be NaN, or so large that a product with them overflows. */
#include "solver/matrix.h"

/* Entries of absent rows that are within this factor of the others do no harm where they are. */
static const double HARMLESS = 0x1p20;

/* Finds the largest entry of the rows that are present, and with `cleared` copies those. Returns the largest
 * of the others; Inf for NaN. */
static double scan(const double *weights, krylsq_matrix *A, double *cleared)
{
    const arrays *a = &A->stored;
    const int64_t parts = 1 + A->info.is_complex;
    double absent = 0, present = 0;
    A->bad_row = -1;
    for (int64_t line = 0, count = 0; line < a->lines; line++)
        for (int64_t k = a->start ? a->start[line] - a->base : 0;
             k < (a->start ? a->start[line + 1] - a->base : a->line_length); k++) {
            const int64_t other = a->start ? a->index[k] - a->base : k;
            const bool lines_are_rows = (a->start != NULL) != a->transposed;
            const int64_t row = lines_are_rows ? line : other;
            const double *value = (const double *)a->values + parts * (a->start ? k : k + line * a->stride);
            for (int64_t part = 0; part < parts; part++, count++) {
                const double size = isnan(value[part]) ? INFINITY : fabs(value[part]);
                double *largest = weights[row] > 0 ? &present : &absent;
                *largest = size > *largest ? size : *largest;
                if (isinf(present) && A->bad_row < 0)
                    A->bad_row = row, A->bad_column = lines_are_rows ? other : line;
                if (cleared)
                    cleared[count] = weights[row] > 0 ? value[part] : 0;
            }
        }
    A->largest = isinf(present) ? NAN : present;
    return absent;
}

int clear_absent_rows(arena *pool, const double *weights, krylsq_matrix *A)
{
    if (A->info.storage == KRYLSQ_MATRIX_FREE || scan(weights, A, NULL) / HARMLESS <= A->largest ||
        isnan(A->largest))
        return KRYLSQ_OK;
    double *cleared = TAKE(pool, double, A->info.entries *(1 + A->info.is_complex));
    TRY(arena_status(pool));
    scan(weights, A, cleared);
    A->stored.values = cleared;
    A->stored.stride = max64(A->stored.line_length, 1);
    return KRYLSQ_OK;
}
