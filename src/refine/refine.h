/* The one refiner: the shortest least-squares solution from any factor, for one right-hand side or many, with
 * its certificate. */
#ifndef KRYLSQ_REFINE_REFINE_H
#define KRYLSQ_REFINE_REFINE_H

#include "refine/fit.h"

/* `other` is the adjoint of how->A. With how->has_guess, the solution is the one nearest to X as it is given.
 * Declines if X cannot be certified. */
int refine(const fitting *how, linop *other, block B, block X, certificate *out) TYPED(refine);

/* For an error estimate: adds to the certificate of X what uneven units hide from the corrections. */
int add_hidden_errors(const fitting *how, block B, block X, certificate *out) TYPED(add_hidden_errors);

/* Doubled precision can make the fit exact. A null space, and a row space that Q spans, stay those of a
 * nearby matrix; this is the noise that they add to a certificate. */
double noise_of_spaces(const factor *F, const linop *A, block X, double residual) TYPED(noise_of_spaces);

#endif
