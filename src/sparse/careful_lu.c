/* CXSparse's LU with partial pivoting, for a matrix on which threshold pivoting grows too much. It sees the
 * rows of T as columns, so it factors P Tᵀ Q = L U. */
#include <errno.h>

#include "sparse/cxsparse.h"
#include "sparse/factors.h"

typedef struct careful_inverse {
    factor base;
    int32_t *column_order, *row_place;
    cs L, U;
    scalar *work;
} careful_inverse;

/* Tᴴ = conj(Tᵀ) and T = conj(Tᵀᴴ): both solves run on the conjugated vector. */
static double careful_solve(factor *F, bool adjoint, block B, block X)
{
    const careful_inverse *self = (careful_inverse *)F;
    const diagonal_scaling u = F->scaling;
    for (int64_t c = 0; c < B.columns; c++) {
        for (int64_t k = 0; k < B.rows; k++) {
            const int64_t i = adjoint ? k : self->column_order[k];
            self->work[adjoint ? self->row_place[k] : k] =
                scale_at(adjoint ? u.column : u.row, i) * conjugate(*entry(B, i, c));
        }
        (adjoint ? cs_lsolve : cs_utsolve)(adjoint ? &self->L : &self->U, self->work);
        (adjoint ? cs_usolve : cs_ltsolve)(adjoint ? &self->U : &self->L, self->work);
        for (int64_t k = 0; k < B.rows; k++) {
            const int64_t i = adjoint ? self->column_order[k] : k;
            *entry(X, i, c) = scale_at(adjoint ? u.row : u.column, i) *
                              conjugate(self->work[adjoint ? k : self->row_place[k]]);
        }
    }
    return NAN;
}

static int keep_triangle(arena *pool, const cs *triangle, cs *kept)
{
    const csr from = transposed_csr(triangle);
    csr to;
    TRY(take_csr(pool, from.rows, from.columns, csr_entries(&from), &to));
    memcpy(to.start, from.start, (size_t)(from.rows + 1) * sizeof *to.start);
    memcpy(to.index, from.index, (size_t)csr_entries(&from) * sizeof *to.index);
    copy_scalars(csr_entries(&from), from.value, to.value);
    *kept = transposed_cs(&to);
    return KRYLSQ_OK;
}

/* Whatever the pivots, L and U each fit in the Cholesky factor of the Gram matrix of Tᵀ (George and Ng). */
static int factorize(arena *scratch, const factor_request *request, careful_inverse *self)
{
    linop *scaled = NULL;
    const csr *rows = NULL;
    analysis bound;
    TRY(sparse_backend.scaled_copy(scratch, self->base.T, request->scaling, &scaled));
    linop *transposed = adjoint_view(scaled);
    TRY(arena_status(scratch));
    TRY(sparse_backend.analyze(scratch, transposed, OF_GRAM, false, request->memory_limit, &bound));
    TRY(compressed_rows(scaled, &rows));
    /* cs_lu's arrays, and then ours. */
    const double entries = bound.entries + 2 * (double)rows->rows;
    TRY(check_memory("LU with partial pivoting",
                     entries < INT32_MAX / 4.0 ? 4 * csr_bytes(entries) : INFINITY, request->memory_limit));
    for (int32_t k = 0; k < rows->rows; k++)
        self->column_order[k] = bound.structure ? ((supernodal *)bound.structure)->order[k] : k;
    const cs M = transposed_cs(rows);
    errno = 0; /* cs_lu returns NULL both for a zero pivot and when malloc fails */
    csn *numeric = cs_lu(&M, &(css){.q = self->column_order, .lnz = entries, .unz = entries}, 1);
    if (!numeric)
        return errno == ENOMEM ? OUT_OF_MEMORY() : DECLINE("a column is dependent");
    memcpy(self->row_place, numeric->pinv, (size_t)M.n * sizeof *self->row_place);
    int status = keep_triangle(request->pool, numeric->L, &self->L);
    if (status == KRYLSQ_OK)
        status = keep_triangle(request->pool, numeric->U, &self->U);
    self->base.bytes = csr_bytes((double)self->L.nzmax + (double)self->U.nzmax);
    cs_nfree(numeric);
    return status;
}

int sparse_careful_lu(linop *T, const factor_request *request, factor **F)
{
    static const factor_table table = {.solve = careful_solve};
    arena *pool = request->pool, scratch = {0};
    careful_inverse *self = TAKE(pool, careful_inverse, 1);
    const careful_inverse made = {.base = new_factor(FACTOR_LU, &table, T, request->scaling),
                                  .column_order = TAKE(pool, int32_t, rows_of(T)),
                                  .row_place = TAKE(pool, int32_t, rows_of(T)),
                                  .work = TAKE(pool, scalar, rows_of(T))};
    TRY(arena_status(pool));
    *self = made;
    *F = &self->base;
    return arena_finish(&scratch, factorize(&scratch, request, self));
}
