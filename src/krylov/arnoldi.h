/* The Arnoldi process M V_k = V_{k+1} H, with the Givens QR of H that gives each step's least residual. */
#ifndef KRYLSQ_KRYLOV_ARNOLDI_H
#define KRYLSQ_KRYLOV_ARNOLDI_H

#include "dense/basis.h"
#include "krylov/run.h"

/* An upper triangle, packed by columns, that grows with a basis; and vectors of its order. */
typedef struct small_problem {
    int64_t capacity;
    scalar *R, *g, *y, *sine;
    double *cosine;
} small_problem;

static inline scalar *small_column(const small_problem *small, int64_t j)
{
    return small->R + j * (j + 1) / 2;
}

/* Room for `count` vectors in V, and for as many columns. Collective. */
bool small_reserve(run *run, small_problem *small, basis *V, int64_t count) TYPED(small_reserve);
/* y = R⁻¹ g, of order k */
void small_solve(const small_problem *small, int64_t k) TYPED(small_solve);

/* min ‖c - M u‖, and how u corrects x. */
typedef struct gmres_form {
    const space *space;
    gauge gauge;
    bool range_restricted; /* search from M c, not from c */
    /* Each may use the scratch vectors. */
    void (*start)(const struct gmres_form *form, scalar *c);
    void (*multiply)(const struct gmres_form *form, const scalar *v, scalar *w);
    void (*correct)(const struct gmres_form *form, const scalar *u, scalar *x);
    run *run;
    scalar *in_range, *in_domain, *spare; /* spare is of the domain too */
} gmres_form;

/* One cycle of GMRES on the form. */
void arnoldi_cycle(run *run, gmres_form form) TYPED(arnoldi_cycle);

#endif
