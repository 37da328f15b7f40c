#include "stream/reveal.h"

#include "dense/dense.h"
#include "dense/householder.h"
#include "dense/kernels.h"
#include "factor/estimate.h"

static void gram_product(void *context, const scalar *v, scalar *w)
{
    const block *R = context;
    copy_scalars(R->rows, v, w);
    trmv(*R, UPPER, false, w);
    trmv(*R, UPPER, true, w);
}

static void inverse_product(void *context, const scalar *v, scalar *w)
{
    const block *R = context;
    copy_scalars(R->rows, v, w);
    solve_triangle(*R, UPPER, true, w);
    solve_triangle(*R, UPPER, false, w);
}

/* Of the columns that are nearly as good a pivot as the best, a far longer one goes first. The rounding of a
 * long dependent column would otherwise pass for a multiple of short ones. */
static void prefer_long_column(int64_t k, int64_t n, const int32_t *order, const double *scale,
                               double *squares)
{
    const double nearly = 1.0 / 8, far_longer = 16;
    int64_t best = k;
    for (int64_t j = k; j < n; j++)
        best = squares[j] > squares[best] ? j : best;
    const double least = nearly * squares[best];
    for (int64_t j = k; j < n; j++)
        best = squares[j] > least && far_longer * scale[order[j]] <= scale[order[best]] ? j : best;
    squares[best] = INFINITY;
}

static void pivot(block W, const double *scale, double floor, int64_t most, int32_t *order, double *squares,
                  revealed *out)
{
    const int64_t n = W.columns;
    dense_kernels()->column_squares(W, NULL, squares);
    for (int32_t j = 0; j < n; j++)
        order[j] = j;
    out->sigma_min = 1;
    for (out->rank = 0; out->rank < n; out->rank++) {
        const int64_t k = out->rank;
        double largest = 0;
        for (int64_t j = k; j < n; j++)
            largest = fmax(largest, squares[j]);
        if (k == most || !(largest > square(floor))) {
            out->left_out = sqrt(largest);
            return;
        }
        prefer_long_column(k, n, order, scale, squares);
        choose_pivot_column(W, k, order, squares);
        reflect_column(W, k, squares);
        out->is_basic[order[k]] = true;
        out->sigma_min = fmin(out->sigma_min, magnitude(*entry(W, k, k)));
    }
}

static int reveal_scaled(arena *scratch, block R, double noise, double cut, int64_t most, revealed *out)
{
    /* Three steps of the power method leave an estimate within this factor. */
    enum { STEPS = 3, MARGIN = 4 };
    const int64_t n = R.columns;
    team alone = {0};
    const space domain = local_space(&alone, n);
    block W = take_block(scratch, n, n);
    const block vectors = take_block(scratch, n, 2);
    double *scale = TAKE(scratch, double, n), *squares = TAKE(scratch, double, n + 1);
    int32_t *order = TAKE(scratch, int32_t, n);
    TRY(arena_status(scratch));
    dense_kernels()->column_squares(R, NULL, scale);
    *out = (revealed){.nonempty = sizes_from_squares(&(linop){.domain = domain}, scale).nonempty,
                      .is_basic = out->is_basic};
    copy_block(R, false, W);
    scale_block(W, NULL, scale);
    const double floor =
        fmax(noise, cut * sqrt(top_eigenvalue(&domain, gram_product, &W, STEPS, 1, vectors)));
    if (out->nonempty == n && most >= n)
        out->sigma_min = 1 / sqrt(top_eigenvalue(&domain, inverse_product, &W, STEPS, 1, vectors));
    const bool is_regular = out->sigma_min > MARGIN * floor;
    memset(out->is_basic, is_regular, (size_t)n);
    out->rank = n;
    if (!is_regular)
        pivot(W, scale, floor, most, order, squares, out);
    return KRYLSQ_OK;
}

int reveal_rank(block R, double noise, double cut, int64_t most, revealed *out)
{
    arena scratch = {0};
    return arena_finish(&scratch, reveal_scaled(&scratch, R, noise, cut, most, out));
}
