/* A call of the constrained engines, and its solve with every unknown free. */
#ifndef KRYLSQ_CONSTRAIN_REQUEST_H
#define KRYLSQ_CONSTRAIN_REQUEST_H

#include "constrain/compression.h"
#include "constrain/multipliers.h"

/* The engines' set-up. It starts as its first group, with the rest 0. */
typedef struct constrained {
    linop *A;          /* unweighted; the engines may store it in another way */
    csr L;             /* without rows if there is no penalty */
    csr G;             /* the largest entry of each row is near 1 */
    bool has_identity; /* as L */
    bool is_ridge;     /* and with one root for all its rows */
    bool is_weighted;  /* the roots of the rows of A are not all 1 */
    bool has_bounds;   /* or inequalities */
    fit_system system; /* without M, and what weigh_system sets */
    trail *trail;
    double *seconds_setup;

    arena kept;              /* of what does not depend on λ */
    linop *dense_A;          /* of which A is a sparse copy; else NULL */
    compression compression; /* of the weighted A; for real numbers */
    bool is_beyond_interior; /* that method has failed on a sparse A, which is now dense */
    int64_t solves;          /* with bounds, so far */
    arena pool;              /* of what depends on λ */
    face whole;              /* with every unknown free */
    struct bounded *bounded;
} constrained;

/* What is known of one column's x. */
typedef struct fit_outcome {
    int64_t rank; /* of the free columns of [S; C]; -1 if unknown */
    double condition, backward_error;
    double residual; /* of the rows of A; NaN if it is not at hand */
    double slope;    /* the norm of the projected gradient */
    int64_t steps;
    double inverse_norm; /* of the free columns; 0 if unknown */
} fit_outcome;

static const fit_outcome UNKNOWN_OUTCOME = {-1, NAN, NAN, NAN, NAN, 0, 0};

/* How well a bounded fit is solved. */
typedef enum effort {
    TO_THE_END,   /* or to `tol`, with estimates */
    TO_TOLERANCE, /* the same without estimates */
    ROUGHLY       /* for a search, which claims nothing */
} effort;

typedef struct fit_request {
    fit_columns columns; /* X holds the starts, and D has h above d */
    block lower, upper;  /* for each column; without entries if there are no bounds or inequalities */
    double tol;          /* 0 for full accuracy */
    effort effort;
    meter *meter;
    arena *work;
    fit_outcome *each;
    const char *method, *precond; /* set to what ran */
    leading_fit leading;          /* of the weighted A and the one column, if a rule has left it */
} fit_request;

/* For column k, after find_gradients. */
fit_outcome outcome_on_face(const face *f, gradients at_x, int64_t k) TYPED(outcome_on_face);
/* Returns the status of the solve; after a success, verdicts[k] is the judge's on column k. */
int solve_whole_face(face *whole, fit_request *r, verdict *verdicts) TYPED(solve_whole_face);

#endif
