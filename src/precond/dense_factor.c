#include "dense/dense.h"
#include "precond/gram.h"

enum { QR_PANEL = 64 };

static void dense_factor_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    const dense_factor *self = (dense_factor *)K;
    (void)adjoint;
    for (int64_t j = 0; j < self->R.columns; j++)
        z[j] = self->scale[j] * v[j];
    solve_triangle(self->R, UPPER, true, z);
    solve_triangle(self->R, UPPER, false, z);
    for (int64_t j = 0; j < self->R.columns; j++)
        z[j] *= self->scale[j];
}

int dense_factor_new(arena *pool, const space *s, const double *scale, double memory_limit, dense_factor **K)
{
    TRY(check_memory("a dense triangular factor", scalar_bytes(s->length, s->length), memory_limit));
    *K = TAKE(pool, dense_factor, 1);
    const block R = take_block(pool, s->length, s->length);
    TRY(arena_status(pool));
    **K = (dense_factor){.base = {.apply = dense_factor_apply, .space = s}, .R = R, .scale = scale};
    return KRYLSQ_OK;
}

bool dense_factor_cholesky(dense_factor *K, block G, double shift)
{
    for (int64_t j = 0; j < G.columns; j++) {
        for (int64_t i = 0; i <= j; i++)
            *entry(K->R, i, j) = K->scale[i] * K->scale[j] * *entry(G, i, j);
        *entry(K->R, j, j) += K->scale[j] == 0 ? 1 : shift;
    }
    K->base.shift = shift;
    return potrf(K->R, UPPER);
}

/* The first rows are factored on their own; each later batch is folded into the triangle. Last come the
 * rows of the shift, and a unit row for each empty column. */
int dense_factor_qr(dense_factor *K, linop *T, double shift)
{
    const int64_t m = rows_of(T), n = columns_of(T);
    arena scratch = {0};
    const block rows = take_block(&scratch, max64(n, min64(m, max64(2048, 4 * n))), n),
                triangles = take_block(&scratch, QR_PANEL, n);
    scalar *work = TAKE(&scratch, scalar, QR_PANEL * n);
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    zero_block(K->R);
    for (int64_t first = 0; first < m; first += rows.rows) {
        const block batch = some_rows(rows, 0, min64(rows.rows, m - first));
        copy_window(T, first, 0, batch);
        if (first > 0) {
            tpqrt(K->R, batch, triangles, work);
            continue;
        }
        geqrt(batch, triangles, work);
        for (int64_t j = 0; j < n; j++)
            copy_scalars(min64(j + 1, batch.rows), column_of(batch, j), column_of(K->R, j));
    }
    const block extra = some_rows(rows, 0, n);
    bool needed = shift > 0;
    zero_block(extra);
    for (int64_t j = 0; j < n; j++) {
        for (int64_t i = 0; i <= j; i++)
            *entry(K->R, i, j) *= K->scale[j];
        *entry(extra, j, j) = K->scale[j] == 0 ? 1 : sqrt(shift);
        needed |= K->scale[j] == 0;
    }
    if (needed)
        tpqrt(K->R, extra, triangles, work);
    K->base.shift = shift;
    return arena_finish(&scratch, KRYLSQ_OK);
}
