/* The set-up of a fit with bounds, equalities or a penalty, in the engine's units. */
#ifndef KRYLSQ_SOLVER_CONSTRAINED_H
#define KRYLSQ_SOLVER_CONSTRAINED_H

#include "constrain/constrained.h"
#include "solver/job.h"

typedef struct constrained_fit {
    constrained engine;
    double *roots; /* of each row of [A; L] */
    double lambda; /* of that L, which is the caller's times 2 to the next */
    int penalty_exponent;
    int *row_exponent; /* each row of C is the caller's times 2 to this */
} constrained_fit;

/* Whether a dense copy with this many rows is cheap, and so a solve for each of many λ. */
bool is_small_fit(const engine *e, int64_t rows) TYPED(is_small_fit);
/* Keeps the set-up if λ is as it was. */
int set_lambda(engine *e, double lambda) TYPED(set_lambda);

#endif
