/* The engine for a fit with bounds, equalities, inequalities or a penalty. It keeps its set-up between
 * solves. */
#ifndef KRYLSQ_CONSTRAIN_CONSTRAINED_H
#define KRYLSQ_CONSTRAIN_CONSTRAINED_H

#include "constrain/request.h"

/* Call it first, and once. */
int constrained_open(constrained *c) TYPED(constrained_open);
/* Call it next, and again after the roots of the penalty have changed. */
int constrained_start(constrained *c, int64_t expected_columns) TYPED(constrained_start);
/* Does now what the first solve would. The bounds may be NULL. */
int constrained_prepare(constrained *c, box bounds) TYPED(constrained_prepare);
int constrained_solve(constrained *c, fit_request *r) TYPED(constrained_solve);
void constrained_free(constrained *c) TYPED(constrained_free);

#endif
