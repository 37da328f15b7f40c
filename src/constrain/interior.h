/* Mehrotra's predictor-corrector interior-point method ("On the implementation of a primal-dual interior
 * point method", 1992), as a proposal of the active set. Its steps depend little on the size and on the
 * condition. Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_INTERIOR_H
#define KRYLSQ_CONSTRAIN_INTERIOR_H

#include "constrain/newton.h"
#include "krylov/meter.h"

typedef struct interior_request {
    const fit_system *system; /* which may have slacks */
    newton_system *newton;
    box bounds;
    const double *b, *d; /* the first is weighted */
    double *x;           /* a start within the bounds; it ends with its active unknowns on them */
    double *multipliers; /* gets those of the rows */
    meter *meter;
    bool is_settled; /* set if every bound has shown whether it is active */
} interior_request;

int solve_interior(interior_request *r, arena *work) INTERNAL(solve_interior);

#endif
