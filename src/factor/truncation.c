/* Solutions from a decomposition. */
#include "dense/dense.h"
#include "dense/kernels.h"
#include "factor/decomposition.h"

void expand(const orthonormal *W, block C, block X)
{
    zero_block(X);
    if (W->rotation.at)
        multiply_blocks(1, some_columns(W->rotation, 0, C.rows), false, C, 1,
                        some_rows(X, 0, W->rotation.rows));
    else
        copy_block(C, false, some_rows(X, 0, C.rows));
    apply_reflectors(&W->Q, false, X);
}

void contract(const orthonormal *W, block X, block C)
{
    apply_reflectors(&W->Q, true, X);
    if (W->rotation.at) {
        const block rotation = some_columns(W->rotation, 0, C.rows), top = some_rows(X, 0, rotation.rows);
        multiply_blocks(1, rotation, true, top, 0, C);
        multiply_blocks(-1, rotation, false, C, 1, top);
    } else {
        copy_block(some_rows(X, 0, C.rows), false, C);
        zero_block(some_rows(X, 0, C.rows));
    }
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

void solve_core(const decomposition *F, block C)
{
    if (F->R.at)
        solve_triangles(sub_block(F->R, 0, 0, C.rows, C.rows), F->part, false, C);
    divide_rows(F->D, C);
}

void solve_core_adjoint(const decomposition *F, block C)
{
    divide_rows(F->D, C);
    if (F->R.at)
        solve_triangles(sub_block(F->R, 0, 0, C.rows, C.rows), F->part, true, C);
}

void truncated_solution(const decomposition *F, int64_t n, scalar *c, scalar *x)
{
    solve_core(F, as_column(c, n));
    expand(&F->V, as_column(c, n), as_column(x, F->V.length));
}
