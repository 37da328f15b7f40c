/* The multipliers and the active constraints of a solve, for the caller. */
#ifndef KRYLSQ_SOLVER_MULTIPLIERS_H
#define KRYLSQ_SOLVER_MULTIPLIERS_H

#include "constrain/request.h"
#include "solver/job.h"

/* Of the last column, after a success. */
void keep_multipliers(const job *j, const fit_request *r) TYPED(keep_multipliers);

#endif
