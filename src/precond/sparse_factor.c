#include "dense/dense.h"
#include "precond/gram.h"
#include "sparse/structure.h"

/* Without its dense rows T may lose rank, and Woodbury's formula then loses eps / shift of its digits. */
static const double LEAST_SHIFT_WITH_BORDER = 1e-10;

int64_t mark_dense_rows(const csr *T, bool *dense)
{
    const double mean = (double)csr_entries(T) / (double)max64(T->rows, 1);
    for (double longest = fmax(10 * mean, 10 * sqrt((double)T->columns));;
         longest *= 2) { /* NOLINT(cert-flp30-c) */
        int64_t count = 0;
        for (int64_t i = 0; i < T->rows; i++)
            count += dense[i] = (double)csr_row_length(T, i) > longest;
        if (count <= min64(T->columns / 16, 512))
            return count;
    }
}

static void sparse_factor_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    const sparse_factor *self = (sparse_factor *)K;
    const int32_t *order = self->L.order;
    (void)adjoint;
    for (int64_t k = 0; k < self->L.n; k++)
        self->permuted[k] = self->scale[order[k]] * v[order[k]];
    supernodal_forward(&self->L, self->permuted);
    if (self->border.columns > 0) {
        zero_scalars(self->border.columns, self->coefficients);
        add_product_with(self->border, true, 1, self->permuted, self->coefficients);
        solve_triangle(self->capacitance, UPPER, true, self->coefficients);
        solve_triangle(self->capacitance, UPPER, false, self->coefficients);
        add_product_with(self->border, false, -1, self->coefficients, self->permuted);
    }
    supernodal_backward(&self->L, self->permuted);
    for (int64_t k = 0; k < self->L.n; k++)
        z[order[k]] = self->scale[order[k]] * self->permuted[k];
}

static sparse_factor *new_factor(arena *pool, const space *s)
{
    sparse_factor *K = TAKE(pool, sparse_factor, 1);
    if (K)
        *K = (sparse_factor){.base = {.apply = sparse_factor_apply, .space = s}};
    return K;
}

int sparse_factor_analyze(arena *pool, linop *T, bool split_dense_rows, double memory_limit,
                          sparse_factor **K)
{
    const csr *columns = NULL;
    csr lower;
    sparse_factor *self = *K = new_factor(pool, &T->domain);
    bool *skipped = TAKE(pool, bool, rows_of(T));
    if (!self || !skipped)
        return OUT_OF_MEMORY();
    TRY(compressed_rows(T, &self->T));
    TRY(compressed_adjoint(T, &columns));
    self->border.columns = split_dense_rows ? mark_dense_rows(self->T, skipped) : 0;
    self->skipped = self->border.columns > 0 ? skipped : NULL;
    /* Ordering takes about twice the Gram matrix again. */
    TRY(csr_gram(pool, self->T, columns, self->skipped, false, memory_limit / 3, &lower));
    TRY(supernodal_analyze(pool, lower, &self->L));
    self->L.bytes += csr_bytes((double)csr_entries(&lower)) + scalar_bytes(lower.rows, self->border.columns);
    return KRYLSQ_OK;
}

int sparse_factor_analyze_hermitian(arena *pool, linop *A, sparse_factor **K)
{
    const csr *rows = NULL;
    *K = new_factor(pool, &A->domain);
    TRY(arena_status(pool));
    TRY(compressed_rows(A, &rows));
    return supernodal_analyze(pool, *rows, &(*K)->L);
}

int sparse_factor_allocate(arena *pool, sparse_factor *K, double memory_limit)
{
    TRY(check_memory("the sparse factor", K->L.bytes, memory_limit));
    K->border = take_block(pool, K->L.n, K->border.columns);
    K->capacitance = take_block(pool, K->border.columns, K->border.columns);
    K->permuted = TAKE(pool, scalar, K->L.n);
    K->coefficients = TAKE(pool, scalar, K->border.columns);
    TRY(arena_status(pool));
    return supernodal_allocate(pool, &K->L);
}

static bool factor_border(sparse_factor *K)
{
    zero_block(K->border);
    for (int64_t i = 0, j = 0; j < K->border.columns; i++) {
        if (!K->skipped[i])
            continue;
        for (int32_t k = K->T->start[i]; k < K->T->start[i + 1]; k++)
            *entry(K->border, K->L.place[K->T->index[k]], j) =
                K->scale[K->T->index[k]] * conjugate(K->T->value[k]);
        supernodal_forward(&K->L, column_of(K->border, j++));
    }
    herk(1, K->border, true, 0, K->capacitance, UPPER);
    for (int64_t j = 0; j < K->border.columns; j++)
        *entry(K->capacitance, j, j) += 1;
    return potrf(K->capacitance, UPPER);
}

static void set_form(sparse_factor *K, const double *scale, double shift)
{
    K->scale = scale;
    K->base.shift = K->skipped ? fmax(shift, LEAST_SHIFT_WITH_BORDER) : shift;
}

int sparse_factor_cholesky(sparse_factor *K, const double *scale, double shift, double most, bool *definite)
{
    set_form(K, scale, shift);
    for (;;) {
        TRY(supernodal_cholesky(&K->L, scale, K->base.shift, definite));
        *definite = *definite && factor_border(K);
        const double next = fmax(32 * K->base.shift, 16 * EPS);
        if (*definite || next > most)
            return KRYLSQ_OK;
        K->base.shift = next;
    }
}

int sparse_factor_qr(sparse_factor *K, const double *scale, double shift, double memory_limit)
{
    set_form(K, scale, shift);
    TRY(supernodal_qr(&K->L, K->T, K->skipped, scale, K->base.shift, memory_limit));
    return factor_border(K)
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_NUMERICAL, "the dense rows could not be added to the sparse QR factor");
}

double *uniform_scale(arena *pool, const column_scaling *columns, int64_t n, double norm)
{
    double *scale = TAKE(pool, double, n);
    const double uniform = ldexp(1, -exponent_of(norm));
    for (int64_t j = 0; scale && j < n; j++)
        scale[j] = columns->scale[j] == 0 ? 0 : uniform;
    return scale;
}

int symmetric_scale(arena *pool, linop *A, double **scale)
{
    double *result = TAKE(pool, double, columns_of(A));
    scalar *diagonal = take_vector(pool, &A->domain);
    TRY(arena_status(pool));
    A->table->diagonal(A, diagonal);
    *scale = NULL;
    for (int64_t i = 0; i < columns_of(A); i++) {
        if (!(real_part(diagonal[i]) > 0))
            return KRYLSQ_OK;
        result[i] = 1 / sqrt(real_part(diagonal[i]));
    }
    *scale = result;
    return KRYLSQ_OK;
}
