/* The biconjugate gradient recurrences, which BiCG and QMR share. */
#ifndef KRYLSQ_KRYLOV_BICG_H
#define KRYLSQ_KRYLOV_BICG_H

#include "krylov/run.h"

typedef struct bicg {
    scalar *r, *p, *shadow_r, *shadow_p, *z, *q;
    scalar rho;
    double residual_square;
} bicg;

/* Starts from run->r. False if memory ran out. */
bool bicg_start(run *run, bicg *state) TYPED(bicg_start);
/* One step on x. False after a breakdown. */
bool bicg_step(run *run, bicg *state, scalar *x) TYPED(bicg_step);

#endif
