/* Sparse or matrix-free least squares within bounds: projected gradient steps find the active set, and
 * conjugate gradients, and at last method auto, solve on the free one (Moré and Toraldo 1991). */
#ifndef KRYLSQ_CONSTRAIN_PROJECTED_H
#define KRYLSQ_CONSTRAIN_PROJECTED_H

#include "constrain/active_set.h"
#include "constrain/stack.h"

/* The largest slope that the bounds allow, over what a relative change of 1 in the data could cause. g = Sᵀr.
 */
double violation_of(const box *bounds, int64_t n, const double *x, const double *g, double size_of_b)
    INTERNAL(violation_of);
/* b is unweighted, and x within the bounds. */
int solve_projected(stack *s, const box *bounds, arena *work, const double *b, double *x, double tol,
                    int64_t limit) INTERNAL(solve_projected);

#endif
