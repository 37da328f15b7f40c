/* A first column of ones. */
#include <stdlib.h>

#include "source.h"

static int add_sparse_intercept(source *s, krylsq_info info, krylsq_matrix **wider)
{
    entries e = {info.rows, info.columns + 1, info.entries + info.rows, .parts = 1 + info.is_complex};
    int32_t *start = calloc((size_t)info.rows + 1, sizeof *start);
    int status = start ? entries_reserve(s, &e, e.count) : complain("out of memory");
    if (status == EXIT_SOLVED &&
        (info.is_complex ? krylsq_matrix_get_csr_z(s->A, start, e.column, (krylsq_complex *)e.value)
                         : krylsq_matrix_get_csr(s->A, start, e.column, e.value)) != KRYLSQ_OK)
        status = complain_of_library();
    for (int32_t i = 0; start && status == EXIT_SOLVED && i < info.rows; i++) {
        for (int32_t k = start[i]; k < start[i + 1]; k++)
            e.row[k] = i, e.column[k]++;
        e.row[info.entries + i] = i;
        e.value[(info.entries + i) * e.parts] = 1;
    }
    free(start);
    return entries_finish(s, &e, status, wider);
}

int add_intercept(source *s)
{
    const int layout = KRYLSQ_COLUMN_MAJOR + s->flags;
    const krylsq_info info = *krylsq_matrix_info(s->A);
    const int64_t m = info.rows, parts = 1 + info.is_complex;
    krylsq_matrix *wider = NULL;
    int status = EXIT_SOLVED;
    if (info.storage == KRYLSQ_SPARSE) {
        status = add_sparse_intercept(s, info, &wider);
    } else {
        double *a = calloc((size_t)(m * (info.columns + 1) * parts) + 1, sizeof *a);
        if (!a)
            return complain("out of memory");
        for (int64_t i = 0; i < m; i++)
            a[i * parts] = 1;
        if (parts == 2
                ? krylsq_matrix_get_dense_z(s->A, (krylsq_complex *)a + m, m) ||
                      krylsq_matrix_dense_z(&wider, layout, m, info.columns + 1, (krylsq_complex *)a, m)
                : krylsq_matrix_get_dense(s->A, a + m, m) ||
                      krylsq_matrix_dense(&wider, layout, m, info.columns + 1, a, m))
            status = complain("%s: %s", s->path, krylsq_last_error());
        free(s->owned[0]);
        s->owned[0] = a;
    }
    krylsq_matrix_free(s->A);
    s->A = wider;
    return status;
}
