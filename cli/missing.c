#include "missing.h"

#include <math.h>
#include <stdlib.h>

/* For packed columns. */
static void mark_columns(const double *values, int64_t rows, int64_t columns, int64_t parts, double *weights)
{
    for (int64_t j = 0; j < columns; j++)
        for (int64_t q = 0; q < rows * parts; q++)
            if (isnan(values[j * rows * parts + q]))
                weights[q / parts] = NAN;
}

static int mark_sparse(const krylsq_matrix *A, double *weights)
{
    const krylsq_info *info = krylsq_matrix_info(A);
    const int64_t parts = 1 + info->is_complex;
    int32_t *start = calloc((size_t)info->rows + 1, sizeof *start),
            *column = calloc((size_t)info->entries + 1, sizeof *column);
    double *value = calloc((size_t)(info->entries * parts) + 1, sizeof *value);
    const int status = !start || !column || !value ? krylsq_fail(KRYLSQ_ERROR_MEMORY, "out of memory")
                       : parts == 2 ? krylsq_matrix_get_csr_z(A, start, column, (krylsq_complex *)value)
                                    : krylsq_matrix_get_csr(A, start, column, value);
    for (int64_t i = 0; start && value && status == KRYLSQ_OK && i < info->rows; i++)
        mark_columns(value + start[i] * parts, 1, start[i + 1] - start[i], parts, weights + i);
    free(start), free(column), free(value);
    return status == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

static int mark_dense(const krylsq_matrix *A, double *weights)
{
    const krylsq_info *info = krylsq_matrix_info(A);
    double *values = dense_copy_of(A, 1 + info->is_complex);
    if (!values)
        return EXIT_BAD_INPUT;
    mark_columns(values, info->rows, info->columns, 1 + info->is_complex, weights);
    free(values);
    return EXIT_SOLVED;
}

int weigh_out_missing(const krylsq_matrix *A, row_sides sides, int64_t *dropped)
{
    const krylsq_info *info = krylsq_matrix_info(A);
    if ((info->storage == KRYLSQ_DENSE ? mark_dense : mark_sparse)(A, sides.weights) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    mark_columns(sides.b, info->rows, sides.b ? sides.count : 0, sides.parts, sides.weights);
    for (int64_t i = 0; i < info->rows; i++)
        if (isnan(sides.weights[i])) {
            sides.weights[i] = sides.is_sigma ? INFINITY : 0;
            ++*dropped;
        }
    return EXIT_SOLVED;
}
