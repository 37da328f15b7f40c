/* CXSparse for the current scalar type; for this folder only. */
#ifndef KRYLSQ_SPARSE_CXSPARSE_H
#define KRYLSQ_SPARSE_CXSPARSE_H

#include "backend/storage.h"

#ifdef KRYLSQ_COMPLEX
#define CS_COMPLEX
#endif
#if __has_include(<suitesparse/cs.h>)
#include <suitesparse/cs.h>
#else
#include <cs.h>
#endif

/* The CSR of M is the CSC of Mᵀ: no copy. */
static inline cs transposed_cs(const csr *M)
{
    return (cs){.nzmax = (int)csr_entries(M),
                .m = (int)M->columns,
                .n = (int)M->rows,
                .p = M->start,
                .i = M->index,
                .x = M->value,
                .nz = -1};
}

static inline csr transposed_csr(const cs *M)
{
    return (csr){.rows = M->n, .columns = M->m, .start = M->p, .index = M->i, .value = M->x};
}

#endif
