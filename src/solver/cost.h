/* Rough costs in nanoseconds, for the choice between routes. They are constants, not timings, so the same
 * input takes the same route on every run. */
#ifndef KRYLSQ_SOLVER_COST_H
#define KRYLSQ_SOLVER_COST_H

#include "sparse/supernodal.h"

static const double COST_OF_ENTRY = 1.2;   /* in the products of one step */
static const double COST_OF_UNKNOWN = 3;   /* in the vector updates of one step */
static const double COST_OF_GRAM_TERM = 4; /* forming the Gram matrix */
static const double COST_OF_ORDERING = 60; /* for each entry of the matrix that is ordered */
static const double COST_OF_BLOCKED_FLOP = 0.03;
static const double COST_OF_SCALAR_FLOP = 0.6;
static const double COST_OF_FACTOR_ENTRY = 25; /* assembly, and about ten solves */

static inline double cost_of_step(int64_t entries, int64_t rows, int64_t columns)
{
    return COST_OF_ENTRY * (double)entries + COST_OF_UNKNOWN * (double)(rows + columns) + 300;
}

static inline double cost_of_factor(const supernodal *L)
{
    return COST_OF_BLOCKED_FLOP * L->flops + COST_OF_FACTOR_ENTRY * (double)L->value_start[L->count];
}

#endif
