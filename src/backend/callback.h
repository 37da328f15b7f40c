/* The caller's functions as an operator: a matrix-free A, a preconditioner or a mapping. */
#ifndef KRYLSQ_BACKEND_CALLBACK_H
#define KRYLSQ_BACKEND_CALLBACK_H

#include "backend/operator.h"

typedef struct callback_operator {
    linop base;
    apply_fn function[2]; /* plain and adjoint */
    void *context;
    const char *role;
    int exponent;          /* results are multiplied by 2^exponent */
    const double *weights; /* may be NULL */
    scalar *result, *present;
} callback_operator;

/* NULL when memory runs out. A callback that fails or writes NaN or Inf is noted with the team. */
callback_operator *callback_new(arena *pool, space range, space domain, const char *role, apply_fn plain,
                                apply_fn adjoint, void *context) TYPED(callback_new);

/* Rows of weight 0 become empty, whatever the functions give for them. */
int callback_ignore_rows(callback_operator *self, const double *weights) TYPED(callback_ignore_rows);

#endif
