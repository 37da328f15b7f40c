/* Errors of x that no correction shows, and that an error estimate must therefore add. */
#ifndef KRYLSQ_REFINE_HIDDEN_H
#define KRYLSQ_REFINE_HIDDEN_H

#include "refine/fitting.h"

/* Doubled precision can make the fit exact. A null space, and a row space that Q spans, stay those of a
 * nearby matrix; this is the noise that they add to the certificate of one column. */
double noise_of_spaces(const factor *F, const linop *A, block x, double residual) TYPED(noise_of_spaces);
/* Adds that, and what else follows from the kind of factor. It costs no product. */
void add_errors_of_factor(const factor *F, const linop *A, block x, certificate *c)
    TYPED(add_errors_of_factor);
/* Adds what bad scaling hides, and the rounding of b if that is a product. It may cost a few solves. */
int add_hidden_errors(const fitting *how, block B, block X, certificate *each) TYPED(add_hidden_errors);

/* V = a random change of each entry of B, by one to three times eps. */
void draw_rounding(block B, uint64_t seed, block V) TYPED(draw_rounding);

#endif
