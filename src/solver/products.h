/* What random products show about the callbacks of a matrix-free A. */
#ifndef KRYLSQ_SOLVER_PRODUCTS_H
#define KRYLSQ_SOLVER_PRODUCTS_H

#include "solver/engine.h"

/* Scales e->original to about unit size, and sets its precision. If the plan uses its adjoint, it refuses a
 * false one. Collective. */
int examine_products(engine *e, double damp) TYPED(examine_products);
/* The relative error that inexact products allow in an x of this length and residual, in the engine's units.
 * NaN if they are exact, or if the report has no condition. Collective. */
double error_from_products(const engine *e, double residual, double length) TYPED(error_from_products);

#endif
