/* The products MᴴM and MᴴN of long columns, without packing, and the inverse of a small one's factor; part of
 * kernels.c. */
#ifndef KRYLSQ_DENSE_KERNELS_GRAM_H
#define KRYLSQ_DENSE_KERNELS_GRAM_H

#include "core/lanes.h"
#include "core/workspace.h"

INLINE void add_outer_product(int across, bool is_head, const scalar *left[4], const scalar *right[4],
                              int64_t row, int64_t count, lanes sum[4][4])
{
    lanes v[4];
    UNROLLED
    for (int c = 0; c < across; c++)
        v[c] = is_head ? load_last(right[c], count) : load(right[c] + row, count);
    UNROLLED
    for (int k = 0; k < 4; k++) {
        const multiplier f =
            times_each_conjugate(is_head ? load_last(left[k], count) : load(left[k] + row, count));
        UNROLLED
        for (int c = 0; c < across; c++)
            sum[c][k] = multiply_add(f, v[c], sum[c][k]);
    }
}

/* A tile of four columns of M by `across` of N. One that would pass the last column repeats it. */
INLINE void gram_tile(int across, bool is_upper, block M, block N, int64_t i, int64_t j, block G)
{
    const scalar *left[4], *right[4];
    lanes sum[4][4] = {{{0}}};
    UNROLLED
    for (int k = 0; k < 4; k++) {
        left[k] = column_of(M, min64(i + k, M.columns - 1));
        right[k] = column_of(N, min64(j + k, N.columns - 1));
    }
    int64_t row = N.stride % WIDTH == 0 && M.rows >= 8 * WIDTH ? until_aligned(N.at) : 0;
    if (row > 0) /* the loads that follow stay within cache lines */
        add_outer_product(across, true, left, right, 0, row, sum);
    for (; row + WIDTH <= M.rows; row += WIDTH)
        add_outer_product(across, false, left, right, row, WIDTH, sum);
    if (row < M.rows)
        add_outer_product(across, false, left, right, row, M.rows - row, sum);
    UNROLLED
    for (int c = 0; c < across; c++) {
        const int64_t count = j + c >= N.columns ? 0 : (is_upper ? j + c + 1 : M.columns) - i;
        UNROLLED
        for (int k = 0; k < 4; k++)
            if (k < count)
                *entry(G, i + k, j + c) += total(sum[c][k]);
    }
}

/* The four columns of M stay in the first-level cache while those of N pass. */
INLINE void gram_by_tiles(bool is_upper, block M, block N, block G)
{
    enum { ACROSS = LANE_DOUBLES == 8 ? 4 : IS_COMPLEX ? 2 : 3 };
    for (int64_t i = 0; i < M.columns; i += 4)
        for (int64_t j = is_upper ? i : 0, across = 0; j < N.columns; j += across) {
            across = N.columns - j <= 2 || N.columns - j == ACROSS + 1 ? 2 : ACROSS;
            if (across == 2)
                gram_tile(2, is_upper, M, N, i, j, G);
            else
                gram_tile(ACROSS, is_upper, M, N, i, j, G);
        }
}

static void gram(block M, block G)
{
    gram_by_tiles(true, M, M, G);
}

static void cross_gram(block M, block N, block G)
{
    gram_by_tiles(false, M, N, G);
}

/* Step j of Gauss and Jordan on the upper triangle W, whose columns are padded to whole vectors. Above row j
 * they hold the inverse of the unit factor, and from there down what is left of the matrix. */
INLINE void eliminate_column(block W, int64_t j, double inverse_pivot)
{
    _Alignas(64) scalar u[MOST_INVERTED], keep[MOST_INVERTED];
    for (int64_t i = 0; i < W.stride; i += WIDTH) {
        store(u + i, WIDTH, load(entry(W, i, j), WIDTH));
        store(keep + i, WIDTH, everywhere(1));
    }
    u[j] = 1;
    keep[j] = 0;
    for (int64_t k = j + 1; k < W.columns; k++)
        u[k] = conjugate(*entry(W, j, k));
    for (int64_t k = j + 1; k < W.columns; k++) {
        const multiplier f = times_scalar(-inverse_pivot * conjugate(u[k]));
        scalar *column = column_of(W, k);
        for (int64_t i = 0; i <= k; i += WIDTH)
            store(column + i, WIDTH,
                  multiply_add(f, load(u + i, WIDTH), load(keep + i, WIDTH) * load(column + i, WIDTH)));
    }
}

/* Only a division lies between one step and the next, which is what decides the time of a tiny matrix. */
static bool invert_factor(block G, double least_share)
{
    LOCAL_ARRAY(scalar, room, MOST_INVERTED * MOST_INVERTED);
    double unit[MOST_INVERTED];
    const int64_t n = G.columns;
    const block W = {room, n, n, (n + WIDTH - 1) / WIDTH * WIDTH};
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = 0; i < n; i += WIDTH)
            store(entry(W, i, j), WIDTH, i <= j ? load(entry(G, i, j), j + 1 - i) : everywhere(0));
    for (int64_t j = 0; j < n; j++) {
        const double pivot = real_part(*entry(W, j, j));
        if (!(pivot > least_share * real_part(*entry(G, j, j))))
            return false;
        eliminate_column(W, j, 1 / pivot);
        unit[j] = sqrt(1 / pivot);
    }
    for (int64_t j = 0; j < n; j++) {
        for (int64_t i = 0; i < n; i += WIDTH)
            store(entry(G, i, j), n - i,
                  i < j ? everywhere(unit[j]) * load(entry(W, i, j), j - i) : everywhere(0));
        *entry(G, j, j) = unit[j];
    }
    return true;
}

#endif
