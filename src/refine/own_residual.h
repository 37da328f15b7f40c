/* Refinement ends when x is accurate in norm. Beside a heavy row or a long column, what it leaves can still
 * be most of the residual that the caller sees. */
#ifndef KRYLSQ_REFINE_OWN_RESIDUAL_H
#define KRYLSQ_REFINE_OWN_RESIDUAL_H

#include "refine/fitting.h"

/* Where the certificate of a column allows that, corrects x as long as its residual falls clearly, and leaves
 * the norm of that in the certificate. */
int lower_own_residual(const fitting *how, block B, block X, certificate *each) TYPED(lower_own_residual);

#endif
