/* The choice of λ for a fit with bounds, equalities or a penalty matrix. */
#ifndef KRYLSQ_SOLVER_PARAMETER_H
#define KRYLSQ_SOLVER_PARAMETER_H

#include "constrain/request.h"
#include "solver/job.h"

/* For one column. Sets j->chosen, with λ in the caller's units. */
int solve_with_rule(job *j, fit_request *r) TYPED(solve_with_rule);

#endif
