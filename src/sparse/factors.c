/* The sparse backend's table. A factor that would fill in is made by the dense backend. */
#include "sparse/factors.h"

#include "dense/factors.h"
#include "sparse/band.h"

static int describe(arena *pool, linop *T, bool splits_rows, analysis *out, pattern *p)
{
    *p = (pattern){.of_gram = out->subject == OF_GRAM};
    TRY(compressed_rows(T, &p->T));
    TRY(compressed_adjoint(T, &p->T_adjoint));
    if (out->subject == OF_SQUARE)
        return match_rows(pool, p->T, p->T_adjoint, (int32_t **)&p->matched, (int32_t **)&p->match_of);
    if (!p->of_gram || !splits_rows)
        return KRYLSQ_OK;
    bool *skipped = TAKE(pool, bool, rows_of(T));
    TRY(arena_status(pool));
    out->dense_rows = mark_dense_rows(p->T, skipped);
    p->skipped = out->dense_rows > 0 ? skipped : NULL;
    return KRYLSQ_OK;
}

static int analyze(arena *pool, linop *T, subject what, bool splits_rows, double memory_limit, analysis *out)
{
    pattern p;
    supernodal *L = TAKE(pool, supernodal, 1);
    *out = (analysis){.subject = what, .structure = L};
    TRY(arena_status(pool));
    TRY(describe(pool, T, splits_rows, out, &p));
    TRY(supernodal_analyze(pool, &p, memory_limit, L));
    if (L->count == 0) {
        *out = dense_analysis(T, what);
        return KRYLSQ_OK;
    }
    const double sides = what == OF_SQUARE ? 2 : 1, entries = (double)L->value_start[L->count],
                 border = (double)L->n * (double)out->dense_rows;
    out->flops = sides * L->flops + (2 * entries + border) * (double)out->dense_rows;
    out->entries = sides * entries + border;
    out->bytes =
        sides * supernodal_bytes(L) + scalar_bytes(L->n, out->dense_rows) + csr_bytes((double)T->entries);
    return KRYLSQ_OK;
}

static int cholesky(linop *T, const factor_request *request, factor **F)
{
    if (request->analysis->is_band)
        return band_cholesky(T, request, F);
    return (request->analysis->structure ? sparse_cholesky : dense_cholesky)(T, request, F);
}

static int lu(linop *T, const factor_request *request, factor **F)
{
    return (request->analysis->structure ? sparse_lu : dense_lu)(T, request, F);
}

static int qr(linop *T, const factor_request *request, factor **F)
{
    if (request->analysis->is_band)
        return band_qr(T, request, F);
    return (request->analysis->structure ? sparse_qr : dense_qr)(T, request, F);
}

static int stable_qr(linop *T, const factor_request *request, factor **F)
{
    return (request->analysis->structure ? sparse_stable_qr : dense_stable_qr)(T, request, F);
}

const backend_table sparse_backend = {analyze,   cholesky,           lu,   sparse_careful_lu, qr,
                                      stable_qr, sparse_scaled_copy, NULL, analyze_band};
