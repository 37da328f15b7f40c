/* A route is one way to solve a problem. It may decline the matrix when it is prepared, or a right-hand side
 * when it cannot certify the answer; either way it says why. */
#ifndef KRYLSQ_AUTO_ROUTE_H
#define KRYLSQ_AUTO_ROUTE_H

#include "auto/facts.h"
#include "krylov/meter.h"
#include "precond/precond.h"
#include "refine/certificate.h"

/* What the routes so far have learnt about the matrix. */
typedef struct findings {
    bool is_singular;    /* or has lost rank, in its own units at least */
    bool is_beyond_gram; /* its Gram matrix would lose too much */
    bool was_factored;   /* by LU, regular or not */
    bool lu_was_unstable;
    bool needs_row_care; /* a normwise stable route was not enough */
    factor *generalised; /* an inverse of a singular Hermitian A on its range */
} findings;

/* Right-hand sides of about unit size, and how to solve for them. */
typedef struct task {
    block B, X;
    const scalar *guess; /* for every column; may be NULL */
    double tol;          /* 0 for full accuracy */
    bool stops_on_normal;
    bool wants_estimates, wants_factor;
    double *residuals; /* if not NULL, gets each column's; NaN where that is not at hand */
    meter *meter;
    arena *work;
} task;

typedef struct answer {
    const char *method, *precond_name;
    const precond *K; /* may be NULL */
    int64_t rank;     /* -1 if unknown */
    certificate certificate;
    double backward_error, condition, error_estimate;
    struct attempt *factored; /* the route, if it solved with a factor */
} answer;

typedef struct attempt attempt;

struct attempt {
    facts *facts;
    findings *findings;
    arena pool;
    /* Set when it is prepared. A route with a factor leaves `solve` NULL, and the refiner does the rest. */
    answer known;
    factor *F;
    int (*solve)(attempt *a, const task *t, answer *out);
    void (*release)(attempt *a); /* of more than the pool; may be NULL */
    void *state;
    bool is_rank_confirmed; /* in even units, so no later route could do better */
    bool is_spent;          /* it declined a right-hand side, and the matrix was the reason */
    double inverse_norm;    /* ‖A⁺‖ from the factor's units of b, once the estimates are made */
};

typedef struct route {
    const char *name;
    int serves; /* the callers' choices under which it may run */
    bool (*applies)(facts *f, const findings *known);
    double (*cost)(facts *f); /* if set, the route gives way to a dense copy that is cheaper */
    int (*prepare)(attempt *a);
} route;

/* The preparations of the routes. */
int prepare_low_rank(attempt *a) TYPED(prepare_low_rank);
int prepare_hermitian(attempt *a) TYPED(prepare_hermitian);
int prepare_lu(attempt *a) TYPED(prepare_lu);
int prepare_careful_lu(attempt *a) TYPED(prepare_careful_lu);
int prepare_gram(attempt *a) TYPED(prepare_gram);
int prepare_sketch(attempt *a) TYPED(prepare_sketch);
int prepare_householder(attempt *a) TYPED(prepare_householder);
int prepare_qr(attempt *a) TYPED(prepare_qr);
int prepare_weighted(attempt *a) TYPED(prepare_weighted);
int prepare_krylov(attempt *a) TYPED(prepare_krylov);
int prepare_deflated_cg(attempt *a) TYPED(prepare_deflated_cg);
int prepare_robust_krylov(attempt *a) TYPED(prepare_robust_krylov);
int prepare_quick_lsqr(attempt *a) TYPED(prepare_quick_lsqr);
int prepare_preconditioned_lsqr(attempt *a) TYPED(prepare_preconditioned_lsqr);
int prepare_plain_lsqr(attempt *a) TYPED(prepare_plain_lsqr);
int prepare_dense_copy(attempt *a) TYPED(prepare_dense_copy);

int solve_by_refinement(attempt *a, const task *t, answer *out) TYPED(solve_by_refinement);
/* For a route that takes one right-hand side at a time. */
typedef int (*column_fn)(attempt *a, const task *t, const scalar *b, scalar *x, answer *out);
int solve_each_column(attempt *a, const task *t, column_fn solve, answer *out) TYPED(solve_each_column);
/* The guess, or 0. */
void start_from_guess(const task *t, block X) TYPED(start_from_guess);

/* A normwise stable answer with a larger error may owe it to the sizes of the rows alone. */
static const double ROW_CARE_ERROR = 1e-11;

#endif
