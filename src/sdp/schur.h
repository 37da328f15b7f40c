/* The Schur complement A_ij = F_i • X F_j W of an interior-point step, where W = Z⁻¹. */
#ifndef KRYLSQ_SDP_SCHUR_H
#define KRYLSQ_SDP_SCHUR_H

#include "backend/operator.h"
#include "sdp/blocks.h"

typedef struct schur_point {
    const krylsq_sdp *sdp;
    const double *X, *W;
} schur_point;

/* What the sweeps keep of one block; see sweep.c. */
typedef struct sweep_state {
    block XU, WU;      /* row a holds X u_a, and W u_a */
    int64_t low, high; /* the rows that are in use */
    int64_t open;      /* the row that is being summed in the two vectors; -1 if none */
    double *Xu, *Wu;
    double *diagonal; /* of P */
    bool has_diagonal;
} sweep_state;

typedef struct schur_block {
    block X, W; /* copies, aligned for the kernels */
    sweep_state sweep;
} schur_block;

typedef struct schur_operator {
    linop base;
    schur_point point;
    schur_block *blocks;
    double *sum, *product; /* Σ p_j F_j and X (Σ p_j F_j) W, by slot */
    block room;            /* a column for each thread */
    block square[2];       /* of the largest block */
} schur_operator;

void schur_relax(linop *A, const relaxation *plan, const double *v, double *z) INTERNAL(schur_relax);

/* The lower triangle of A; or, if A has one column, its diagonal. `square` is scratch, as above. */
void schur_form(const schur_point *point, const block square[2], block A) INTERNAL(schur_form);

/* Rough costs in nanoseconds. */
double schur_forming_cost(const krylsq_sdp *sdp) INTERNAL(schur_forming_cost);
double schur_product_cost(const krylsq_sdp *sdp) INTERNAL(schur_product_cost);

#endif
