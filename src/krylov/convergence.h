/* What a run asks of its convergence test. */
#ifndef KRYLSQ_KRYLOV_CONVERGENCE_H
#define KRYLSQ_KRYLOV_CONVERGENCE_H

#include "krylov/run.h"

/* Recomputes the residual of x into run->r. */
quality assess_iterate(run *run, const scalar *x, bool is_zero) TYPED(assess_iterate);
/* The same, and remembers x if it is the best so far. */
quality examine_iterate(run *run, const scalar *x) TYPED(examine_iterate);
bool is_better_iterate(const run *run, quality a, quality b) TYPED(is_better_iterate);
bool meets_tolerance(const run *run, quality q) TYPED(meets_tolerance);
void finish_run(run *run, int status) TYPED(finish_run);

#endif
