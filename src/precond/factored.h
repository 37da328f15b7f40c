/* K = (I + U)⁻¹ diag(weight) (I + L)⁻¹: the form of every incomplete factor, and of one sweep. */
#ifndef KRYLSQ_PRECOND_FACTORED_H
#define KRYLSQ_PRECOND_FACTORED_H

#include "precond/precond.h"
#include "sparse/triangular.h"

typedef struct factored {
    precond base;
    triangular lower, upper;
    const scalar *weight;
    bool hermitian;
} factored;

/* Borrows the strict triangles. */
int factored_new(const precond_request *request, csr L, const scalar *weight, csr U, precond **K)
    TYPED(factored_new);
/* With U = Lᴴ. */
int factored_hermitian(const precond_request *request, csr L, const scalar *weight, precond **K)
    TYPED(factored_hermitian);
/* Offers Eisenstat's trick, if it saves work. K is Hermitian, with L E the lower triangle of A for the
 * diagonal E = scale / weight. */
int offer_split(const precond_request *request, factored *K, double scale) TYPED(offer_split);

/* A candidate for a place in an incomplete factor. */
typedef struct sparse_entry {
    int32_t index;
    scalar value;
} sparse_entry;

/* Moves the `kept` largest of the entries to the front, and returns how many that is. */
int64_t keep_largest(sparse_entry *entries, int64_t count, int64_t kept) TYPED(keep_largest);
void sort_by_index(sparse_entry *entries, int64_t count) TYPED(sort_by_index);

#endif
