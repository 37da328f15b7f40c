#include "precond/factored.h"

#include <stdlib.h>

#include "sparse/structure.h"

/* (I + T)ᴴ z = z, by columns. */
static void solve_adjoint(const triangular *T, scalar *z)
{
    const csr M = T->strict;
    for (int64_t done = 0; done < M.rows; done++) {
        const int64_t i = T->upper ? done : M.rows - 1 - done;
        const scalar value = z[i];
        for (int32_t k = M.start[i]; k < M.start[i + 1]; k++)
            z[M.index[k]] -= conjugate(M.value[k]) * value;
    }
}

static void factored_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    const factored *self = (factored *)K;
    if (!adjoint || self->hermitian) {
        triangular_solve(&self->lower, NULL, v, z);
        triangular_solve(&self->upper, self->weight, z, z);
        return;
    }
    copy(K->space, v, z);
    solve_adjoint(&self->upper, z);
    weigh(K->space, self->weight, true, z, z);
    solve_adjoint(&self->lower, z);
}

int factored_new(const precond_request *request, csr L, const scalar *weight, csr U, precond **K)
{
    factored *self = TAKE(request->pool, factored, 1);
    if (!self)
        return OUT_OF_MEMORY();
    *self = (factored){.base = {.apply = factored_apply, .space = &request->A->domain}, .weight = weight};
    *K = &self->base;
    TRY(triangular_init(request->pool, L, false, &self->lower));
    return triangular_init(request->pool, U, true, &self->upper);
}

int factored_hermitian(const precond_request *request, csr L, const scalar *weight, precond **K)
{
    csr U;
    TRY(csr_adjoint(request->pool, &L, &U));
    TRY(factored_new(request, L, weight, U, K));
    ((factored *)*K)->hermitian = true;
    return KRYLSQ_OK;
}

static int by_size_descending(const void *a, const void *b)
{
    const sparse_entry *x = a, *y = b;
    const double difference = squared(y->value) - squared(x->value);
    return difference > 0 ? 1 : difference < 0 ? -1 : x->index - y->index;
}

int64_t keep_largest(sparse_entry *entries, int64_t count, int64_t kept)
{
    if (count > kept)
        qsort(entries, (size_t)count, sizeof *entries, by_size_descending);
    return min64(count, kept);
}

static int by_index(const void *a, const void *b)
{
    return ((const sparse_entry *)a)->index - ((const sparse_entry *)b)->index;
}

void sort_by_index(sparse_entry *entries, int64_t count)
{
    if (count > 1)
        qsort(entries, (size_t)count, sizeof *entries, by_index);
}
