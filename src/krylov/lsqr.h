/* The LSQR recurrences, which the named method and the iteration to full accuracy share. */
#ifndef KRYLSQ_KRYLOV_LSQR_H
#define KRYLSQ_KRYLOV_LSQR_H

#include "krylov/golub_kahan.h"

/* Norms are those of the preconditioned problem. */
typedef struct lsqr {
    golub_kahan process;
    scalar *w;
    double rho_bar;
    double residual, normal;                  /* ‖r‖ and ‖Aᴴr‖ */
    double size, solution;                    /* about ‖A‖, and the norm of what has been added to x */
    double gain;                              /* the norm of A times the last step */
    double c, s, z, z_squares;                /* of the rotations from the right that give that norm */
    double w_square, longest_step, all_steps; /* ‖w‖²; and the largest and the sum of ‖w / rho‖² */
} lsqr;

/* Takes its vectors from the arena; test that before starting. Either preconditioner may be NULL. */
lsqr lsqr_new(arena *pool, linop *A, precond *left, precond *right) TYPED(lsqr_new);
void lsqr_start(lsqr *state, const scalar *r) TYPED(lsqr_start);
/* False, with x unchanged, if the gradient has vanished or a preconditioner is indefinite. */
bool lsqr_step(lsqr *state, scalar *x) TYPED(lsqr_step);

/* The least singular value of the bidiagonal matrix, from the two norms of its inverse that bound it. */
static inline double lsqr_sigma_min(const lsqr *state)
{
    return 1 / sqrt(sqrt(state->longest_step * state->all_steps));
}

#endif
