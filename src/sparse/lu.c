/* CXSparse sees the rows of A as columns, so it factors P Aᵀ Q = L U. */
#include "sparse/lu.h"

#include <errno.h>

#include "sparse/cxsparse.h"
#include "sparse/structure.h"

struct sparse_lu {
    cs transposed;
    bool full_diagonal;
    double entries; /* predicted, of each factor */
    int32_t *column_order, *row_place;
    cs L, U;
    scalar *work;
};

static bool has_full_diagonal(const csr *A)
{
    for (int64_t i = 0; i < A->rows; i++) {
        const int32_t k = csr_seek(A, i, i);
        if (k == A->start[i + 1] || A->index[k] != i || A->value[k] == 0)
            return false;
    }
    return true;
}

/* The column counts of the Cholesky factor of A + Aᵀ, or of the Gram matrix, in the given order. */
static int *predicted_counts(const sparse_lu *lu, const int *order)
{
    const int n = lu->transposed.n, of_gram = !lu->full_diagonal;
    int *inverse = cs_pinv(order, n);
    cs *permuted = inverse ? cs_permute(&lu->transposed, of_gram ? NULL : inverse, order, 0) : NULL;
    cs *mirror = of_gram ? NULL : cs_transpose(permuted, 0), *sum = cs_add(permuted, mirror, 0, 0);
    const cs *pattern = of_gram ? permuted : sum;
    int *parent = cs_etree(pattern, of_gram), *post = cs_post(parent, n),
        *counts = cs_counts(pattern, parent, post, of_gram);
    cs_spfree(permuted);
    cs_spfree(mirror);
    cs_spfree(sum);
    cs_free(inverse);
    cs_free(parent);
    cs_free(post);
    return counts;
}

int sparse_lu_analyze(arena *pool, const csr *A, sparse_lu **lu, double *flops, double *bytes)
{
    sparse_lu *self = *lu = ZEROS(pool, sparse_lu, 1);
    int32_t *kept_order = TAKE(pool, int32_t, A->rows);
    TRY(arena_status(pool));
    *self = (sparse_lu){
        .transposed = transposed_cs(A), .full_diagonal = has_full_diagonal(A), .column_order = kept_order};
    int *order = cs_amd(self->full_diagonal ? 1 : 2, &self->transposed),
        *counts = order ? predicted_counts(self, order) : NULL;
    *flops = 0;
    for (int64_t j = 0; counts && j < A->rows; j++) {
        kept_order[j] = order[j];
        self->entries += counts[j];
        *flops += 2 * square(counts[j]);
    }
    *bytes = self->entries < INT32_MAX / 4.0 ? 4 * csr_bytes(self->entries) : INFINITY;
    const int status = counts ? KRYLSQ_OK : OUT_OF_MEMORY();
    cs_free(order);
    cs_free(counts);
    return status;
}

static int keep_factor(arena *pool, const cs *factor, cs *kept)
{
    const csr from = transposed_csr(factor);
    csr to;
    TRY(take_csr(pool, from.rows, from.columns, csr_entries(&from), &to));
    memcpy(to.start, from.start, (size_t)(from.rows + 1) * sizeof *to.start);
    memcpy(to.index, from.index, (size_t)csr_entries(&from) * sizeof *to.index);
    copy_scalars(csr_entries(&from), from.value, to.value);
    *kept = transposed_cs(&to);
    return KRYLSQ_OK;
}

int sparse_lu_factor(arena *pool, sparse_lu *lu, bool *singular)
{
    const int n = lu->transposed.n;
    const css symbolic = {.q = lu->column_order, .lnz = lu->entries + n, .unz = lu->entries + n};
    lu->row_place = TAKE(pool, int32_t, n);
    lu->work = TAKE(pool, scalar, n);
    TRY(arena_status(pool));
    errno = 0; /* cs_lu returns NULL both for a zero pivot and when malloc fails */
    csn *numeric = cs_lu(&lu->transposed, &symbolic, lu->full_diagonal ? 0.01 : 1);
    *singular = !numeric;
    if (!numeric)
        return errno == ENOMEM ? OUT_OF_MEMORY() : KRYLSQ_OK;
    memcpy(lu->row_place, numeric->pinv, (size_t)n * sizeof *lu->row_place);
    int status = keep_factor(pool, numeric->L, &lu->L);
    if (status == KRYLSQ_OK)
        status = keep_factor(pool, numeric->U, &lu->U);
    cs_nfree(numeric);
    return status;
}

/* Aᴴ = conj(Aᵀ) and A = conj(Aᵀᴴ): both solves run on the conjugated vector. */
void sparse_lu_solve(const sparse_lu *lu, bool adjoint, const scalar *v, scalar *x)
{
    const int n = lu->transposed.n;
    for (int i = 0; i < n; i++)
        if (adjoint)
            lu->work[lu->row_place[i]] = conjugate(v[i]);
        else
            lu->work[i] = conjugate(v[lu->column_order[i]]);
    if (adjoint) {
        cs_lsolve(&lu->L, lu->work);
        cs_usolve(&lu->U, lu->work);
    } else {
        cs_utsolve(&lu->U, lu->work);
        cs_ltsolve(&lu->L, lu->work);
    }
    for (int i = 0; i < n; i++)
        if (adjoint)
            x[lu->column_order[i]] = conjugate(lu->work[i]);
        else
            x[i] = conjugate(lu->work[lu->row_place[i]]);
}
