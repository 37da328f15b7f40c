/* The libFuzzer target for the option setter. Each line is "name=value"; whatever is accepted then solves a
 * small problem, and must leave x finite. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "krylsq.h"

static int stop_in_time(void *context, const krylsq_progress *progress)
{
    (void)context;
    return progress->iteration > 50;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const double a[] = {4, 1, 0, 1, 3, 1, 0, 1, 2}, singular[] = {1, -1, 0, -1, 1, 0, 0, 0, 0},
                        b[] = {6, 10, 8};
    static const int32_t start[] = {0, 3, 6, 9}, column[] = {0, 1, 2, 0, 1, 2, 0, 1, 2};
    char *text = calloc(size + 1, 1), *rest = text;
    double x[3] = {0};
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    if (!text)
        return 0;
    memcpy(text, data, size);
    const double *values = size & 1 ? a : singular;
    const int64_t rows = size % 3 == 1 ? 2 : 3;
    if (size & 2)
        krylsq_matrix_csr(&A, rows, 3, start, column, values, 0);
    else
        krylsq_matrix_dense(&A, KRYLSQ_ROW_MAJOR, rows, size % 3 == 2 ? 2 : 3, values, 3);
    krylsq_solver_new(&solver, A);
    krylsq_set_monitor(solver, stop_in_time, NULL);
    for (char *value = NULL; (value = strsep(&rest, "\n"));) {
        const char *name = strsep(&value, "=");
        krylsq_set_string(solver, name, value);
    }
    krylsq_set_int(solver, "threads", 1);
    krylsq_solve(solver, b, x);
    if (!isfinite(x[0]) || !isfinite(x[1]) || !isfinite(x[2]))
        abort();
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    free(text);
    return 0;
}
