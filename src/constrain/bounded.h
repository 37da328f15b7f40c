/* The engine for bounds and inequalities: a proposal of the active set, and the finish on its face. Real
 * numbers only. */
#ifndef KRYLSQ_CONSTRAIN_BOUNDED_H
#define KRYLSQ_CONSTRAIN_BOUNDED_H

#include "constrain/request.h"

typedef struct bounded bounded;

int prepare_bounded(constrained *c, box bounds) INTERNAL(prepare_bounded);
/* Declines if another storage of A would suit the fit better. X then has the starts for that. */
int solve_bounded(constrained *c, fit_request *r) INTERNAL(solve_bounded);
/* Of more than the engine's pool. It accepts NULL. */
void free_bounded(bounded *self) INTERNAL(free_bounded);

#endif
