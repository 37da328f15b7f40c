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

/* The rows of the shift, and a unit row for each empty column, are folded into the triangle. */
int dense_factor_adopt(dense_factor *K, block QR, double shift)
{
    const int64_t n = K->R.columns;
    bool needs_rows = shift > 0;
    K->base.shift = shift;
    for (int64_t j = 0; j < n; j++) {
        for (int64_t i = 0; i < n; i++)
            *entry(K->R, i, j) = i <= j ? K->scale[j] * *entry(QR, i, j) : 0;
        needs_rows |= K->scale[j] == 0;
    }
    if (!needs_rows)
        return KRYLSQ_OK;
    arena scratch = {0};
    const block rows = take_block(&scratch, n, n), triangles = take_block(&scratch, QR_PANEL, n);
    scalar *work = TAKE(&scratch, scalar, QR_PANEL * n);
    if (!scratch.failed) {
        zero_block(rows);
        for (int64_t j = 0; j < n; j++)
            *entry(rows, j, j) = K->scale[j] == 0 ? 1 : sqrt(shift);
        tpqrt(K->R, rows, triangles, work);
    }
    return arena_finish(&scratch, arena_status(&scratch));
}

/* The first rows are factored on their own; each later batch is folded into the triangle. */
int dense_factor_qr(dense_factor *K, linop *T, double shift)
{
    const int64_t m = rows_of(T), n = columns_of(T);
    arena scratch = {0};
    const block rows = take_block(&scratch, min64(m, max64(2048, 4 * n)), n),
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
    arena_free(&scratch);
    return dense_factor_adopt(K, K->R, shift);
}

typedef struct triangle_gram {
    const dense_factor *K;
    bool scaled;
} triangle_gram;

/* Drops the unit rows of the empty columns, and undoes D if asked to. */
static void weigh_columns(const triangle_gram *G, const scalar *v, scalar *w)
{
    for (int64_t j = 0; j < G->K->R.columns; j++)
        w[j] = G->K->scale[j] == 0 ? 0 : G->scaled ? v[j] : v[j] / G->K->scale[j];
}

static void triangle_gram_product(void *context, const scalar *v, scalar *w)
{
    const triangle_gram *G = context;
    weigh_columns(G, v, w);
    trmv(G->K->R, UPPER, false, w);
    trmv(G->K->R, UPPER, true, w);
    weigh_columns(G, w, w);
}

int dense_factor_norm(const dense_factor *K, bool scaled, uint64_t seed, double *estimate)
{
    arena scratch = {0};
    const block vectors = take_block(&scratch, K->R.columns, 2);
    TRY(arena_status(&scratch));
    *estimate = sqrt(
        top_eigenvalue(K->base.space, triangle_gram_product, &(triangle_gram){K, scaled}, 3, seed, vectors));
    return arena_finish(&scratch, KRYLSQ_OK);
}
