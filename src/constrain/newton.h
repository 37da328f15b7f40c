/* The Newton system of the interior-point method: SᵀS + Cᵀ diag(W) C + diag(Θ), for any W and Θ on one
 * pattern. Its factors are those of the operator's backend. Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_NEWTON_H
#define KRYLSQ_CONSTRAIN_NEWTON_H

#include "constrain/system.h"

typedef struct newton_system {
    linop *T;    /* [S; C], without the slacks, and with the rows of C as they were last weighted */
    csr C;       /* those as they are */
    csr sparse;  /* the entries of T: in this, */
    block dense; /* or in this */
    analysis analysis;
    double memory_limit;
} newton_system;

/* `top` has the Gram matrix of s->S. */
int prepare_newton(arena *pool, const fit_system *s, linop *top, newton_system *N) INTERNAL(prepare_newton);
/* For Θ = 1 / scale², where a scale of 0 holds its unknown. The factor borrows the scales. Cholesky may
 * decline. */
int factor_newton(arena *work, newton_system *N, const double *W, const double *scale, bool by_qr, factor **F)
    INTERNAL(factor_newton);

#endif
