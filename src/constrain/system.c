#include "constrain/system.h"

#include "backend/callback.h"
#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/sampling.h"
#include "sparse/sparse.h"

/* Appends the selected entries of each row of M; place[j] is the new index of column j, or -1. With no
 * values in `out`, it only counts them. */
static int64_t append_rows(const csr *M, const int32_t *place, int64_t first, int64_t filled, csr *out)
{
    for (int64_t i = 0; i < M->rows; i++) {
        for (int32_t k = M->start[i]; k < M->start[i + 1]; k++) {
            const int32_t j = place ? place[M->index[k]] : M->index[k];
            if (j >= 0 && out->value) {
                out->index[filled] = j;
                out->value[filled] = M->value[k];
            }
            filled += j >= 0;
        }
        if (out->value)
            out->start[first + i + 1] = (int32_t)filled;
    }
    return filled;
}

static int stack_compressed(arena *pool, const csr *top, selection columns, const csr *bottom, csr *out)
{
    int32_t *place = columns.index ? TAKE(pool, int32_t, top->columns) : NULL;
    TRY(arena_status(pool));
    for (int64_t j = 0; place && j < top->columns; j++)
        place[j] = -1;
    for (int32_t k = 0; place && k < columns.count; k++)
        place[columns.index[k]] = k;
    const int64_t above = append_rows(top, place, 0, 0, &(csr){0});
    TRY(take_csr(pool, top->rows + bottom->rows, columns.count,
                 above + (bottom->rows > 0 ? csr_entries(bottom) : 0), out));
    append_rows(top, place, 0, 0, out);
    append_rows(bottom, NULL, top->rows, above, out);
    return KRYLSQ_OK;
}

int select_columns(arena *pool, const csr *M, selection columns, csr *out)
{
    return stack_compressed(pool, M, columns, &(csr){0}, out);
}

static int stack_sparse(arena *pool, linop *top, selection columns, const csr *bottom, linop **out)
{
    const csr *rows = NULL;
    csr both;
    TRY(compressed_rows(top, &rows));
    TRY(stack_compressed(pool, rows, columns, bottom, &both));
    *out = sparse_operator(pool, top->domain.team, both, 0, false);
    return arena_status(pool);
}

int rows_as_operator(arena *pool, team *t, const csr *M, linop **out)
{
    enum { DENSE_SHARE = 4 };
    if (DENSE_SHARE * csr_entries(M) < M->rows * M->columns) {
        *out = sparse_operator(pool, t, *M, 0, false);
        return arena_status(pool);
    }
    /* A few long rows are read best as columns. */
    const block adjoint = take_block(pool, M->columns, M->rows);
    TRY(arena_status(pool));
    zero_block(adjoint);
    for (int64_t i = 0; i < M->rows; i++)
        for (int32_t k = M->start[i]; k < M->start[i + 1]; k++)
            *entry(adjoint, M->index[k], i) = conjugate(M->value[k]);
    *out = adjoint_view(dense_operator(pool, t, adjoint));
    return arena_status(pool);
}

int stack_entries(arena *pool, linop *top, selection columns, const csr *bottom, block *out)
{
    const int64_t m = rows_of(top);
    const block M = *out = take_block(pool, m + bottom->rows, columns.count);
    TRY(arena_status(pool));
    for (int64_t k = 0, run = 1; k < columns.count && m > 0; k += run) {
        for (run = 1; k + run < columns.count && selected(columns, k + run) == selected(columns, k) + run;)
            run++;
        copy_window(top, 0, selected(columns, k), sub_block(M, 0, k, m, run));
    }
    zero_block(some_rows(M, m, bottom->rows));
    for (int64_t i = 0; i < bottom->rows; i++)
        for (int32_t k = bottom->start[i]; k < bottom->start[i + 1]; k++)
            *entry(M, m + i, bottom->index[k]) = bottom->value[k];
    return KRYLSQ_OK;
}

