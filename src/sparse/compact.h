/* Forms of a square matrix with fewer bytes an entry than CSR, where its structure allows them. */
#ifndef KRYLSQ_SPARSE_COMPACT_H
#define KRYLSQ_SPARSE_COMPACT_H

#include "sparse/kernels.h"

/* Leaves out->values.at NULL unless the entries nearly fill a few diagonals. With `try_hermitian`, stores
 * only the upper ones if that loses nothing. Offsets are sorted by size. */
int store_by_diagonals(arena *pool, const stored_rows *A, bool try_hermitian, diagonals *out)
    TYPED(store_by_diagonals);
/* Sets A->offset if every entry is near enough to the diagonal. */
int store_short_offsets(arena *pool, stored_rows *A) TYPED(store_short_offsets);

#endif
