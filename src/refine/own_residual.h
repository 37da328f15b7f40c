/* Refinement ends when x is accurate in norm. Beside a heavy row or a long column, what it leaves can still
 * be most of the residual that the caller sees. */
#ifndef KRYLSQ_REFINE_OWN_RESIDUAL_H
#define KRYLSQ_REFINE_OWN_RESIDUAL_H

#include "refine/fitting.h"

/* ‖b - A x‖ in doubled precision, since the terms of a long x can cancel by luck in working precision. The
 * residual is left in r, and `low` is scratch. */
double own_residual(linop *A, block b, block x, block r, scalar *low) TYPED(own_residual);

/* Where the certificate of a column allows that, corrects x as long as its residual falls clearly, and leaves
 * the norm of that in the certificate. */
int lower_own_residual(const fitting *how, block B, block X, certificate *each) TYPED(lower_own_residual);

#endif
