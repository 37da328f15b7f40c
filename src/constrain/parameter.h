/* The λ that a rule gives the problem without its bounds and equalities. */
#ifndef KRYLSQ_CONSTRAIN_PARAMETER_H
#define KRYLSQ_CONSTRAIN_PARAMETER_H

#include "constrain/stack.h"

/* Leaves in x that problem's solution, if it came for free. Sets the outer report's parameter, noise and
 * rule. */
int unconstrained_parameter(stack *s, const scalar *b, scalar *x) TYPED(unconstrained_parameter);

#endif
