/* Regularisation by iteration. Both start from run->x if run->has_guess, and penalise the distance from it.
 */
#ifndef KRYLSQ_REGULARIZE_ITERATIVE_H
#define KRYLSQ_REGULARIZE_ITERATIVE_H

#include "krylov/run.h"
#include "regularize/spectrum.h"

/* Tikhonov regularisation of the projected problem. With RULE_NONE, lambda is chosen->parameter. It ends
 * when the estimated distance to the Tikhonov solution is below run->tol ‖x‖. */
int solve_hybrid(run *run, rule_request request, uint64_t seed, path *p, choice *chosen, leading_fit *made)
    TYPED(solve_hybrid);

typedef struct stopping {
    rule_request request;
    double threshold; /* on the increase of the Tikhonov value */
    double log_scale; /* log of the factor that takes ‖r‖ ‖x‖ to the caller's units */
    uint64_t seed;
} stopping;

/* Runs a method, and returns the step that the rule chooses. */
int solve_with_stopping_rule(run *run, cycle_fn cycle, stopping how, path *p, choice *chosen)
    TYPED(solve_with_stopping_rule);

/* The hybrid's default tolerance: far below the error of any regularised solution. */
static const double HYBRID_TOLERANCE = 2e-3;

#endif
