/* A solve on the triangle of rows in pieces, with an error estimate that includes the rounding which made it.
 */
#ifndef KRYLSQ_SOLVER_TRIANGLE_SOLVE_H
#define KRYLSQ_SOLVER_TRIANGLE_SOLVE_H

#include "solver/triangle_fit.h"

/* What a solve finds for each column, in the caller's units. */
typedef struct columns_found {
    int64_t first; /* of B's */
    block X;
    double *residual;
    double *doubt; /* how far the residual on the rows themselves may be from that */
} columns_found;

/* For a fit whose inner solver is open. It leaves the report there. */
int solve_on_triangle(triangle_fit *f, const columns_found *out) TYPED(solve_on_triangle);

#endif
