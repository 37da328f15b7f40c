/* Modified Gram-Schmidt that keeps Q and R sparse: by a threshold on R (Jennings and Ajiz), or by the
 * number of entries in Q and R (Saad). Only R is kept: K = (RᴴR)⁻¹. */
#include <stdlib.h>

#include "precond/factored.h"
#include "sparse/structure.h"

typedef struct entry_list {
    sparse_entry *at;
    int64_t count, capacity;
} entry_list;

typedef struct gram_schmidt {
    int64_t m, n;
    double drop;
    int64_t most_in_r, most_in_q;
    entry_list *columns; /* as updated so far */
    entry_list *users;   /* the columns with an entry in each row; only the index is used */
    entry_list R;        /* its rows, one after another, over their diagonal entries */
    double *squares;     /* of the original columns */
    scalar *q;           /* the current column of Q, scattered */
    int32_t *seen, *slot;
    sparse_entry *row;
    double bytes, memory_limit;
} gram_schmidt;

static int append(gram_schmidt *g, entry_list *list, int32_t index, scalar value)
{
    if (list->count == list->capacity) {
        const int64_t capacity = max64(4, 2 * list->capacity);
        g->bytes += (double)(capacity - list->capacity) * (double)sizeof *list->at;
        TRY(check_memory("the incomplete QR", g->bytes, g->memory_limit));
        sparse_entry *grown = realloc(list->at, (size_t)capacity * sizeof *grown);
        if (!grown)
            return OUT_OF_MEMORY();
        list->at = grown;
        list->capacity = capacity;
    }
    list->at[list->count++] = (sparse_entry){index, value};
    return KRYLSQ_OK;
}

static void discard(gram_schmidt *g, entry_list *list)
{
    g->bytes -= (double)list->capacity * (double)sizeof *list->at;
    free(list->at);
    *list = (entry_list){0};
}

static int add_entry(gram_schmidt *g, int32_t i, int32_t j, scalar value)
{
    TRY(append(g, &g->columns[j], i, value));
    return append(g, &g->users[i], j, 0);
}

/* The r_ij = q_iᴴ a_j that pass the threshold, into g->row. */
static int64_t find_row(const gram_schmidt *g, int32_t i)
{
    const entry_list *q = &g->columns[i];
    int64_t count = 0;
    for (int64_t p = 0; p < q->count; p++) {
        const entry_list *users = &g->users[q->at[p].index];
        for (int64_t u = 0; u < users->count; u++) {
            const int32_t j = users->at[u].index;
            if (j <= i || g->seen[j] == i + 1)
                continue;
            g->seen[j] = i + 1;
            scalar r = 0;
            for (int64_t k = 0; k < g->columns[j].count; k++)
                r += conjugate(g->q[g->columns[j].at[k].index]) * g->columns[j].at[k].value;
            if (squared(r) > square(g->drop) * g->squares[j])
                g->row[count++] = (sparse_entry){j, r};
        }
    }
    return count;
}

/* a_j -= r q */
static int subtract(gram_schmidt *g, const entry_list *q, int32_t j, scalar r)
{
    entry_list *a = &g->columns[j];
    const int64_t before = a->count;
    for (int32_t k = 0; k < before; k++)
        g->slot[a->at[k].index] = k;
    for (int64_t p = 0; p < q->count; p++) {
        const int32_t i = q->at[p].index, k = g->slot[i];
        if (k < before && a->at[k].index == i)
            a->at[k].value -= r * q->at[p].value;
        else
            TRY(add_entry(g, i, j, -r * q->at[p].value));
    }
    return KRYLSQ_OK;
}

