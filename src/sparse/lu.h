/* Sparse LU with threshold pivoting, by CXSparse. */
#ifndef KRYLSQ_SPARSE_LU_H
#define KRYLSQ_SPARSE_LU_H

#include "backend/storage.h"

typedef struct sparse_lu sparse_lu;

/* Orders A. The cost is exact if the pivots stay on the diagonal, and a bound where it has zeros. */
int sparse_lu_analyze(arena *pool, const csr *A, sparse_lu **lu, double *flops, double *bytes)
    TYPED(sparse_lu_analyze);
int sparse_lu_factor(arena *pool, sparse_lu *lu, bool *singular) TYPED(sparse_lu_factor);
/* x = A⁻¹ v, or A⁻ᴴ v */
void sparse_lu_solve(const sparse_lu *lu, bool adjoint, const scalar *v, scalar *x) TYPED(sparse_lu_solve);

#endif
