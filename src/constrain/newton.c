#include "constrain/newton.h"

#include "dense/dense.h"
#include "sparse/sparse.h"

int prepare_newton(arena *pool, const fit_system *s, linop *top, newton_system *N)
{
    const selection all = {.count = columns_of(s->M)};
    int32_t *index = TAKE(pool, int32_t, s->slacks > 0 ? all.count : 0);
    TRY(arena_status(pool));
    *N = (newton_system){.T = top, .C = s->C, .memory_limit = option_memory_limit(s->options)};
    for (int32_t j = 0; s->slacks > 0 && j < all.count; j++)
        index[j] = j;
    if (s->slacks > 0)
        TRY(select_columns(pool, &s->C, (selection){index, all.count}, &N->C));
    if (!top->is_sparse) {
        TRY(check_memory("the Newton system", scalar_bytes(rows_of(top) + N->C.rows, all.count),
                         N->memory_limit));
        TRY(stack_entries(pool, top, all, &N->C, &N->dense));
        N->T = dense_operator(pool, top->domain.team, N->dense);
        TRY(arena_status(pool));
    } else if (N->C.rows > 0) {
        const csr *rows = NULL;
        TRY(stack_rows(pool, top, all, &N->C, N->memory_limit, &N->T));
        TRY(compressed_rows(N->T, &rows));
        N->sparse = *rows;
    }
    const backend_table *backend = N->T->backend;
    const int status = backend->analyze_band ? backend->analyze_band(pool, N->T, &N->analysis) : DECLINED;
    return status == DECLINED ? backend->analyze(pool, N->T, OF_GRAM, true, N->memory_limit, &N->analysis)
                              : status;
}

static void weigh_rows(const newton_system *N, const double *W)
{
    const csr *C = &N->C;
    const int64_t first = rows_of(N->T) - C->rows;
    for (int64_t i = 0; i < C->rows; i++) {
        const double root = sqrt(W[i]);
        for (int32_t k = C->start[i]; k < C->start[i + 1]; k++)
            *(N->dense.at ? entry(N->dense, first + i, C->index[k])
                          : &N->sparse.value[N->sparse.start[first] + k]) = root * C->value[k];
    }
}

int factor_newton(arena *work, newton_system *N, const double *W, const double *scale, bool by_qr, factor **F)
{
    const factor_request request = {.pool = work,
                                    .analysis = &N->analysis,
                                    .scaling.column = scale,
                                    .memory_limit = N->memory_limit,
                                    .shift = 1};
    weigh_rows(N, W);
    /* An operator keeps a copy of its columns, so new values need a new one. */
    linop *T = N->sparse.start ? sparse_operator(work, N->T->domain.team, N->sparse, 0, false) : N->T;
    TRY(arena_status(work));
    *F = NULL;
    return (by_qr ? T->backend->qr : T->backend->cholesky)(T, &request, F);
}
