/* Dense least squares within bounds, by an active-set method on an orthogonal factor that it updates (Lawson
 * and Hanson 1974; Stark and Parker 1995). Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_ACTIVE_SET_H
#define KRYLSQ_CONSTRAIN_ACTIVE_SET_H

#include "constrain/system.h"
#include "dense/householder.h"

/* What right-hand sides share: the matrix, or its triangle if it is tall. */
typedef struct reduced {
    block M;
    const double *length; /* of each column */
    reflectors Q;
    block gram; /* MᵀM, or without entries */
} reduced;

/* Takes M over. */
int reduce_for_bounds(arena *pool, block M, const double *length, reduced *out) INTERNAL(reduce_for_bounds);
/* Forms the Gram matrix, if that makes so many right-hand sides faster. */
int expect_columns(arena *pool, reduced *problem, int64_t count, double memory_limit)
    INTERNAL(expect_columns);
/* Starts from x, which is within the bounds, and destroys b. Adds its steps to *steps. */
int solve_active_set(const reduced *problem, box bounds, arena *work, double *b, double *x, int64_t limit,
                     int64_t *steps) INTERNAL(solve_active_set);

#endif
