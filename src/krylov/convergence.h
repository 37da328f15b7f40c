/* What a run asks of its convergence test. */
#ifndef KRYLSQ_KRYLOV_CONVERGENCE_H
#define KRYLSQ_KRYLOV_CONVERGENCE_H

#include "krylov/state.h"

/* Both return whether to take a step. `pending` may be NULL. */
bool run_begin(run *run, gauge kind, double estimate, pending_fn pending, void *method) TYPED(run_begin);
bool run_step(run *run, double estimate) TYPED(run_step);
/* Ends a cycle that cannot go on; the reason completes "broke down: ". */
void run_breakdown(run *run, const char *reason) TYPED(run_breakdown);
/* Examines the current iterate now, whatever its estimate. Returns whether to take a step. */
bool run_examine_now(run *run) TYPED(run_examine_now);

/* The current iterate, for an observer. */
void run_iterate(run *run, scalar *x) TYPED(run_iterate);

/* Recomputes the residual of x into run->r. */
quality assess_iterate(run *run, const scalar *x, bool is_zero) TYPED(assess_iterate);
/* The same, and remembers x if it is the best so far. */
quality examine_iterate(run *run, const scalar *x) TYPED(examine_iterate);
bool is_better_iterate(const run *run, quality a, quality b) TYPED(is_better_iterate);
bool meets_tolerance(const run *run, quality q) TYPED(meets_tolerance);
void finish_run(run *run, int status) TYPED(finish_run);

#endif
