/* One solve, for a panel of right-hand sides in the engine's units. Only auto and the constrained engines
 * take more than one at a time.
 */
#ifndef KRYLSQ_SOLVER_JOB_H
#define KRYLSQ_SOLVER_JOB_H

#include "solver/engine.h"

/* Recomputed from X, column by column. */
typedef struct norms {
    double *residual; /* ‖b - A x‖ */
    double *normal, *solution;
    bool known;
} norms;

typedef struct job {
    engine *e;
    meter meter;
    block B;          /* with the rows of e->damped */
    block X;          /* with room for the unknowns of [A, damp I] */
    block unweighted; /* the caller's columns, for a constrained fit with weights */
    int *b_exponent;  /* each column of B is the caller's times 2 to this */
    scalar *guess;    /* or NULL */
    scalar *spare;    /* for the iterate that a monitor asks for */
    block augmentation;
    bool wants_report; /* else only the rank, and the residuals if those are wanted */
    bool wants_residuals;
    norms norms;
    choice chosen;
} job;

/* The unknowns of A. */
static inline block solution_of(const job *j)
{
    return some_rows(j->X, 0, columns_of(j->e->original));
}

/* An error is estimated beside x, and reported beside x*. That can be any amount shorter once x has no sure
 * digit, where a first-order estimate ends. */
static inline double beside_exact_solution(double estimate)
{
    return estimate < 1 ? estimate / fmax(1 - estimate / UNTRUSTED, estimate) : estimate;
}

/* Of a named method. Inexact products may not allow the usual one. */
static inline double default_tol(const linop *A)
{
    return A->precision > 0 ? fmax(DEFAULT_TOL, rounding_level(A)) : DEFAULT_TOL;
}

/* Fills in j->norms, unless they are known. */
int job_measure(job *j) TYPED(job_measure);
/* A run of a named method from the guess, which the monitor watches. */
run job_run(job *j) TYPED(job_run);
/* The rule's inputs, in the engine's units. */
rule_request job_rule(const job *j) TYPED(job_rule);
void report_precond(krylsq_report *report, const char *name, const precond *K) TYPED(report_precond);

/* Each family's solve. */
int krylov_solve(job *j) TYPED(krylov_solve);
int baseline_solve(job *j) TYPED(baseline_solve);
int direct_solve(job *j) TYPED(direct_solve);
int automatic_solve(job *j) TYPED(automatic_solve);
int constrained_family_solve(job *j) TYPED(constrained_family_solve);

/* Entry (i, c) of the caller's right-hand sides or solutions is at[i * down + c * across]. */
typedef struct strided {
    scalar *at;
    int64_t down, across;
} strided;

static inline strided strided_in(int layout, scalar *at, int64_t leading)
{
    /* One row-major column with no gaps is also column-major. */
    return layout == KRYLSQ_ROW_MAJOR && leading > 1 ? (strided){at, leading, 1} : (strided){at, 1, leading};
}

typedef struct request {
    int64_t count;
    strided b, x;
    bool wants_report;
    double *residuals; /* if not NULL, gets the norm of each column's residual */
    double *sigma;     /* if not NULL, gets the singular values */
} request;

/* The whole of a call. x is written only at its end, so it may overlap b. */
int solve_request(krylsq_solver *solver, const request *r) TYPED(solve_request);

#endif
