/* The state of the LSQR routes, and the part of their work that lsqr_rounds.c does. All of it is collective.
 */
#ifndef KRYLSQ_AUTO_LSQR_H
#define KRYLSQ_AUTO_LSQR_H

#include "auto/choice.h"
#include "auto/route.h"
#include "factor/probe.h"
#include "krylov/lsqr.h"

typedef struct lsqr_route {
    precond *K; /* of TᴴT; may be NULL */
    pace pace;
    double norm;      /* of A */
    double sigma_min; /* σ_rank, from above */
    probe_result probe;
    bool is_probed;
    bool doubts_rank; /* of a matrix-free A: short columns or light rows may hold what the probe left out */
} lsqr_route;

typedef struct iteration {
    lsqr_route *route;
    linop *A;
    const task *task;
    const scalar *b;
    scalar *x, *r, *best;
    lsqr state;
    const double *scale; /* of the columns of A, if the preconditioner acts on those */
    double eps, cut, tol;
    double x_norm;    /* before this round */
    double goal;      /* for the caller's tolerance, as a share of the next; 0 without one */
    double reference; /* the first estimate of the measure */
    double first_normal;
    int64_t steps;
} iteration;

/* Until the tolerance or the level of rounding is reached. Declines if the steps stagnate or are too slow. */
int run_lsqr(attempt *a, iteration *it, bool from_zero) TYPED(run_lsqr);
/* The rounding of a long x can spoil the fit beside long columns. A correction is short, and so is its own.
 */
void correct_fit(iteration *it) TYPED(correct_fit);
/* The fit counts for more than the minimum norm, so the steps go on from x with the columns scaled. Unless
 * they gain more than rounding, x stays as it was. */
int fit_short_columns(attempt *a, iteration *it) TYPED(fit_short_columns);
/* That of x, in the units of it->scale. */
double scaled_length_of(const iteration *it) TYPED(scaled_length_of);

#endif
