/* Solutions from a decomposition. */
#include "core/workspace.h"
#include "dense/dense.h"
#include "dense/kernels.h"
#include "factor/decomposition.h"

static void swap_entries(scalar *x, int64_t i, int64_t j)
{
    const scalar value = x[i];
    x[i] = x[j];
    x[j] = value;
}

static void reverse_top(const orthonormal *W, block X)
{
    for (int64_t j = 0; j < X.columns; j++)
        for (int64_t i = 0; i < W->reversed / 2; i++)
            swap_entries(column_of(X, j), i, W->reversed - 1 - i);
}

static void swap_rows(const orthonormal *W, bool forward, block X)
{
    for (int64_t j = 0; j < X.columns; j++)
        for (int64_t done = 0; done < W->swap_count; done++) {
            const int64_t i = forward ? done : W->swap_count - 1 - done;
            swap_entries(column_of(X, j), i, W->swaps[i]);
        }
}

static void apply_q(const orthonormal *W, bool adjoint, block X)
{
    if (adjoint)
        swap_rows(W, true, X);
    reverse_top(W, X);
    apply_reflectors(&W->Q, adjoint, X);
    reverse_top(W, X);
    if (!adjoint)
        swap_rows(W, false, X);
}

/* C loses its part along the dropped combinations. */
static void drop(const orthonormal *W, block C)
{
    enum { AT_A_TIME = 64 };
    LOCAL_ARRAY(scalar, room, AT_A_TIME * AT_A_TIME);
    for (int64_t j = 0; j < C.columns; j += AT_A_TIME)
        for (int64_t k = 0; k < W->dropped.columns; k += AT_A_TIME) {
            const block own = some_columns(C, j, min64(AT_A_TIME, C.columns - j)),
                        basis = some_columns(W->dropped, k, min64(AT_A_TIME, W->dropped.columns - k)),
                        along = packed_block(room, basis.columns, own.columns);
            multiply_blocks(1, basis, true, own, 0, along);
            multiply_blocks(-1, basis, false, along, 1, own);
        }
}

void expand(const orthonormal *W, block C, block X)
{
    zero_block(X);
    if (W->rotation.at)
        multiply_blocks(1, some_columns(W->rotation, 0, C.rows), false, C, 1,
                        some_rows(X, 0, W->rotation.rows));
    else
        copy_block(C, false, some_rows(X, 0, C.rows));
    drop(W, some_rows(X, 0, C.rows));
    apply_q(W, false, X);
}

void contract(const orthonormal *W, block X, block C)
{
    apply_q(W, true, X);
    if (W->rotation.at) {
        const block rotation = some_columns(W->rotation, 0, C.rows), top = some_rows(X, 0, rotation.rows);
        multiply_blocks(1, rotation, true, top, 0, C);
        multiply_blocks(-1, rotation, false, C, 1, top);
        return;
    }
    const block top = some_rows(X, 0, C.rows);
    copy_block(top, false, C);
    drop(W, C);
    if (W->dropped.at)
        add_block(-1, C, top);
    else
        zero_block(top);
}

void keep_complement(const orthonormal *W, block X, block C)
{
    contract(W, X, C);
    apply_q(W, false, X);
}

double contract_vector(const orthonormal *W, int64_t count, scalar *x, scalar *c)
{
    contract(W, as_column(x, W->length), as_column(c, count));
    return count == W->length ? 0 : sqrt(real_part(dense_kernels()->dot(W->length, x, x)));
}

static void divide_rows(const double *D, block C)
{
    for (int64_t j = 0; j < C.columns; j++)
        for (int64_t i = 0; i < C.rows; i++)
            *entry(C, i, j) /= D[i];
}

void multiply_core(const decomposition *F, bool adjoint, block C)
{
    if (!adjoint)
        scale_block(C, F->D, NULL);
    if (C.columns == 1)
        trmv(F->R, F->part, adjoint, C.at);
    else
        trmm(F->R, F->part, adjoint, false, C);
    if (adjoint)
        scale_block(C, F->D, NULL);
}

void core_gram_product(void *context, const scalar *v, scalar *w)
{
    const decomposition *F = context;
    copy_scalars(F->order, v, w);
    multiply_core(F, false, as_column(w, F->order));
    multiply_core(F, true, as_column(w, F->order));
}

static void solve_unturned(const decomposition *F, bool adjoint, block C)
{
    if (adjoint)
        divide_rows(F->D, C);
    if (F->R.at)
        solve_triangles(sub_block(F->R, 0, 0, C.rows, C.rows), F->part, adjoint, C);
    if (!adjoint)
        divide_rows(F->D, C);
}

void solve_core(const decomposition *F, block C)
{
    solve_unturned(F, F->is_turned, C);
}

void solve_core_adjoint(const decomposition *F, block C)
{
    solve_unturned(F, !F->is_turned, C);
    drop(&F->U, C);
}

void truncated_solution(const decomposition *F, int64_t n, scalar *c, scalar *x)
{
    solve_core(F, as_column(c, n));
    expand(&F->V, as_column(c, n), as_column(x, F->V.length));
}
