/* The kinds of factor. Each takes the triangles from the operator's backend, finds the rank, and measures how
 * far it may be trusted; or it declines. */
#ifndef KRYLSQ_FACTOR_FACTOR_H
#define KRYLSQ_FACTOR_FACTOR_H

#include "factor/scaling.h"

/* Without its dense rows T may lose rank, and Woodbury's formula then loses eps / shift of its digits. */
static const double LEAST_SHIFT_WITH_BORDER = 1e-10;

/* The R of a QR is that of a matrix which differs from T by about this many roundings. */
static const double ROUNDINGS_OF_R = 100;

/* What a kind of factor is asked for. The matrix is sizes->T, which is no wider than tall. */
typedef struct factoring {
    arena *pool;
    sizes *sizes;
    const analysis *analysis; /* of the Gram matrix, or for LU and Hermitian Cholesky of T */
    double cut;               /* singular values below this share of the largest count as zero */
    bool cut_is_given;        /* and so refers to T as it is, and not to T after equilibration */
    double memory_limit;
    uint64_t seed;
    bool is_wide; /* the caller's matrix, of which T then is the adjoint */
    bool for_blocks;
    bool expects_lost_rank, expects_half_rank;
    bool exact_pivots;
    bool keeps_triangle; /* as in factor_request */
    /* For data that were rounded to single precision: a share of the largest singular value, below a given
     * cut-off, to which a truncation need be exact. Else 0. */
    double data_rounding;
    double entry_error; /* the precision of inexact products that T is known by, or was read from; else 0 */
} factoring;

/* Each may leave a factor in *F when it declines, for what that has learnt. */

/* Of the Gram matrix, at any rank. */
int cholesky_factor(const factoring *how, factor **F) TYPED(cholesky_factor);
/* Of T itself, with `scale` from symmetric_scale. A singular T declines, and leaves a generalised inverse. */
int hermitian_factor(const factoring *how, const double *scale, factor **F) TYPED(hermitian_factor);
int lu_factor(const factoring *how, bool careful, factor **F) TYPED(lu_factor);
/* R without Q, of T or of a sketch of it, with at most `most_null` null vectors. */
int qr_factor(const factoring *how, bool sketched, int64_t most_null, factor **F) TYPED(qr_factor);
/* R without Q, of a T of full rank. */
int regular_qr_factor(const factoring *how, factor **F) TYPED(regular_qr_factor);
/* The analysis that qr_factor should be given: how->analysis if that suits and is not `out`, or a new one. */
int analyze_for_qr(const factoring *how, analysis *out) TYPED(analyze_for_qr);
/* Of a very tall T of full rank. */
int sketch_factor(const factoring *how, factor **F) TYPED(sketch_factor);
/* Dense QR with Q; then U R D Vᴴ if rank is lost. */
int householder_factor(const factoring *how, factor **F) TYPED(householder_factor);
/* U R D Vᴴ alone, if the rank is at most `most`. */
int urdv_factor(const factoring *how, int64_t most, factor **F) TYPED(urdv_factor);
/* For rows of very different size, at any rank. */
int weighted_factor(const factoring *how, factor **F) TYPED(weighted_factor);

int64_t sketch_height(const linop *T) TYPED(sketch_height);
/* Fills the block with S T for a random S. `targets` gets S, as SKETCH_SPREAD numbers for each row of T. */
int draw_sketch(linop *T, uint64_t seed, int32_t *targets, block S) TYPED(draw_sketch);
/* c = S b */
void sketch_column(const int32_t *targets, int64_t m, const scalar *b, int64_t height, scalar *c)
    TYPED(sketch_column);
/* R of [S T; √shift I] for a random S, in the form of a backend's factorisation. */
int sketch_triangle(linop *T, const factor_request *request, factor **F) TYPED(sketch_triangle);

/* The default cut-off, or the caller's if that is lower, but not below what a null vector can reach. */
static inline double null_level_for(double cut, bool cut_is_given, int64_t rows)
{
    return fmax(fmin(cut, EPS * (double)rows), cut_is_given ? 4 * EPS : 16 * EPS);
}

/* Inexact products hide the singular values below so many times their precision. */
enum { CUT_OVER_PRECISION = 4 };

static inline double null_level(const factoring *how)
{
    return fmax(null_level_for(how->cut, how->cut_is_given, rows_of(how->sizes->T)),
                how->cut_is_given ? 0 : CUT_OVER_PRECISION * how->entry_error);
}

static inline factor_request request_for(const factoring *how, diagonal_scaling scaling)
{
    return (factor_request){.pool = how->pool,
                            .analysis = how->analysis,
                            .scaling = scaling,
                            .memory_limit = how->memory_limit,
                            .seed = how->seed,
                            .for_blocks = how->for_blocks,
                            .keeps_triangle = how->keeps_triangle};
}

#endif
