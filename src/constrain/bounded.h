/* The engine for bounds and inequalities: a proposal of the active set, and the finish on its face. Real
 * numbers only. */
#ifndef KRYLSQ_CONSTRAIN_BOUNDED_H
#define KRYLSQ_CONSTRAIN_BOUNDED_H

#include "constrain/request.h"

int prepare_bounded(constrained *c, box bounds) INTERNAL(prepare_bounded);
/* Declines if another storage of A would suit the fit better. X is then as it was. */
int solve_bounded(constrained *c, fit_request *r) INTERNAL(solve_bounded);
/* Of more than the engine's pool. It accepts NULL. */
void free_bounded(struct bounded *self) INTERNAL(free_bounded);

#endif
