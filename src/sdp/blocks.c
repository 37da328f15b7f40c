#include "sdp/blocks.h"

#include "dense/dense.h"
#include "dense/kernels.h"
#include "dense/vector.h"

void blocks_multiply(const krylsq_sdp *sdp, double alpha, const double *A, const double *B, double beta,
                     double *C)
{
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++) {
        if (!b->is_diagonal)
            gemm(alpha, block_in(b, A), false, block_in(b, B), false, beta, block_in(b, C));
        for (int64_t i = b->offset; b->is_diagonal && i < b->offset + b->size; i++)
            C[i] = alpha * A[i] * B[i] + (beta == 0 ? 0 : beta * C[i]);
    }
}

static void mix_triangles(block M, double upper_share)
{
    for (int64_t j = 0; j < M.columns; j++)
        for (int64_t i = 0; i < j; i++)
            *entry(M, i, j) = *entry(M, j, i) =
                upper_share == 1 ? *entry(M, i, j) : (*entry(M, i, j) + *entry(M, j, i)) / 2;
}

void blocks_symmetrize(const krylsq_sdp *sdp, double *M)
{
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++)
        mix_triangles(block_in(b, M), 0.5);
}

void blocks_add_identity(const sdp_block *b, double weight, double *M)
{
    for (int64_t i = 0; i < b->size; i++)
        M[sdp_position(b, i, i)] += weight;
}

bool blocks_cholesky(const krylsq_sdp *sdp, const double *M, double *R)
{
    copy_scalars(sdp->report.length, M, R);
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++) {
        if (!b->is_diagonal && !potrf(block_in(b, R), UPPER))
            return false;
        for (int64_t i = b->offset; b->is_diagonal && i < b->offset + b->size; i++)
            if (!((R[i] = sqrt(R[i])) > 0 && isfinite(R[i])))
                return false;
    }
    return true;
}

void blocks_invert(const krylsq_sdp *sdp, const double *R, double *scratch, double *inverse)
{
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++) {
        for (int64_t i = b->offset; b->is_diagonal && i < b->offset + b->size; i++)
            inverse[i] = 1 / square(R[i]);
        if (b->is_diagonal)
            continue;
        const block W = block_in(b, scratch);
        zero_block(W);
        for (int64_t j = 0; j < b->size; j++)
            copy_scalars(j + 1, column_of(block_in(b, R), j), column_of(W, j));
        trtri(W, UPPER);
        herk(1, W, false, 0, block_in(b, inverse), UPPER);
        mix_triangles(block_in(b, inverse), 1);
    }
}

/* The least eigenvalue of R⁻ᵀ D R⁻¹, by Lanczos with full reorthogonalisation. */
static double least_eigenvalue(block R, block D, block scratch)
{
    const int64_t n = R.rows;
    const block V = some_rows(scratch, 0, n);
    team alone = {0};
    const space s = local_space(&alone, n);
    double diagonal[LANCZOS_STEPS], beside[LANCZOS_STEPS], *t = column_of(V, STEP_SCRATCH - 1), size = 0;
    int64_t k = 0;
    randomize(&s, 1, V.at);
    normalize(&s, V.at);
    for (bool exhausted = false; k < min64(n, LANCZOS_STEPS) && !exhausted; k++) {
        double *w = column_of(V, k + 1);
        copy(&s, column_of(V, k), t);
        solve_triangle(R, UPPER, false, t);
        zero(&s, w);
        add_product_with(D, true, 1, t, w);
        solve_triangle(R, UPPER, true, w);
        diagonal[k] = dot(&s, column_of(V, k), w);
        for (int pass = 0; pass < 2; pass++) {
            zero_scalars(k + 1, t);
            dense_kernels()->dots(some_columns(V, 0, k + 1), 1, w, t);
            dense_kernels()->combine(some_columns(V, 0, k + 1), -1, t, w);
        }
        beside[k] = normalize(&s, w);
        size = fmax(size, fabs(diagonal[k]));
        exhausted = !(beside[k] > 1e-12 * size);
    }
    return k > 0 && isfinite(size + beside[k - 1]) ? smallest_eigenvalue(k, diagonal, beside) : -INFINITY;
}

double blocks_longest_step(const krylsq_sdp *sdp, const double *R, const double *D, double most,
                           block scratch)
{
    double least = -1 / most;
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++) {
        if (!b->is_diagonal)
            least = fmin(least, least_eigenvalue(block_in(b, R), block_in(b, D), scratch));
        for (int64_t i = b->offset; b->is_diagonal && i < b->offset + b->size; i++)
            least = fmin(least, D[i] / square(R[i]));
    }
    return -1 / least;
}
