/* Regularised solutions from a decomposition: by truncation, or by Tikhonov's filter. */
#ifndef KRYLSQ_REGULARIZE_FILTERED_H
#define KRYLSQ_REGULARIZE_FILTERED_H

#include "factor/decomposition.h"
#include "regularize/spectrum.h"

/* With RULE_NONE the truncation is the rank. The path is filled either way. */
int solve_truncated(arena *work, const decomposition *F, const scalar *b, rule_request request, path *p,
                    choice *chosen, scalar *x) TYPED(solve_truncated);

/* min ‖b - A x‖² + lambda² ‖L x‖² in standard form, where L is a difference of the given order. */
typedef struct tikhonov {
    const decomposition *F; /* with R = I */
    int64_t order;
    decomposition standard; /* of the part of the problem that L sees */
    block M;                /* D Vᴴ */
    block null;             /* polynomials that L ignores, scaled so that M null is orthonormal */
    block null_image;       /* M null */
} tikhonov;

int tikhonov_setup(arena *pool, team *t, const decomposition *F, int64_t order, tikhonov *form)
    TYPED(tikhonov_setup);
/* With RULE_NONE, lambda is chosen->parameter. */
int solve_tikhonov(arena *work, const tikhonov *form, const scalar *b, rule_request request, path *p,
                   choice *chosen, scalar *x) TYPED(solve_tikhonov);
/* On those whose values count beside lambda, for a decomposition with R = I. */
int project_on_singular_vectors(arena *work, const decomposition *F, const scalar *b, double lambda,
                                leading_fit *out) TYPED(project_on_singular_vectors);

#endif
