/* The LSQR recurrences, which the named method and the iteration to full accuracy share. */
#ifndef KRYLSQ_KRYLOV_LSQR_H
#define KRYLSQ_KRYLOV_LSQR_H

#include "krylov/golub_kahan.h"
#include "krylov/run.h"

/* Norms are those of the preconditioned problem. */
typedef struct lsqr {
    golub_kahan process;
    scalar *w;
    double rho_bar;
    double residual, normal;   /* ‖r‖ and ‖Aᴴr‖ */
    double size, solution;     /* about ‖A‖, and the norm of what has been added to x */
    double gain;               /* the norm of A times the last step */
    double c, s, z, z_squares; /* of the rotations from the right that give that norm */
} lsqr;

/* Takes its vectors from run->work; call run_ready before starting. */
lsqr lsqr_new(run *run) TYPED(lsqr_new);
void lsqr_start(lsqr *state, const scalar *r) TYPED(lsqr_start);
/* False, with x unchanged, if the gradient has vanished or a preconditioner is indefinite. */
bool lsqr_step(lsqr *state, scalar *x) TYPED(lsqr_step);

/* LSQR until the backward error is at rounding level, or run->tol is met if that is not 0. Singular values
 * below cut ‖A‖ count as zero. Gives up, with KRYLSQ_STAGNATED, after `budget` steps; sooner if it
 * `extrapolates` and the rate so far cannot suffice. */
int iterate_to_rounding(run *run, double cut, int64_t budget, bool extrapolates) TYPED(iterate_to_rounding);

#endif
