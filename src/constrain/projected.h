/* Sparse or matrix-free least squares within bounds: projected gradient steps find the active set, and
 * conjugate gradients, and at last method auto, solve on the free one (Moré and Toraldo 1991). */
#ifndef KRYLSQ_CONSTRAIN_PROJECTED_H
#define KRYLSQ_CONSTRAIN_PROJECTED_H

#include "constrain/face.h"

/* The largest slope that the bounds allow along a column of unit length, for g = Sᵀr. */
double steepest_slope(const fit_system *s, box bounds, const double *x, const double *g)
    INTERNAL(steepest_slope);
/* Frees the unknowns that are at neither bound. */
int select_interior(face *f, arena *work, box bounds, const double *x) INTERNAL(select_interior);
/* For the system of `f`, which has no equalities, and has a watcher. b is weighted, and x within the bounds.
 * It ends when the steepest slope is tol ‖b‖ or, for a tol of 0, rounding. It takes what it costs, in steps,
 * from *budget, and declines when that is spent. */
int solve_projected(face *f, arena *work, box bounds, const double *b, double *x, double tol, double *budget)
    INTERNAL(solve_projected);

#endif
