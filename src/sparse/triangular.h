/* Solves with a unit triangular sparse matrix, on several threads where its structure allows. */
#ifndef KRYLSQ_SPARSE_TRIANGULAR_H
#define KRYLSQ_SPARSE_TRIANGULAR_H

#include "sparse/kernels.h"

typedef struct triangular {
    csr strict; /* without the diagonal */
    bool upper;
    diagonals banded; /* the same, if values.at is set */
    int parts;
    int64_t chunk;  /* rows; chunk c belongs to thread c mod parts */
    int32_t *needs; /* for each chunk and thread: how many of that thread's chunks must be done first */
} triangular;

int triangular_init(arena *pool, csr strict, bool upper, triangular *T) TYPED(triangular_init);
/* (I + strict) z = weight ∘ v; weight may be NULL, and z may be v. */
void triangular_solve(const triangular *T, const scalar *weight, const scalar *v, scalar *z)
    TYPED(triangular_solve);

#endif
