/* Predicted costs, in nanoseconds. They come from constants and not from timings, so the same input takes the
 * same route on every run. A cost is Inf where memory-limit would be passed. */
#ifndef KRYLSQ_AUTO_COST_H
#define KRYLSQ_AUTO_COST_H

#include "auto/facts.h"

/* Of one step of LSQR. */
double cost_of_step(const linop *A) TYPED(cost_of_step);
double cost_of_factor(facts *f, subject what) TYPED(cost_of_factor);
/* Of one Cholesky factor and its solves, for a Gram matrix of so many terms. The analysis may be NULL. */
double cost_of_cholesky(double terms, const analysis *a) TYPED(cost_of_cholesky);
double cost_of_sparse_qr(facts *f) TYPED(cost_of_sparse_qr);
double cost_of_weighted_qr(facts *f) TYPED(cost_of_weighted_qr);
double cost_of_dense_copy(facts *f) TYPED(cost_of_dense_copy);

/* Whether steps that cost this much are cheaper than the factor. It orders the matrix only once they cost
 * more than that could lose. */
bool worth_iterating(facts *f, subject what, double cost) TYPED(worth_iterating);

/* Watches an iteration's rate against the cost of the factor. */
typedef struct pace {
    facts *facts; /* NULL if there is no factor to turn to */
    subject subject;
    double step_cost;
    double digits;       /* that all the remaining work needs */
    double spent;        /* steps of earlier stages */
    int64_t steps;       /* of this stage */
    double lowest;       /* its relative residual */
    double done_earlier; /* digits at step `marked` */
    int64_t marked;
    bool is_too_slow;
} pace;

void pace_begin(pace *p, double digits) TYPED(pace_begin);
/* Notes a step, and returns whether to go on. */
bool pace_step(pace *p, double relative_residual) TYPED(pace_step);

#endif
