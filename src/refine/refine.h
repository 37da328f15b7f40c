/* The one refiner: the minimum-norm least-squares solution from any factor, for one right-hand side or many,
 * with a certificate for each. */
#ifndef KRYLSQ_REFINE_REFINE_H
#define KRYLSQ_REFINE_REFINE_H

#include "refine/fit.h"

/* `other` is the adjoint of how->A. With how->has_guess, the solution is the one nearest to X as it is given.
 * Declines if the judge rejects a column. */
int refine(const fitting *how, linop *other, block B, block X, certificate *each) TYPED(refine);

#endif
