/* Symmetric block-diagonal matrices, laid out as in krylsq.h. */
#ifndef KRYLSQ_SDP_BLOCKS_H
#define KRYLSQ_SDP_BLOCKS_H

#include "backend/storage.h"
#include "sdp/problem.h"

/* A diagonal block comes as one column. */
static inline block block_in(const sdp_block *b, const double *M)
{
    return packed_block((double *)M + b->offset, b->size, b->is_diagonal ? 1 : b->size);
}

/* C = alpha A B + beta C */
void blocks_multiply(const krylsq_sdp *sdp, double alpha, const double *A, const double *B, double beta,
                     double *C) INTERNAL(blocks_multiply);
void blocks_symmetrize(const krylsq_sdp *sdp, double *M) INTERNAL(blocks_symmetrize);
void blocks_add_identity(const sdp_block *b, double weight, double *M) INTERNAL(blocks_add_identity);
/* M = RᵀR, with R in the upper triangles. False unless M is positive definite. */
bool blocks_cholesky(const krylsq_sdp *sdp, const double *M, double *R) INTERNAL(blocks_cholesky);
void blocks_invert(const krylsq_sdp *sdp, const double *R, double *scratch, double *inverse)
    INTERNAL(blocks_invert);

/* Columns of scratch, each as long as the largest block, for the next function. */
enum { LANCZOS_STEPS = 40, STEP_SCRATCH = LANCZOS_STEPS + 2 };

/* About the largest t, up to `most`, for which RᵀR + t D is positive semidefinite. */
double blocks_longest_step(const krylsq_sdp *sdp, const double *R, const double *D, double most,
                           block scratch) INTERNAL(blocks_longest_step);

#endif
