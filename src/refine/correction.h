/* One round of refinement: the residual of x, the correction dx = A⁺ r that a factor gives for it, and what
 * the two say about x. A is the factor's T, or its adjoint. */
#ifndef KRYLSQ_REFINE_CORRECTION_H
#define KRYLSQ_REFINE_CORRECTION_H

#include "factor/units.h"
#include "krylov/meter.h"

typedef struct corrector {
    factor *F;
    linop *A;
    bool adjoint;
    units units;     /* of A */
    meter *meter;    /* may be NULL */
    bool keeps_null; /* dx is left with its part in the null space */
    const scalar *x;
    scalar *dx;
    scalar *r, *r_low, *spare_range, *spare_domain;
    scalar *g, *y, *p, *z, *t; /* of the columns of T */
    scalar *s;                 /* with Q: the least residual so far, and Aᴴs is in y */
    bool has_s;
} corrector;

typedef struct correction {
    double backward; /* of x */
    double change;   /* dx over x + dx: the larger in the factor's units and in the caller's */
    double length;   /* of dx in the factor's units */
    double size;     /* of x + dx there */
    double rate;     /* the error of x + dx over that of x, as far as is known */
    double floor;    /* the relative error of x that rounding in working precision can hide */
    double noise;    /* the change of b that causes it */
    double residual;
    double normal; /* ‖Aᴴr‖, if that came for free; else NaN */
    bool is_final; /* a rough factor has brought the fit down to rounding */
} correction;

/* Test the arena before using it. */
corrector take_corrector(factor *F, linop *A, arena *work, meter *m) TYPED(take_corrector);
/* Leaves the correction in c->dx. b or x may be NULL for 0. */
correction find_correction(corrector *c, const scalar *b, const scalar *x, bool doubled)
    TYPED(find_correction);
/* D = A⁺ R in working precision, for a factor that needs no acceleration; X is what it corrects, or empty. R
 * is destroyed, and G is scratch with a row for each column of T. */
void correct_block(const corrector *c, block X, block R, block G, block D) TYPED(correct_block);

/* Without a gap there is no solution to converge to. Beside heavy rows, even doubled precision would round
 * away the light rows' share of Aᴴr. */
static inline bool gains_from_doubling(const factor *F)
{
    return !F->has_no_gap && !F->is_row_stable;
}

/* Slower corrections are accelerated by conjugate gradients. */
static inline bool needs_acceleration(const factor *F)
{
    return !F->table->solve && F->contraction > 0.1;
}

#endif