typedef struct free_stack {
    linop *top, *bottom; /* the second may be NULL */
    selection columns;
    scalar *whole; /* of the domain of `top` */
} free_stack;

static int apply_stack(void *context, const scalar *x, scalar *y)
{
    const free_stack *s = context;
    zero(&s->top->domain, s->whole);
    for (int64_t k = 0; k < s->columns.count; k++)
        s->whole[selected(s->columns, k)] = x[k];
    apply(s->top, s->whole, y);
    if (s->bottom)
        apply(s->bottom, x, y + rows_of(s->top));
    return 0;
}

static int apply_stack_adjoint(void *context, const scalar *y, scalar *x)
{
    const free_stack *s = context;
    apply_adjoint(s->top, y, s->whole);
    for (int64_t k = 0; k < s->columns.count; k++)
        x[k] = s->whole[selected(s->columns, k)];
    if (s->bottom)
        s->bottom->table->apply(s->bottom, true, 1, y + rows_of(s->top), 1, x);
    return 0;
}

int stack_products(arena *pool, linop *top, selection columns, const csr *bottom, linop **out)
{
    team *t = top->domain.team;
    free_stack *s = TAKE(pool, free_stack, 1);
    const free_stack made = {top, bottom->rows > 0 ? sparse_operator(pool, t, *bottom, 0, false) : NULL,
                             columns, take_vector(pool, &top->domain)};
    callback_operator *stack =
        callback_new(pool, local_space(t, rows_of(top) + bottom->rows), local_space(t, columns.count),
                     "matrix", apply_stack, apply_stack_adjoint, s);
    TRY(arena_status(pool));
    *s = made;
    stack->base.precision = top->precision;
    *out = &stack->base;
    return KRYLSQ_OK;
}

int stack_rows(arena *pool, linop *top, selection columns, const csr *bottom, double memory_limit,
               linop **out)
{
    *out = top;
    if (columns.count == columns_of(top) && bottom->rows == 0)
        return KRYLSQ_OK;
    if (!(top->can & CAN_ENTRIES))
        return stack_products(pool, top, columns, bottom, out);
    if (top->is_sparse)
        return stack_sparse(pool, top, columns, bottom, out);
    TRY(check_memory("A with its penalty and equalities",
                     scalar_bytes(rows_of(top) + bottom->rows, columns.count), memory_limit));
    block M;
    TRY(stack_entries(pool, top, columns, bottom, &M));
    *out = dense_operator(pool, top->domain.team, M);
    return arena_status(pool);
}

static int apply_roots(arena *pool, fit_system *s)
{
    s->S = s->M;
    return s->roots ? weighted_view(pool, s->M, (diagonal_scaling){.row = s->roots}, &s->S) : KRYLSQ_OK;
}

int weigh_system(arena *pool, fit_system *s)
{
    s->length = TAKE(pool, double, columns_of(s->M));
    TRY(arena_status(pool));
    TRY(apply_roots(pool, s));
    TRY(find_line_squares(s->S, false, NULL, s->length));
    s->longest = 0;
    for (int64_t j = 0; j < columns_of(s->M); j++)
        s->longest = fmax(s->longest, s->length[j] = sqrt(s->length[j]));
    return KRYLSQ_OK;
}

int share_system(arena *pool, team *t, const fit_system *s, fit_system *out)
{
    *out = *s;
    TRY(dense_form(pool, t, s->M, &out->M));
    return apply_roots(pool, out);
}

int difference_rows(arena *pool, int64_t n, int64_t order, csr *L)
{
    static const double stencils[3][3] = {{1}, {-1, 1}, {1, -2, 1}};
    const int64_t rows = max64(0, n - order);
    TRY(take_csr(pool, rows, n, rows * (order + 1), L));
    for (int32_t i = 0, k = 0; i < rows; L->start[++i] = k)
        for (int32_t j = 0; j <= order; j++, k++) {
            L->index[k] = i + j;
            L->value[k] = stencils[order][j];
        }
    return KRYLSQ_OK;
}
