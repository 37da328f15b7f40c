/* A constrained fit as one least-squares problem: the rows of A, of the penalty L and of the equalities C,
 * one above the other, with the weights √w, λ and μ. Method auto solves it, through an inner solver. */
#ifndef KRYLSQ_CONSTRAIN_STACK_H
#define KRYLSQ_CONSTRAIN_STACK_H

#include "solver/job.h"

typedef struct stack {
    krylsq_solver *outer;
    arena pool, weighed; /* the second holds what depends on the weights */
    team team;
    int64_t m, penalties, equalities, rows, n;
    linop *parts[3];      /* A, L and C; the last two may be NULL */
    krylsq_matrix *whole; /* NULL if there is only A */
    krylsq_solver *inner;
    double *roots;     /* of the weight of each row */
    double *unit_rows; /* give each row of C unit length, in units that even out the columns of A */
    double lambda, mu;
    linop *S; /* all of it, weighted */
    int64_t steps;
} stack;

int stack_build(stack *s, bool is_penalised) TYPED(stack_build);
int stack_weigh(stack *s, double lambda, double mu) TYPED(stack_weigh);
/* Zeroed if it was never built. */
void stack_free(stack *s) TYPED(stack_free);
/* A solver for M with those of the outer solver's options that are in `inherited`. */
int new_inner(const stack *s, const krylsq_matrix *M, option_set inherited, krylsq_solver **inner)
    TYPED(new_inner);

#endif
