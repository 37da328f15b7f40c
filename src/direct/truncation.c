/* Solutions from a decomposition. */
#include "dense/dense.h"
#include "dense/kernels.h"
#include "direct/decomposition.h"

void expand(const orthonormal *W, int64_t count, const scalar *c, scalar *x)
{
    zero_scalars(W->length, x);
    if (W->rotation.at)
        add_product_with(some_columns(W->rotation, 0, count), false, 1, c, x);
    else
        copy_scalars(count, c, x);
    apply_reflectors(&W->Q, false, x);
}

double contract(const orthonormal *W, int64_t count, scalar *x, scalar *c)
{
    apply_reflectors(&W->Q, true, x);
    if (W->rotation.at) {
        zero_scalars(count, c);
        add_product_with(some_columns(W->rotation, 0, count), true, 1, x, c);
        add_product_with(some_columns(W->rotation, 0, count), false, -1, c, x);
    } else {
        copy_scalars(count, x, c);
        zero_scalars(count, x);
    }
    return count == W->length ? 0 : sqrt(real_part(dense_kernels()->dot(W->length, x, x)));
}

void truncated_coordinates(const decomposition *F, int64_t n, scalar *c)
{
    if (F->R.at)
        solve_triangle(sub_block(F->R, 0, 0, n, n), F->part, false, c);
    for (int64_t j = 0; j < n; j++)
        c[j] /= F->D[j];
}

void truncated_solution(const decomposition *F, int64_t n, scalar *c, scalar *x)
{
    truncated_coordinates(F, n, c);
    expand(&F->V, n, c, x);
}

void solve_core_adjoint(const decomposition *F, scalar *c)
{
    for (int64_t j = 0; j < F->rank; j++)
        c[j] /= F->D[j];
    if (F->R.at)
        solve_triangle(sub_block(F->R, 0, 0, F->rank, F->rank), F->part, true, c);
}
