/* Least squares to full accuracy: CGLS finds each correction in working precision, from a residual that is
 * recomputed in doubled precision where the operator offers that. */
#ifndef KRYLSQ_KRYLOV_REFINE_H
#define KRYLSQ_KRYLOV_REFINE_H

#include "krylov/run.h"

/* How far the preconditioner can be trusted, which decides when to stop. */
typedef enum strength {
    WEAK,     /* none, or a scaling: until the backward error is at rounding level */
    SPECTRAL, /* within a small factor of the inverse, but costly: until ‖A e‖ is at rounding level */
    EXACT     /* a factor: until the corrections vanish */
} strength;

typedef struct refinement {
    strength strength;
    double norm;         /* about ‖A‖₂ */
    const double *scale; /* corrections are measured in x_j / scale_j; may be NULL */
    int64_t budget;      /* steps; it gives up, with KRYLSQ_STAGNATED, when they cannot suffice */
    double cut;          /* singular values below this share of the norm count as zero */
    bool extrapolates;   /* judge that by the rate so far */
} refinement;

/* Improves run->x, or starts from 0 without run->has_guess. Takes run->right, or run->left for a wide A.
 * With WEAK it also stops at run->tol, if that is not 0. */
int refine(run *run, refinement how) TYPED(refine);

/* r + r_low = b - A x, in doubled precision if A offers it. `negated` is scratch of the domain. */
void accurate_residual(linop *A, const scalar *b, const scalar *x, scalar *negated, scalar *r, scalar *r_low)
    TYPED(accurate_residual);
/* s = Aᴴ (r + r_low), likewise; r_low may be NULL, and s_low is scratch. */
void accurate_adjoint(linop *A, const scalar *r, const scalar *r_low, scalar *s, scalar *s_low)
    TYPED(accurate_adjoint);

#endif