static int eliminate_column(gram_schmidt *g, int32_t i, scalar *weight)
{
    entry_list *q = &g->columns[i];
    double left = 0;
    for (int64_t p = 0; p < q->count; p++)
        left += squared(q->at[p].value);
    if (left <= 1e-26 * g->squares[i]) { /* dependent: q = 0, and its own norm keeps R regular */
        *weight = g->squares[i] > 0 ? 1 / g->squares[i] : 0;
        return KRYLSQ_OK;
    }
    const double diagonal = sqrt(left);
    *weight = 1 / left;
    q->count = keep_largest(q->at, q->count, g->most_in_q);
    for (int64_t p = 0; p < q->count; p++)
        g->q[q->at[p].index] = q->at[p].value /= diagonal;
    const int64_t kept = keep_largest(g->row, find_row(g, i), g->most_in_r);
    for (int64_t k = 0; k < kept; k++) {
        TRY(subtract(g, q, g->row[k].index, g->row[k].value));
        TRY(append(g, &g->R, g->row[k].index, g->row[k].value / diagonal));
    }
    for (int64_t p = 0; p < q->count; p++)
        g->q[q->at[p].index] = 0;
    return KRYLSQ_OK;
}

static int factor(const precond_request *request, arena *scratch, gram_schmidt *g, precond **K)
{
    const csr *columns = NULL;
    scalar *weight = TAKE(request->pool, scalar, g->n);
    int64_t *row_end = TAKE(scratch, int64_t, g->n);
    if (!weight || !row_end)
        return OUT_OF_MEMORY();
    TRY(compressed_adjoint(request->T, &columns));
    column_squares(request->T, g->squares);
    for (int32_t j = 0; j < g->n; j++)
        for (int32_t k = columns->start[j]; k < columns->start[j + 1]; k++)
            TRY(add_entry(g, columns->index[k], j, conjugate(columns->value[k])));
    for (int32_t i = 0; i < g->n; i++) {
        TRY(eliminate_column(g, i, &weight[i]));
        discard(g, &g->columns[i]);
        row_end[i] = g->R.count;
    }
    csr U, L;
    TRY(take_csr(scratch, g->n, g->n, g->R.count, &U));
    for (int64_t i = 0; i < g->n; i++)
        U.start[i + 1] = (int32_t)row_end[i];
    for (int64_t k = 0; k < g->R.count; k++) {
        U.index[k] = g->R.at[k].index;
        U.value[k] = g->R.at[k].value;
    }
    TRY(csr_adjoint(request->pool, &U, &L));
    return factored_hermitian(request, L, weight, K);
}

static int build(const precond_request *request, double drop, int64_t most_in_r, int64_t most_in_q,
                 precond **K)
{
    arena scratch = {0};
    const int64_t m = rows_of(request->T), n = columns_of(request->T);
    gram_schmidt g = {
        .m = m,
        .n = n,
        .drop = drop,
        .most_in_r = most_in_r,
        .most_in_q = most_in_q,
        .columns = ZEROS(&scratch, entry_list, n),
        .users = ZEROS(&scratch, entry_list, m),
        .squares = TAKE(&scratch, double, n),
        .q = ZEROS(&scratch, scalar, m),
        .seen = ZEROS(&scratch, int32_t, n),
        .slot = ZEROS(&scratch, int32_t, m),
        .row = TAKE(&scratch, sparse_entry, n),
        .memory_limit = request->memory_limit,
    };
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    const int status = factor(request, &scratch, &g, K);
    for (int64_t j = 0; j < n; j++)
        discard(&g, &g.columns[j]);
    for (int64_t i = 0; i < m; i++)
        discard(&g, &g.users[i]);
    discard(&g, &g.R);
    return arena_finish(&scratch, status);
}

int build_imgs_drop(const precond_request *request, precond **K)
{
    return build(request, option_real(request->options, OPT_DROP, 0.1), INT32_MAX, INT32_MAX, K);
}

int build_imgs_fill(const precond_request *request, precond **K)
{
    return build(request, 0, option_integer(request->options, OPT_FILL, 10),
                 option_integer(request->options, OPT_FILL_Q, 100), K);
}
