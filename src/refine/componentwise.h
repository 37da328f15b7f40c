/* A solve is accurate in the norm of its scaling. Entries of x that are tiny in that norm can
 * still be all that a row holds, and this mends them. */
#ifndef KRYLSQ_REFINE_COMPONENTWISE_H
#define KRYLSQ_REFINE_COMPONENTWISE_H

#include "refine/fitting.h"

/* Whether the factor can meet every row of A, in a scaling that is uneven enough for that to matter. */
bool needs_componentwise_care(const factor *F, const linop *A) TYPED(needs_componentwise_care);
/* Corrects x for the rows that are off by more than the rounding of their own terms, as long as that moves x
 * by no more than its error. */
int refine_componentwise(const fitting *how, block b, block x, certificate *own) TYPED(refine_componentwise);

#endif
