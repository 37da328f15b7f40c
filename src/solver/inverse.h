/* The matrix Z of a fit's covariance: the inverse of AᴴWA + λ²LᴴL on the null space of C. */
#ifndef KRYLSQ_SOLVER_INVERSE_H
#define KRYLSQ_SOLVER_INVERSE_H

#include "constrain/face.h"
#include "solver/engine.h"

typedef struct inverse {
    engine *e;
    face *face;     /* of a fit with equalities or a penalty; else NULL */
    selection free; /* the unknowns that Z has: those that no unit row holds */
    facts *f;
    factor *F;             /* NULL at rank 0 */
    bool is_sideways;      /* F is for [A, λI] */
    bool trusts_factor;    /* to invert the Gram matrix by itself */
    bool *is_undetermined; /* of the free unknowns */
    int64_t width;         /* of the blocks that it takes */
    block E;               /* the caller's columns, with the free unknowns */
    block V, U;            /* of the domain and of the range of the factored matrix */
} inverse;

/* After a solve. It takes its memory from the engine's work. */
int prepare_inverse(engine *e, inverse *Z) TYPED(prepare_inverse);
/* For the first `count` columns e of Z->E, which it destroys: forms = eᴴZ e. With `wants_columns`, Z->V gets
 * Z e. */
int apply_inverse(const inverse *Z, int64_t count, bool wants_columns, double *forms) TYPED(apply_inverse);
/* The diagonal of Z, but for the undetermined unknowns. */
int find_inverse_diagonal(const inverse *Z, double *diagonal) TYPED(find_inverse_diagonal);
/* The trace of the map from b to A x. */
int count_parameters(const inverse *Z, double *trace) TYPED(count_parameters);

#endif
