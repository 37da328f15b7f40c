/* The caller's functions as an operator: a matrix-free A, a preconditioner or a mapping. */
#ifndef KRYLSQ_BACKEND_CALLBACK_H
#define KRYLSQ_BACKEND_CALLBACK_H

#include "backend/operator.h"

typedef struct callback_operator {
    linop base;
    apply_fn function[2]; /* plain and adjoint */
    void *context;
    const char *role;
    int exponent; /* results are multiplied by 2^exponent */
    const double
        *weights;      /* may be NULL. Rows of weight 0 become empty, whatever the functions give for them */
    bool *is_empty[2]; /* for each row and each column, likewise; either may be NULL */
    bool scales_argument; /* to unit size, since inexact functions may have single precision's narrow range
                             too */
    scalar *result, *argument;
} callback_operator;

/* NULL when memory runs out. A callback that fails or writes NaN or Inf is noted with the team. */
callback_operator *callback_new(arena *pool, space range, space domain, const char *role, apply_fn plain,
                                apply_fn adjoint, void *context) TYPED(callback_new);

#endif
