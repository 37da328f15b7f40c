/* The numerical rank of a triangle with its columns scaled, and a choice of basic columns. */
#ifndef KRYLSQ_STREAM_REVEAL_H
#define KRYLSQ_STREAM_REVEAL_H

#include "backend/storage.h"

typedef struct revealed {
    int64_t rank, nonempty;
    double sigma_min; /* about σ_rank, for columns of unit length */
    double left_out;  /* the first pivot that was cut off */
    bool *is_basic;   /* the caller's, with room for n */
} revealed;

/* Singular values count as zero below `noise`, or below `cut` times the largest. The rank is at most `most`.
 */
int reveal_rank(block R, double noise, double cut, int64_t most, revealed *out) TYPED(reveal_rank);

#endif
