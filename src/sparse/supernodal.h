/* The sparse factor L of P D G D Pᵀ + shift I = L Lᴴ, for Hermitian G and diagonal D. CXSparse gives the
 * order and the elimination tree. Columns of one structure form a dense panel, so LAPACK gets whatever is
 * nearly dense, wherever it lies. */
#ifndef KRYLSQ_SPARSE_SUPERNODAL_H
#define KRYLSQ_SPARSE_SUPERNODAL_H

#include "backend/storage.h"

typedef struct supernodal {
    int64_t n, count;
    csr lower;          /* of G; entries above the diagonal are ignored */
    int32_t *order;     /* order[k] is eliminated k-th */
    int32_t *place;     /* its inverse */
    int32_t *first;     /* column of each supernode, and n */
    int32_t *owner;     /* supernode of each column */
    int64_t *row_start; /* of each supernode in `row` */
    int64_t *value_start;
    int64_t tallest;
    double flops, bytes;
    /* Set by supernodal_allocate: */
    int32_t *row;
    int64_t *target; /* of each entry of `lower` in `value` */
    scalar *value, *work;
} supernodal;

/* Orders G and predicts the cost. */
int supernodal_analyze(arena *pool, csr lower, supernodal *L) TYPED(supernodal_analyze);
int supernodal_allocate(arena *pool, supernodal *L) TYPED(supernodal_allocate);
/* Where scale is 0, G is taken to have a unit row and column. */
int supernodal_cholesky(supernodal *L, const double *scale, double shift, bool *definite)
    TYPED(supernodal_cholesky);
/* The same factor for G = Tᴴ T, from the QR of [T D; √shift I] without the rows that `skipped` marks. */
int supernodal_qr(supernodal *L, const csr *T, const bool *skipped, const double *scale, double shift,
                  double memory_limit) TYPED(supernodal_qr);
/* x = L⁻¹ x and x = L⁻ᴴ x, in the order of elimination. */
void supernodal_forward(const supernodal *L, scalar *x) TYPED(supernodal_forward);
void supernodal_backward(const supernodal *L, scalar *x) TYPED(supernodal_backward);

static inline block panel_of(const supernodal *L, int64_t s)
{
    return packed_block(L->value + L->value_start[s], L->row_start[s + 1] - L->row_start[s],
                        L->first[s + 1] - L->first[s]);
}

static inline const int32_t *rows_of_panel(const supernodal *L, int64_t s)
{
    return L->row + L->row_start[s];
}

/* -1 at a root. */
static inline int32_t parent_of_panel(const supernodal *L, int64_t s)
{
    const block panel = panel_of(L, s);
    return panel.rows > panel.columns ? L->owner[rows_of_panel(L, s)[panel.columns]] : -1;
}

#endif
