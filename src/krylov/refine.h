/* Least squares to full accuracy, for a stored A and a preconditioner near the inverse: CGLS finds each
 * correction in working precision, from a residual that is recomputed in doubled precision. */
#ifndef KRYLSQ_KRYLOV_REFINE_H
#define KRYLSQ_KRYLOV_REFINE_H

#include "krylov/run.h"

typedef struct refinement {
    bool is_costly; /* many steps a round: stop at a backward error of eps, not when corrections vanish */
    double norm;    /* about ‖A‖₂ */
    const double *scale; /* corrections are measured in x_j / scale_j; may be NULL */
    int64_t budget;      /* steps before it gives up with KRYLSQ_STAGNATED */
} refinement;

/* Improves run->x, or starts from 0 without run->has_guess. Takes run->right, or run->left for a wide A. */
int refine(run *run, refinement how) TYPED(refine);

/* r + r_low = b - A x in doubled precision. `negated` is scratch of the domain. */
void accurate_residual(linop *A, const scalar *b, const scalar *x, scalar *negated, scalar *r, scalar *r_low)
    TYPED(accurate_residual);
/* s = Aᴴ (r + r_low), likewise; r_low may be NULL, and s_low is scratch. */
void accurate_adjoint(linop *A, const scalar *r, const scalar *r_low, scalar *s, scalar *s_low)
    TYPED(accurate_adjoint);

#endif
