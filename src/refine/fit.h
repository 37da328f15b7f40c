/* Refinement of the fit: corrections until they vanish. */
#ifndef KRYLSQ_REFINE_FIT_H
#define KRYLSQ_REFINE_FIT_H

#include "refine/certificate.h"
#include "refine/correction.h"

typedef struct fitting {
    factor *F;
    linop *A; /* F->T, or its adjoint */
    arena *work;
    meter *meter; /* may be NULL */
    double tol;   /* a relative error that will do; 0 for all that rounding allows */
    bool has_guess;
    bool is_inner;     /* a stage of something else: it gets no certificate, and leaves null parts alone */
    double *residuals; /* if not NULL, gets the norm of each column's residual */
} fitting;

/* B.at may be NULL for 0, with a guess. Declines if X cannot be certified. */
int refine_fit(const fitting *how, block B, block X, certificate *out) TYPED(refine_fit);

#endif
