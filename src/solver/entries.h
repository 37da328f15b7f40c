/* From a public matrix to an operator. */
#ifndef KRYLSQ_SOLVER_ENTRIES_H
#define KRYLSQ_SOLVER_ENTRIES_H

#include "backend/callback.h"
#include "solver/matrix.h"

/* The operator 2^exponent A. It copies A only to scale it or to make it complex. Collective if t is. */
int open_operator(const krylsq_matrix *A, arena *pool, team *t, int exponent, bool baseline, linop **op)
    TYPED(open_operator);

int prepare_entries(krylsq_matrix *A) TYPED(prepare_entries);
int assemble_entries(krylsq_matrix *A, int64_t count, const int32_t *row, const int32_t *column,
                     const void *values, int base) TYPED(assemble_entries);

#endif
