/* The CSR backend. */
#ifndef KRYLSQ_SPARSE_SPARSE_H
#define KRYLSQ_SPARSE_SPARSE_H

#include "backend/operator.h"

/* Borrows M, whose rows are sorted, free of duplicates and of index base `base`. With `baseline`, products
 * go through cs_gaxpy. NULL when memory runs out. */
linop *sparse_operator(arena *pool, team *t, csr M, int base, bool baseline) TYPED(sparse_operator);

/* The view TᴴT, never formed unless its rows are asked for. NULL when memory runs out. */
linop *normal_view(linop *T, double memory_limit) TYPED(normal_view);
/* Readies a normal view for relaxation. */
int normal_view_prepare_sweeps(linop *view) TYPED(normal_view_prepare_sweeps);

#endif
