/* A multifrontal LU factor, front by front. */
#ifndef KRYLSQ_SPARSE_LU_H
#define KRYLSQ_SPARSE_LU_H

#include "sparse/factors.h"

/* Rows and columns are named by their steps in the analysis. The pivots come first. */
typedef struct lu_front {
    block lower; /* L₁₁ and U₁₁ in one square, on top of L₂₁ */
    block upper; /* U₁₂ᴴ */
    int32_t *row, *column;
} lu_front;

typedef struct sparse_inverse {
    factor base;
    const supernodal *L;
    lu_front *fronts;
    int64_t tallest;
    block vectors; /* for each thread: a right-hand side, its solution, and a front's part of them */
} sparse_inverse;

double sparse_lu_solve(factor *F, bool adjoint, block B, block X) TYPED(sparse_lu_solve);

#endif
