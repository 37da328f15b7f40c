/* The stacked problem within bounds. Success means that the optimality conditions hold on the recomputed
 * residual. Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_BOUNDED_H
#define KRYLSQ_CONSTRAIN_BOUNDED_H

#include "constrain/stack.h"

typedef struct bounded_result {
    const char *method;
    double violation; /* of the optimality conditions, relative */
    double slope;     /* the norm of the projected gradient */
} bounded_result;

/* Whether a solve is cheap enough to repeat for many λ. */
bool is_quickly_bounded(const stack *s) INTERNAL(is_quickly_bounded);
/* B is unweighted, and X holds the starts. `kept` is NULL after the weights have changed, and otherwise as
 * the last call left it. tol is 0 for full accuracy. */
int solve_bounded(stack *s, void **kept, block B, block X, double tol, bounded_result *out)
    INTERNAL(solve_bounded);

#endif
