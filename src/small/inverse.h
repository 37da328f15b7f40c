/* A small factor, kept as the matrix S that makes T S orthonormal, so that each solve is two products. */
#ifndef KRYLSQ_SMALL_INVERSE_H
#define KRYLSQ_SMALL_INVERSE_H

#include "small/panels.h"

typedef struct small_inverse {
    block S;                    /* a column for each unit of rank */
    block N;                    /* an orthonormal basis of the null space */
    double length[SMALL_ORDER]; /* of the columns of T */
    double inverse_norm;        /* with columns of unit length; within n^(1/4) */
    double contraction, left_out;
} small_inverse;

/* G comes in as TᴴT, and holds S and N afterwards. False unless the rank is beyond doubt. */
bool invert_small(panels *T, block G, small_inverse *F) TYPED(invert_small);

#endif
