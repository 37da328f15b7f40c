/* What one refinement is asked for. */
#ifndef KRYLSQ_REFINE_FITTING_H
#define KRYLSQ_REFINE_FITTING_H

#include "refine/certificate.h"
#include "refine/correction.h"

/* Up to this many terms in A X, a column of a panel gets all the care that it would alone. */
static const double FEW_PANEL_TERMS = 0x1p18;

typedef struct fitting {
    factor *F;
    linop *A; /* F->T, or its adjoint */
    arena *work;
    meter *meter; /* may be NULL */
    double tol;   /* a relative error that will do; 0 for all that rounding allows */
    bool has_guess;
    bool is_inner; /* a stage of something else: it gets no certificate, and leaves null parts alone */
    bool has_long_columns; /* A is wide and ill-conditioned, and its columns differ much in size */
    bool b_is_rounded;     /* as a product with weights is */
    bool is_basic;         /* null parts are left alone here too */
    bool ignores_norms;    /* of the certificate */
} fitting;

static inline double allowed_backward(const fitting *how)
{
    return fmax(rounding_level(how->A), how->tol) + how->F->left_out;
}

#endif
