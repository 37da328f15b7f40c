/* The set-up of a fit with constraints or a penalty, in the engine's units. */
#ifndef KRYLSQ_SOLVER_CONSTRAINED_H
#define KRYLSQ_SOLVER_CONSTRAINED_H

#include "constrain/constrained.h"
#include "solver/job.h"

typedef struct constrained_fit {
    constrained engine;
    double *roots; /* of each row of [A; L] */
    double lambda; /* of that L, which is the caller's times 2 to the next */
    int penalty_exponent;
    int *row_exponent; /* each row of G, and then of C, is the caller's times 2 to this */
    /* Of the last column of the last solve, if that has succeeded. They are in the caller's units, and for
     * the unknowns and then those rows. */
    scalar *multipliers;
    signed char *active;
    bool has_multipliers;
} constrained_fit;

static inline int64_t constraint_rows(const constrained_fit *fit)
{
    return fit->engine.G.rows + fit->engine.system.C.rows;
}

/* Entry i of h above d, for the rows as the engine has them, and an x that is 2^exponent times the caller's.
 */
scalar constraint_rhs(const engine *e, int64_t i, int exponent) TYPED(constraint_rhs);
/* Leaves the engine without a set-up. */
void set_penalty_roots(engine *e, double lambda) TYPED(set_penalty_roots);
/* Keeps the set-up if λ is as it was. */
int set_lambda(engine *e, double lambda) TYPED(set_lambda);

#endif
