/* The end of every bounded solve: a primal active-set method whose steps are minima on faces. From a good
 * proposal it takes one. Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_FINISH_H
#define KRYLSQ_CONSTRAIN_FINISH_H

#include "constrain/request.h"
#include "constrain/working.h"

/* Starts from the one column of c.X, which is within the bounds, and leaves its answer there. Returns
 * KRYLSQ_PRIMAL_INFEASIBLE, which claims nothing, if the equalities cannot hold on the first face. */
int finish_in_box(working_set *ws, arena *work, box bounds, fit_columns c, minimiser wanted, fit_outcome *out)
    INTERNAL(finish_in_box);

#endif
