/* How A is stored for a constrained fit, which decides its engine. The choice is by predicted cost, in the
 * nanoseconds of auto/cost.h. */
#ifndef KRYLSQ_CONSTRAIN_STORAGE_H
#define KRYLSQ_CONSTRAIN_STORAGE_H

#include "constrain/request.h"

/* Of the dense active-set method on a matrix of this shape; Inf beyond memory-limit, or beyond hours. */
double cost_of_active_set(int64_t rows, int64_t columns, const options *set) TYPED(cost_of_active_set);
/* Of the interior-point method on a sparse M. Without an analysis, it is what no ordering could beat. */
double cost_of_interior(linop *M, const analysis *of_newton) TYPED(cost_of_interior);
/* The gradient steps that a matrix-free A gets before it is read; INT64_MAX if it is too large for that. */
int64_t steps_before_reading(const constrained *c) TYPED(steps_before_reading);

/* Each sets c->system.M. The first is for the set-up; the second reads a matrix-free A, or makes a sparse one
 * dense. */
int choose_storage(constrained *c) TYPED(choose_storage);
int change_storage(constrained *c) TYPED(change_storage);

#endif
