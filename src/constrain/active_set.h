/* Dense least squares within bounds, by an active-set method on an orthogonal factor that it updates (Lawson
 * and Hanson 1974; Stark and Parker 1995). Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_ACTIVE_SET_H
#define KRYLSQ_CONSTRAIN_ACTIVE_SET_H

#include "constrain/system.h"

/* What right-hand sides share. */
typedef struct reduced {
    block M;
    const double *length; /* of each column */
    block gram;           /* MᵀM, or without entries */
    bool is_provisional;  /* M could be shorter */
} reduced;

/* Forms the Gram matrix, if that makes so many right-hand sides faster. */
int expect_columns(arena *pool, reduced *problem, int64_t count, double memory_limit)
    INTERNAL(expect_columns);
/* Starts from x, which is within the bounds, and adds its steps to *steps. With a provisional M, it
 * declines once they have cost a fair share of a reduction. */
int solve_active_set(const reduced *problem, box bounds, arena *work, const double *b, double *x,
                     int64_t limit, int64_t *steps) INTERNAL(solve_active_set);

#endif
