/* Products of Householder reflectors, and QR with column pivoting that stops at the numerical rank. */
#ifndef KRYLSQ_DIRECT_HOUSEHOLDER_H
#define KRYLSQ_DIRECT_HOUSEHOLDER_H

#include "backend/operator.h"

/* Q = H₁ H₂ …, with H_j = I - tau_j v_j v_jᴴ and v_j below the diagonal of V, under an implied 1. */
typedef struct reflectors {
    block V;
    scalar *tau;
} reflectors;

/* x = Q x, or Qᴴ x */
void apply_reflectors(const reflectors *Q, bool adjoint, scalar *x) TYPED(apply_reflectors);
/* M = Q R in place, without pivoting, for M no wider than tall. */
int householder_qr(arena *pool, block M, reflectors *Q) TYPED(householder_qr);

/* When to stop. */
typedef struct cutoff {
    double pivot;    /* at a pivot of at most this norm; or, if it is negative, */
    double relative; /* at a row of S of at most this share of the largest row */
    double largest_row;
} cutoff;

/* Whether the step with this pivot and this norm of its row of S is the first that is left out. */
static inline bool is_cut_off(cutoff *cut, double pivot, double row)
{
    if (cut->pivot >= 0)
        return pivot <= cut->pivot;
    cut->largest_row = fmax(cut->largest_row, row);
    return pivot == 0 || row <= cut->relative * cut->largest_row;
}

/* Pivoted QR of W in place, for at most `steps` steps; `cut` may be NULL. order[j] follows column j, and
 * squares has room for a number a column. Returns the steps taken. */
int64_t pivot_in_place(block W, int64_t steps, cutoff *cut, int32_t *order, scalar *tau, double *squares)
    TYPED(pivot_in_place);

/* M ≈ Q S, where S is upper trapezoidal in the order of the pivots. */
typedef struct pivoted_qr {
    int64_t rank; /* -1 if it passed `most` */
    reflectors Q;
    block S_adjoint; /* in the order of M's columns */
    double *pivot;   /* |S_jj| */
} pivoted_qr;

typedef struct pivoting {
    cutoff cut;
    bool exact;
    int64_t most;
    uint64_t seed;
    double memory_limit;
} pivoting;

int pivoted_qr_factor(arena *pool, linop *M, pivoting how, pivoted_qr *out) TYPED(pivoted_qr_factor);
int sketched_qr_factor(arena *pool, linop *M, pivoting how, pivoted_qr *out) TYPED(sketched_qr_factor);

#endif
