/* Dense least squares within bounds, by an active-set method on an orthogonal factor that it updates (Lawson
 * and Hanson 1974; Stark and Parker 1995). Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_ACTIVE_SET_H
#define KRYLSQ_CONSTRAIN_ACTIVE_SET_H

#include "dense/householder.h"

typedef struct box {
    const double *lower, *upper;
    double *length; /* of each column */
} box;

/* What right-hand sides share: the matrix, or its triangle if it is tall. */
typedef struct reduced {
    box bounds;
    block M;
    reflectors Q;
} reduced;

static inline double clamped(const box *b, int64_t j, double value)
{
    return value < b->lower[j] ? b->lower[j] : value > b->upper[j] ? b->upper[j] : value;
}

/* The part of the downhill direction g that the bounds allow. */
static inline double allowed_slope(const box *b, int64_t j, double x, double g)
{
    return (g > 0 ? x < b->upper[j] : x > b->lower[j]) ? g : 0;
}

/* Takes M over. */
int reduce_for_bounds(arena *pool, block M, reduced *out) INTERNAL(reduce_for_bounds);
/* Starts from x, which is within the bounds, and destroys b. Adds its steps to *steps. */
int solve_active_set(const reduced *problem, arena *work, double *b, double *x, int64_t limit, int64_t *steps)
    INTERNAL(solve_active_set);

#endif
