/* ILU(0) and IC(0): elimination within the pattern of A, as (I + L) D (I + U). */
#include "precond/factored.h"
#include "sparse/structure.h"

typedef struct elimination {
    const csr *A;
    csr L, U;
    scalar *weight;  /* D⁻¹ */
    scalar **target; /* where the current row keeps each column, or NULL */
} elimination;

static int start_elimination(const precond_request *request, arena *scratch, elimination *e)
{
    TRY(compressed_rows(request->A, &e->A));
    TRY(check_memory("the incomplete factor", csr_bytes((double)csr_entries(e->A)), request->memory_limit));
    TRY(csr_strict_triangle(request->pool, e->A, false, &e->L));
    e->weight = TAKE(request->pool, scalar, e->A->rows);
    e->target = ZEROS(scratch, scalar *, e->A->rows);
    return e->weight && e->target ? KRYLSQ_OK : OUT_OF_MEMORY();
}

static void aim_at_row(const elimination *e, const csr *M, int64_t i, bool on)
{
    for (int32_t k = M->start[i]; k < M->start[i + 1]; k++)
        e->target[M->index[k]] = on ? &M->value[k] : NULL;
}

/* A_ii, and the largest entry of row i in size. */
static scalar diagonal_and_largest(const csr *A, int64_t i, double *largest)
{
    scalar diagonal = 0;
    *largest = 0;
    for (int32_t k = A->start[i]; k < A->start[i + 1]; k++) {
        diagonal = A->index[k] == i ? A->value[k] : diagonal;
        *largest = squared(A->value[k]) > *largest ? squared(A->value[k]) : *largest;
    }
    *largest = *largest > 0 ? sqrt(*largest) : 1;
    return diagonal;
}

static void eliminate_lu(const elimination *e)
{
    for (int64_t i = 0; i < e->A->rows; i++) {
        double largest = 0;
        scalar pivot = diagonal_and_largest(e->A, i, &largest);
        aim_at_row(e, &e->L, i, true);
        aim_at_row(e, &e->U, i, true);
        e->target[i] = &pivot;
        for (int32_t p = e->L.start[i]; p < e->L.start[i + 1]; p++) {
            const int32_t k = e->L.index[p];
            for (int32_t q = e->U.start[k]; q < e->U.start[k + 1]; q++)
                if (e->target[e->U.index[q]])
                    *e->target[e->U.index[q]] -= e->L.value[p] * e->U.value[q];
            e->L.value[p] *= e->weight[k];
        }
        /* A vanished pivot gives way to the row's largest entry, which lets nothing grow. */
        e->weight[i] = 1 / (magnitude(pivot) > 1e-12 * largest ? pivot : largest);
        for (int32_t q = e->U.start[i]; q < e->U.start[i + 1]; q++)
            e->U.value[q] *= e->weight[i];
        aim_at_row(e, &e->L, i, false);
        aim_at_row(e, &e->U, i, false);
        e->target[i] = NULL;
    }
}

int build_ilu(const precond_request *request, precond **K)
{
    arena scratch = {0};
    elimination e;
    int status = start_elimination(request, &scratch, &e);
    if (status == KRYLSQ_OK)
        status = csr_strict_triangle(request->pool, e.A, true, &e.U);
    if (status == KRYLSQ_OK)
        eliminate_lu(&e);
    TRY(arena_finish(&scratch, status));
    if (first_not_finite(csr_entries(&e.L), e.L.value) >= 0 ||
        first_not_finite(csr_entries(&e.U), e.U.value) >= 0)
        return FAIL(KRYLSQ_ERROR_NUMERICAL, "precond ilu overflowed on this matrix; use diag or method auto");
    return factored_new(request, e.L, e.weight, e.U, K);
}

/* On A with its diagonal made positive and multiplied by 1 + shift. False where a pivot fails. */
static bool eliminate_cholesky(const elimination *e, double shift)
{
    for (int64_t i = 0; i < e->A->rows; i++) {
        double largest = 0;
        const double given = fabs(real_part(diagonal_and_largest(e->A, i, &largest)));
        const double diagonal = (1 + shift) * (given > 0 ? given : largest);
        double pivot = diagonal;
        copy_scalars(csr_row_length(&e->L, i), e->A->value + e->A->start[i], e->L.value + e->L.start[i]);
        aim_at_row(e, &e->L, i, true);
        for (int32_t p = e->L.start[i]; p < e->L.start[i + 1]; p++) /* the row holds L_ik d_k meanwhile */
            for (int32_t j = e->L.index[p], q = e->L.start[j]; q < e->L.start[j + 1]; q++)
                if (e->target[e->L.index[q]])
                    e->L.value[p] -= *e->target[e->L.index[q]] * conjugate(e->L.value[q]);
        for (int32_t p = e->L.start[i]; p < e->L.start[i + 1]; p++) {
            pivot -= squared(e->L.value[p]) * real_part(e->weight[e->L.index[p]]);
            e->L.value[p] *= real_part(e->weight[e->L.index[p]]);
        }
        aim_at_row(e, &e->L, i, false);
        if (!(pivot > 1e-10 * diagonal))
            return false;
        e->weight[i] = 1 / pivot;
    }
    return true;
}

int build_ic(const precond_request *request, precond **K)
{
    if (request->T)
        return build_limited_ic(request, K);
    arena scratch = {0};
    elimination e;
    double shift = 0;
    int status = start_elimination(request, &scratch, &e);
    while (status == KRYLSQ_OK && !eliminate_cholesky(&e, shift)) {
        shift = shift == 0 ? 0x1p-10 : shift < 16 ? 2 * shift : square(shift);
        if (shift > 0x1p100)
            status =
                FAIL(KRYLSQ_ERROR_NUMERICAL, "precond ic finds no shift that makes this matrix definite");
    }
    TRY(arena_finish(&scratch, status));
    TRY(factored_hermitian(request, e.L, e.weight, K));
    (*K)->shift = shift;
    return KRYLSQ_OK;
}
