/* Golub-Kahan bidiagonalisation of W^½ A C^½, with products by W and C alone:
 *   beta u = A v - alpha u,   alpha C⁻¹v = Aᴴ W u - beta C⁻¹v,   ‖u‖_W = ‖v‖_C⁻¹ = 1. */
#ifndef KRYLSQ_KRYLOV_GOLUB_KAHAN_H
#define KRYLSQ_KRYLOV_GOLUB_KAHAN_H

#include "dense/basis.h"
#include "precond/precond.h"

typedef struct golub_kahan {
    linop *A;
    precond *W, *C;     /* each may be NULL */
    double alpha, beta; /* NaN if a preconditioner is indefinite */
    scalar *u;          /* times beta, which saves a pass over it */
    scalar *v;
    scalar *weighted_u, *unweighted_v, *product;
    /* If set, and without C: each v is orthogonalised against the first `kept` vectors of V. */
    const basis *V;
    int64_t kept;
    scalar *coefficients;
} golub_kahan;

/* Takes its vectors from the arena; test that before starting. */
golub_kahan golub_kahan_new(arena *pool, linop *A, precond *W, precond *C) TYPED(golub_kahan_new);
void golub_kahan_start(golub_kahan *process, const scalar *r) TYPED(golub_kahan_start);
void golub_kahan_step(golub_kahan *process) TYPED(golub_kahan_step);

#endif
