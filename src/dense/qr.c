/* R from Householder QR, a few rows of T at a time, so that neither Q nor a copy of T is kept. */
#include "dense/dense.h"
#include "dense/factors.h"

enum { QR_PANEL = 64 };

/* The rows of the shift, and a unit row for each empty column, are folded into the triangle. */
int dense_triangle_adopt(dense_triangle *triangle, block QR)
{
    const int64_t n = triangle->R.columns;
    const double *scale = triangle->scale, shift = triangle->base.shift;
    triangle->base.rank = n;
    for (int64_t j = 0; j < n; j++) {
        for (int64_t i = 0; i < n; i++)
            *entry(triangle->R, i, j) = i <= j ? scale_at(scale, j) * *entry(QR, i, j) : 0;
        triangle->base.rank -= scale_at(scale, j) == 0;
    }
    if (shift == 0 && triangle->base.rank == n)
        return KRYLSQ_OK;
    arena scratch = {0};
    const block rows = take_block(&scratch, n, n), triangles = take_block(&scratch, QR_PANEL, n);
    scalar *work = TAKE(&scratch, scalar, QR_PANEL * n);
    if (!scratch.failed) {
        zero_block(rows);
        for (int64_t j = 0; j < n; j++)
            *entry(rows, j, j) = scale_at(scale, j) == 0 ? 1 : sqrt(shift);
        tpqrt(triangle->R, rows, triangles, work);
    }
    return arena_finish(&scratch, arena_status(&scratch));
}

/* The first rows are factored on their own; each later batch is folded into the triangle. */
int dense_qr(linop *T, const factor_request *request, factor **F)
{
    const int64_t m = rows_of(T), n = columns_of(T);
    TRY(check_memory("dense QR", 5 * scalar_bytes(n, n), request->memory_limit));
    TRY(dense_triangle_new(T, request, sizeof(dense_triangle), F));
    dense_triangle *triangle = (dense_triangle *)*F;
    arena scratch = {0};
    const block rows = take_block(&scratch, min64(m, max64(2048, 4 * n)), n),
                triangles = take_block(&scratch, QR_PANEL, n);
    scalar *work = TAKE(&scratch, scalar, QR_PANEL * n);
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    zero_block(triangle->R);
    for (int64_t first = 0; first < m; first += rows.rows) {
        const block batch = some_rows(rows, 0, min64(rows.rows, m - first));
        copy_window(T, first, 0, batch);
        if (first > 0) {
            tpqrt(triangle->R, batch, triangles, work);
            continue;
        }
        geqrt(batch, triangles, work);
        for (int64_t j = 0; j < n; j++)
            copy_scalars(min64(j + 1, batch.rows), column_of(batch, j), column_of(triangle->R, j));
    }
    arena_free(&scratch);
    return dense_triangle_adopt(triangle, triangle->R);
}
