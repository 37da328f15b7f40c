/* The dense backend's factorisations. They read T through its table, so they serve any operator with
 * entries whose factor is dense. */
#ifndef KRYLSQ_DENSE_FACTORS_H
#define KRYLSQ_DENSE_FACTORS_H

#include "backend/factor.h"

extern const backend_table dense_backend TYPED(dense_backend);

/* R with Rᴴ R = D TᴴT D + shift I on the columns order[0], …, order[basic - 1]. */
typedef struct dense_triangle {
    factor base;
    block R; /* past the basic columns, R₁₂ */
    const double *scale;
    int64_t basic;
    int32_t *order;
    double *diagonal; /* of the scaled Gram matrix, whose other entries Cholesky keeps below R */
    block work;
    block of_qr; /* the triangle of T, if the Gram matrix was formed from that */
} dense_triangle;

/* Reuses *F if it is set. `size` is that of the structure, which may begin with a dense_triangle. */
int dense_triangle_new(linop *T, const factor_request *request, size_t size, factor **F)
    TYPED(dense_triangle_new);
/* From the QR of T, or of a sketch of it, whose triangle is on top of `QR`; that may be triangle->R itself.
 */
int dense_triangle_adopt(dense_triangle *triangle, block QR) TYPED(dense_triangle_adopt);

/* Of a scaled Gram matrix. Its errors add up like a random walk, along each sum and across the matrix. */
static inline double gram_rounding(int64_t m, int64_t n)
{
    return 4 * EPS * (sqrt((double)m) + sqrt((double)n));
}

typedef struct pivots_taken {
    int64_t count;
    double next; /* the square of the largest that was not */
} pivots_taken;

/* As pstrf, but from the diagonal and the lower triangle of R into its upper one. */
int pivoted_cholesky(block R, double floor, int32_t *order, pivots_taken *out) TYPED(pivoted_cholesky);

analysis dense_analysis(const linop *T, subject what) TYPED(dense_analysis);
int dense_cholesky(linop *T, const factor_request *request, factor **F) TYPED(dense_cholesky);
int dense_lu(linop *T, const factor_request *request, factor **F) TYPED(dense_lu);
int dense_qr(linop *T, const factor_request *request, factor **F) TYPED(dense_qr);
int dense_stable_qr(linop *T, const factor_request *request, factor **F) TYPED(dense_stable_qr);
int dense_scaled_copy(arena *pool, linop *T, diagonal_scaling scaling, linop **B) TYPED(dense_scaled_copy);

#endif
