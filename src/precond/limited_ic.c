/* Incomplete Cholesky of TᴴT in limited memory, after Lin and Moré: column j of the Gram matrix is formed
 * when it is needed, and the factor keeps as many entries there as column j of T has, plus `fill`. */
#include "precond/factored.h"
#include "sparse/ordering.h"
#include "sparse/structure.h"

typedef struct elimination {
    const csr *T, *columns;
    const bool *skipped;
    int64_t fill;
    double *squares;
    csr U;                         /* (I + U)ᴴ D (I + U), for columns scaled to unit length */
    double *pivot;                 /* D */
    int32_t *cursor, *head, *next; /* rows of U, listed by the column of their first unused entry */
    int32_t *slot;                 /* 1 + the place of each column in `row` */
    sparse_entry *row;
    int64_t length;
} elimination;

static void add_to_row(elimination *e, int32_t column, scalar value)
{
    if (e->slot[column] == 0) {
        e->row[e->length++] = (sparse_entry){column, 0};
        e->slot[column] = (int32_t)e->length;
    }
    e->row[e->slot[column] - 1].value += value;
}

static void enlist(const elimination *e, int32_t k)
{
    if (e->cursor[k] == e->U.start[k + 1])
        return;
    e->next[k] = e->head[e->U.index[e->cursor[k]]];
    e->head[e->U.index[e->cursor[k]]] = k;
}

/* Row j of the Schur complement, right of the diagonal. */
static void gather_row(elimination *e, int32_t j)
{
    e->length = 0;
    for (int32_t p = e->columns->start[j]; p < e->columns->start[j + 1] && e->squares[j] > 0; p++) {
        const int32_t i = e->columns->index[p];
        for (int32_t k = e->T->start[i + 1] - 1; !e->skipped[i] && k >= e->T->start[i] && e->T->index[k] > j;
             k--)
            if (e->squares[e->T->index[k]] > 0)
                add_to_row(e, e->T->index[k], e->columns->value[p] * e->T->value[k]);
    }
    for (int64_t k = 0; k < e->length; k++)
        e->row[k].value /= sqrt(e->squares[j]) * sqrt(e->squares[e->row[k].index]);
    for (int32_t k = e->head[j], next = 0; k >= 0; k = next) {
        const scalar factor = -e->pivot[k] * conjugate(e->U.value[e->cursor[k]++]);
        next = e->next[k];
        for (int32_t p = e->cursor[k]; p < e->U.start[k + 1]; p++)
            add_to_row(e, e->U.index[p], factor * e->U.value[p]);
        enlist(e, k);
    }
    for (int64_t k = 0; k < e->length; k++)
        e->slot[e->row[k].index] = 0;
}

static bool eliminate(elimination *e, double shift)
{
    for (int64_t j = 0; j < e->U.rows; j++) {
        double kept =
            0; /* of the unit diagonal, without the dense rows; the Krylov method makes up for those */
        for (int32_t p = e->columns->start[j]; p < e->columns->start[j + 1]; p++)
            kept += e->skipped[e->columns->index[p]] ? 0 : squared(e->columns->value[p]);
        e->pivot[j] = (kept > 0 ? kept / e->squares[j] : 1) + shift;
        e->head[j] = -1;
    }
    for (int32_t j = 0; j < e->U.rows; j++) {
        if (!(e->pivot[j] > 1e-12))
            return false;
        gather_row(e, j);
        const int64_t kept = keep_largest(e->row, e->length, csr_row_length(e->columns, j) + e->fill);
        sort_by_index(e->row, kept);
        e->cursor[j] = e->U.start[j + 1] = e->U.start[j];
        for (int64_t k = 0; k < kept; k++) {
            e->U.index[e->U.start[j + 1]] = e->row[k].index;
            e->U.value[e->U.start[j + 1]++] = e->row[k].value / e->pivot[j];
            e->pivot[e->row[k].index] -= squared(e->row[k].value) / e->pivot[j];
        }
        enlist(e, j);
    }
    return true;
}

static int factor(const precond_request *request, arena *scratch, precond **K)
{
    const int64_t n = columns_of(request->T);
    elimination e = {
        .fill = min64(n, option_integer(request->options, OPT_FILL, 10)),
        .squares = TAKE(scratch, double, n),
        .pivot = TAKE(scratch, double, n),
        .cursor = TAKE(scratch, int32_t, n),
        .head = TAKE(scratch, int32_t, n),
        .next = TAKE(scratch, int32_t, n),
        .slot = ZEROS(scratch, int32_t, n),
        .row = TAKE(scratch, sparse_entry, n),
    };
    bool *skipped = TAKE(scratch, bool, rows_of(request->T));
    scalar *weight = TAKE(request->pool, scalar, n);
    if (scratch->failed || !weight)
        return OUT_OF_MEMORY();
    TRY(compressed_rows(request->T, &e.T));
    TRY(compressed_adjoint(request->T, &e.columns));
    const int64_t room = min64(csr_entries(e.T) + e.fill * n, n * (n - 1) / 2);
    TRY(check_memory("precond ic", 3 * csr_bytes((double)room), request->memory_limit));
    TRY(take_csr(scratch, n, n, room, &e.U));
    mark_dense_rows(e.T, skipped);
    e.skipped = skipped;
    column_squares(request->T, e.squares);
    double shift = 0;
    while (!eliminate(&e, shift)) /* ends by diagonal dominance, at a shift of n */
        shift = shift == 0 ? 0x1p-14 : 4 * shift;
    for (int64_t j = 0; j < n; j++) {
        weight[j] = e.squares[j] > 0 ? 1 / (e.pivot[j] * e.squares[j]) : 0;
        for (int32_t k = e.U.start[j]; k < e.U.start[j + 1]; k++)
            e.U.value[k] *= sqrt(e.squares[e.U.index[k]] / e.squares[j]);
    }
    csr L;
    TRY(csr_adjoint(request->pool, &e.U, &L));
    TRY(factored_hermitian(request, L, weight, K));
    (*K)->shift = shift;
    return KRYLSQ_OK;
}

int build_limited_ic(const precond_request *request, precond **K)
{
    arena scratch = {0};
    return arena_finish(&scratch, factor(request, &scratch, K));
}
