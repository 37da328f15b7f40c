/* One solve by a Krylov method, and the one convergence test.
 *
 * A method is a cycle: it starts from run->x, whose true residual is in run->r, reports an estimate after
 * each step, and stops when told to. The run confirms every claim on the recomputed residual, keeps the best
 * iterate, and starts another cycle while that helps. */
#ifndef KRYLSQ_KRYLOV_RUN_H
#define KRYLSQ_KRYLOV_RUN_H

#include "krylov/convergence.h"

/* Runs cycles to the end. Returns the status, with its message. */
int run_solve(run *run, cycle_fn cycle) TYPED(run_solve);

/* False if the method's vectors could not be taken. Collective. */
bool run_ready(run *run) TYPED(run_ready);
/* A method with pending work calls this last. */
void run_end(run *run) TYPED(run_end);

/* Steps in a cycle that keeps `bases` vectors of the space for each: `restart`, within the memory limit. */
int64_t run_cycle_length(const run *run, const space *s, int bases) TYPED(run_cycle_length);
/* x = B r, with the caller's B or B = right Aᴴ left. The scratch vectors are of the range and the domain. */
void run_map(run *run, const scalar *r, scalar *x, scalar *in_range, scalar *in_domain) TYPED(run_map);

static inline scalar *domain_vector(run *run)
{
    return take_vector(run->work, &run->A->domain);
}

static inline scalar *range_vector(run *run)
{
    return take_vector(run->work, &run->A->range);
}

/* The one preconditioner of a square method that takes no split. */
static inline precond *sole_precond(const run *run)
{
    return run->right ? run->right : run->left;
}

/* An inner product that is zero to rounding, beside the product of the two squared norms. */
static inline bool vanishes(scalar product, double squares)
{
    return !(magnitude(product) > square(EPS) * sqrt(squares));
}

#endif
