/* Estimates of norms, by the power method. They are never too large, beyond rounding. */
#ifndef KRYLSQ_PRECOND_ESTIMATE_H
#define KRYLSQ_PRECOND_ESTIMATE_H

#include "precond/precond.h"

typedef void (*product_fn)(void *context, const scalar *v, scalar *w);

/* Of a matrix with real, nonnegative eigenvalues. Uses the first two columns of `vectors`. */
double top_eigenvalue(const space *s, product_fn product, void *context, int steps, uint64_t seed,
                      block vectors) TYPED(top_eigenvalue);
/* ‖A D‖₂, where `scale` is the diagonal of D, or NULL. Collective. */
int estimate_norm(linop *A, const double *scale, int steps, uint64_t seed, double *estimate)
    TYPED(estimate_norm);

/* Of T D, from K = (TᴴT)⁻¹, or from K = T⁻¹ if `of_square`. It is never too small. */
int estimate_least_singular_value(precond *K, bool of_square, const double *scale, int steps, uint64_t seed,
                                  double *estimate) TYPED(estimate_least_singular_value);

/* The column norms of a tall matrix, and the powers of two that equilibrate it. */
typedef struct column_scaling {
    double *scale; /* 0 for an empty column */
    int64_t live;  /* columns that are not empty */
    double largest, smallest, frobenius;
} column_scaling;

int scale_columns(arena *pool, linop *T, column_scaling *out) TYPED(scale_columns);

#endif
