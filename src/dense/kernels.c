/* The kernels on blocks, and the table. Each takes columns in groups, whose size is a constant where it is
 * inlined, so that sums stay in registers. */
#include "dense/kernels.h"

#include "core/workspace.h"
#include "dense/kernels_gram.h"
#include "dense/kernels_reflect.h"
#include "dense/kernels_twofold.h"
#include "dense/kernels_vector.h"

enum { GROUP = LANE_DOUBLES == 8 ? 8 : 4 };

/* A kernel with one register for each column has room for this many. */
enum { WIDE_GROUP = IS_COMPLEX ? GROUP : 8 };

/* Rows at a time that keep the vector in the first-level cache. */
enum { SEGMENT = 2048 / DOUBLES_PER_SCALAR };

INLINE void combine_group(int group, block M, int64_t j, double alpha, const scalar *x, scalar *y)
{
    multiplier f[WIDE_GROUP];
    UNROLLED
    for (int k = 0; k < group; k++)
        f[k] = times_scalar(alpha * x[j + k]);
    for (int64_t i = 0; i < M.rows; i += WIDTH) {
        const int64_t left = M.rows - i;
        lanes sum = load(y + i, left);
        UNROLLED
        for (int k = 0; k < group; k++)
            sum = multiply_add(f[k], load(entry(M, i, j + k), left), sum);
        store(y + i, left, sum);
    }
}

static void combine(block M, double alpha, const scalar *x, scalar *y)
{
    int64_t j = 0;
    for (; j + WIDE_GROUP <= M.columns; j += WIDE_GROUP)
        if (!are_zero(WIDE_GROUP, x + j))
            combine_group(WIDE_GROUP, M, j, alpha, x, y);
    UNROLLED
    for (int rest = 1; rest < WIDE_GROUP; rest++)
        if (j + rest == M.columns)
            combine_group(rest, M, j, alpha, x, y);
}

INLINE void dots_group(int group, block M, int64_t j, double alpha, const scalar *x, scalar *y)
{
    lanes sum[WIDE_GROUP] = {{0}};
    for (int64_t i = 0; i < M.rows; i += WIDTH) {
        const int64_t left = M.rows - i;
        const multiplier f = times_each_conjugate(load(x + i, left));
        UNROLLED
        for (int k = 0; k < group; k++)
            sum[k] = multiply_add(f, load(entry(M, i, j + k), left), sum[k]);
    }
    UNROLLED
    for (int k = 0; k < group; k++)
        y[k] += alpha * conjugate(total(sum[k]));
}

static void dots(block M, double alpha, const scalar *x, scalar *y)
{
    int64_t j = 0;
    for (; j + WIDE_GROUP <= M.columns; j += WIDE_GROUP)
        dots_group(WIDE_GROUP, M, j, alpha, x, y + j);
    UNROLLED
    for (int rest = 3; rest < WIDE_GROUP; rest++)
        if (j + rest == M.columns)
            dots_group(rest, M, j, alpha, x, y + j);
    for (const bool are_few = M.columns - j < 3; are_few && j < M.columns; j++)
        y[j] += alpha * dot(M.rows, column_of(M, j), x);
}

/* y_sum += sums x and y_dots += alpha dotsᴴ x_dots, for two blocks of one shape. One block comes from
 * memory and the other from the cache, so the second costs no time. The columns two groups past `fresh` are
 * requested meanwhile: pieces this short are over before the hardware's prefetcher has seen them. */
INLINE void overlap_group(block sums, const scalar *x, double sum_alpha, scalar *y_sum, block dotted,
                          const scalar *x_dots, double dots_alpha, scalar *y_dots, const scalar *fresh)
{
    const int64_t ahead = sums.stride * 2 * GROUP * (int64_t)sizeof(scalar);
    multiplier f[GROUP];
    lanes sum[GROUP] = {{0}};
    UNROLLED
    for (int k = 0; k < GROUP; k++)
        f[k] = times_scalar(sum_alpha * x[k]);
    const int64_t head = sums.stride % WIDTH == 0 && sums.rows >= WIDTH ? until_aligned(fresh) : 0;
    if (head > 0) { /* the loads that follow stay within cache lines */
        const multiplier g = times_each_conjugate(load_last(x_dots, head));
        lanes v = load(y_sum, head);
        UNROLLED
        for (int k = 0; k < GROUP; k++) {
            prefetch(fresh + k * sums.stride, ahead);
            v = multiply_add(f[k], load(column_of(sums, k), head), v);
            sum[k] = multiply_add(g, load_last(column_of(dotted, k), head), sum[k]);
        }
        store(y_sum, head, v);
    }
    for (int64_t i = head; i < sums.rows; i += WIDTH) {
        const int64_t left = sums.rows - i;
        const multiplier g = times_each_conjugate(load(x_dots + i, left));
        lanes v = load(y_sum + i, left);
        UNROLLED
        for (int k = 0; k < GROUP; k++) {
            prefetch(fresh + i + k * sums.stride, ahead);
            v = multiply_add(f[k], load(entry(sums, i, k), left), v);
            sum[k] = multiply_add(g, load(entry(dotted, i, k), left), sum[k]);
        }
        store(y_sum + i, left, v);
    }
    UNROLLED
    for (int k = 0; k < GROUP; k++)
        y_dots[k] += dots_alpha * conjugate(total(sum[k]));
}

static void combine_then_dots(block M, double alpha, const scalar *x, scalar *y, scalar *z)
{
    enum { PANEL_BYTES = 2 << 20 };
    const int64_t fitting = PANEL_BYTES / (int64_t)sizeof(scalar) / max64(M.columns, 1) / 8 * 8;
    const int64_t height = min64(M.rows, max64(64, min64(fitting, SEGMENT)));
    const int64_t grouped = M.columns / GROUP * GROUP, rest = M.columns - grouped;
    int64_t i = 0;
    combine(some_rows(M, 0, height), alpha, x, y);
    for (; i + 2 * height <= M.rows && height > 0; i += height) {
        const block done = some_rows(M, i, height), next = some_rows(M, i + height, height);
        for (int64_t j = 0; j < grouped; j += GROUP)
            overlap_group(some_columns(next, j, GROUP), x + j, alpha, y + i + height,
                          some_columns(done, j, GROUP), y + i, 1, z + j, column_of(next, j));
        combine(some_columns(next, grouped, rest), alpha, x + grouped, y + i + height);
        dots(some_columns(done, grouped, rest), 1, y + i, z + grouped);
    }
    combine(some_rows(M, i + height, M.rows - i - height), alpha, x, y + i + height);
    dots(some_rows(M, i, M.rows - i), 1, y + i, z);
}

static void dots_then_combine(block M, double alpha, const scalar *x, scalar *y, scalar *z)
{
    const int64_t first = min64(M.columns, GROUP);
    int64_t j = 0;
    dots(some_columns(M, 0, first), alpha, x, y);
    for (; j + 2 * (int64_t)GROUP <= M.columns; j += GROUP)
        overlap_group(some_columns(M, j, GROUP), y + j, 1, z, some_columns(M, j + GROUP, GROUP), x, alpha,
                      y + j + GROUP, column_of(M, j));
    dots(some_columns(M, j + first, M.columns - j - first), alpha, x, y + j + first);
    combine(some_columns(M, j, M.columns - j), 1, y + j, z);
}

INLINE void add_squares_of_group(int group, block M, int64_t j, const double *weight, scalar *sums)
{
    bool counts = !weight;
    for (int k = 0; k < group && !counts; k++)
        counts = weight[j + k] != 0;
    for (int64_t i = 0; counts && i < M.rows; i += WIDTH) {
        const int64_t left = M.rows - i;
        lanes sum = load(sums + i, left);
        UNROLLED
        for (int k = 0; k < group; k++) {
            const lanes a = everywhere(weight ? weight[j + k] : 1) * load(entry(M, i, j + k), left);
            sum = add_product(a, a, sum);
        }
        store(sums + i, left, sum);
    }
}

static void row_squares(block M, const double *weight, double *squares)
{
    LOCAL_ARRAY(scalar, sums, SEGMENT);
    for (int64_t first = 0; first < M.rows; first += SEGMENT) {
        const int64_t count = min64(SEGMENT, M.rows - first);
        zero_scalars(count, sums);
        int64_t j = 0;
        for (; j + GROUP <= M.columns; j += GROUP)
            add_squares_of_group(GROUP, some_rows(M, first, count), j, weight, sums);
        for (; j < M.columns; j++)
            add_squares_of_group(1, some_rows(M, first, count), j, weight, sums);
        for (int64_t i = 0; i < count; i++)
            squares[first + i] = real_part(sums[i]) + imaginary_part(sums[i]);
    }
}

INLINE void weighted_squares_group(int group, block M, int64_t j, const double *weight, double *squares)
{
    lanes sum[GROUP] = {{0}};
    for (int64_t i = 0; i < M.rows; i += WIDTH) {
        const lanes w = load_reals(weight + i, M.rows - i);
        UNROLLED
        for (int k = 0; k < group; k++) {
            const lanes a = w * load(entry(M, i, j + k), M.rows - i);
            sum[k] = add_product(a, a, sum[k]);
        }
    }
    UNROLLED
    for (int k = 0; k < group; k++)
        squares[j + k] = total_of_doubles(sum[k]);
}

static void column_squares(block M, const double *weight, double *squares)
{
    int64_t j = 0;
    for (; weight && j + GROUP <= M.columns; j += GROUP)
        weighted_squares_group(GROUP, M, j, weight, squares);
    for (; weight && j < M.columns; j++)
        weighted_squares_group(1, M, j, weight, squares);
    for (; j < M.columns; j++)
        squares[j] = real_part(dot(M.rows, column_of(M, j), column_of(M, j)));
}

static void scatter_rows(block M, const int32_t *targets, scalar *strip)
{
    enum { BATCH = 64 };
    static const double sign[2] = {1, -1};
    _Alignas(64) scalar rows[BATCH][STRIP] = {{0}};
    for (int64_t first = 0; first < M.rows; first += BATCH) {
        const int64_t count = min64(BATCH, M.rows - first);
        for (int64_t j = 0; j < M.columns; j++)
            for (int64_t i = 0; i < count; i++)
                rows[i][j] = *entry(M, first + i, j);
        for (int64_t i = 0; i < count; i++) {
            UNROLLED
            for (int k = 0; k < SKETCH_SPREAD; k++) {
                const int32_t target = targets[(first + i) * SKETCH_SPREAD + k];
                scalar *to = strip + (int64_t)(target >> 1) * STRIP;
                UNROLLED
                for (int64_t j = 0; j < STRIP; j += WIDTH)
                    store(to + j, WIDTH,
                          add_product(everywhere(sign[target & 1]), load(rows[i] + j, WIDTH),
                                      load(to + j, WIDTH)));
            }
        }
    }
}

INLINE void gather_combine_rows(int group, block M, int64_t i, int64_t count, const int32_t *index,
                                const scalar *weight, scalar *y)
{
    const int64_t left = group == 1 ? M.rows - i : WIDTH;
    lanes sum[8] = {{0}};
    for (int64_t k = 0; k < count; k++) {
        const multiplier f = times_scalar(weight[k]);
        UNROLLED
        for (int g = 0; g < group; g++)
            sum[g] = multiply_add(f, load(entry(M, i + g * WIDTH, index[k]), left), sum[g]);
    }
    UNROLLED
    for (int g = 0; g < group; g++)
        store(y + i + g * WIDTH, left, sum[g]);
}

static void gather_combine(block M, int64_t count, const int32_t *index, const scalar *weight, scalar *y)
{
    int64_t i = 0;
    for (; i + 8 * WIDTH <= M.rows; i += 8 * WIDTH)
        gather_combine_rows(8, M, i, count, index, weight, y);
    for (; i + 3 * WIDTH <= M.rows; i += 3 * WIDTH)
        gather_combine_rows(3, M, i, count, index, weight, y);
    for (; i < M.rows; i += WIDTH)
        gather_combine_rows(1, M, i, count, index, weight, y);
}

static void gather_dots(block M, int64_t count, const int32_t *index, const scalar *x, scalar *y)
{
    int64_t k = 0;
    for (; k + 4 <= count; k += 4) {
        lanes sum[4] = {{0}};
        for (int64_t i = 0; i < M.rows; i += WIDTH) {
            const int64_t left = M.rows - i;
            const multiplier f = times_each_conjugate(load(x + i, left));
            UNROLLED
            for (int g = 0; g < 4; g++)
                sum[g] = multiply_add(f, load(entry(M, i, index[k + g]), left), sum[g]);
        }
        for (int g = 0; g < 4; g++)
            y[k + g] = conjugate(total(sum[g]));
    }
    for (; k < count; k++)
        y[k] = dot(M.rows, column_of(M, index[k]), x);
}

/* Scalars on the side of a tile whose columns each fill four doubles. */
enum { SIDE = 4 / DOUBLES_PER_SCALAR };

/* One such tile, through registers. */
INLINE void transpose_tile(block from, block to, int64_t i, int64_t j)
{
    typedef double quad __attribute__((vector_size(32)));
    quad in[4], mixed[4];
    UNROLLED
    for (int k = 0; k < SIDE; k++)
        memcpy(&in[k], entry(from, j, i + k), sizeof(quad));
    UNROLLED
    for (int k = 0; k < SIDE; k += 2) {
        mixed[k] = IS_COMPLEX ? in[k] * (quad){1, -1, 1, -1} : SHUFFLE(in[k], in[k + 1], 0, 4, 2, 6);
        mixed[k + 1] = IS_COMPLEX ? in[k + 1] * (quad){1, -1, 1, -1} : SHUFFLE(in[k], in[k + 1], 1, 5, 3, 7);
    }
    UNROLLED
    for (int k = 0; k < SIDE / 2; k++) {
        const quad low = SHUFFLE(mixed[k], mixed[k + SIDE / 2], 0, 1, 4, 5),
                   high = SHUFFLE(mixed[k], mixed[k + SIDE / 2], 2, 3, 6, 7);
        memcpy(entry(to, i, j + k), &low, sizeof low);
        memcpy(entry(to, i, j + k + SIDE / 2), &high, sizeof high);
    }
}

static void transpose(block from, block to)
{
    enum { BAND = 16 };
    const int64_t tiled_rows = to.rows / SIDE * SIDE;
    for (int64_t first = 0; first < to.columns; first += BAND) {
        const int64_t end = min64(first + BAND, to.columns), tiled_end = end / SIDE * SIDE;
        for (int64_t i = 0; i < tiled_rows; i += SIDE)
            for (int64_t j = first; j < tiled_end; j += SIDE)
                transpose_tile(from, to, i, j);
        for (int64_t j = tiled_end; j < end; j++)
            for (int64_t i = 0; i < tiled_rows; i++)
                *entry(to, i, j) = conjugate(*entry(from, j, i));
        for (int64_t i = tiled_rows; i < to.rows; i++)
            for (int64_t j = first; j < end; j++)
                *entry(to, i, j) = conjugate(*entry(from, j, i));
    }
}

/* Rows of X lie across the lanes, so each step is a product of vectors with one entry of T. */
static void solve_small_triangle(block T, bool upper, bool unit, bool adjoint, block X)
{
    enum { VECTORS = 4, ACROSS = VECTORS * LANE_DOUBLES / DOUBLES_PER_SCALAR };
    _Alignas(64) scalar rows[SMALL_TRIANGLE * ACROSS] = {0}, inverse[SMALL_TRIANGLE];
    const int64_t n = T.columns, down = adjoint ? T.stride : 1, across = adjoint ? 1 : T.stride;
    const bool forward = upper == adjoint;
    for (int64_t i = 0; i < n; i++)
        inverse[i] = unit ? 1 : 1 / (adjoint ? conjugate(*entry(T, i, i)) : *entry(T, i, i));
    for (int64_t first = 0; first < X.columns; first += ACROSS) {
        const block piece = some_columns(X, first, min64(ACROSS, X.columns - first)),
                    turned = {rows, piece.columns, n, ACROSS};
        transpose(piece, turned); /* which conjugates, so the entries of op(T) are conjugated too */
        for (int64_t done = 0; done < n; done++) {
            const int64_t i = forward ? done : n - 1 - done;
            lanes sum[VECTORS];
            UNROLLED
            for (int v = 0; v < VECTORS; v++)
                sum[v] = load(column_of(turned, i) + v * WIDTH, WIDTH);
            for (int64_t k = 0; k < done; k++) {
                const int64_t j = forward ? k : n - 1 - k;
                const scalar t = T.at[i * down + j * across];
                const multiplier f = times_scalar(adjoint ? -t : -conjugate(t));
                UNROLLED
                for (int v = 0; v < VECTORS; v++)
                    sum[v] = multiply_add(f, load(column_of(turned, j) + v * WIDTH, WIDTH), sum[v]);
            }
            UNROLLED
            for (int v = 0; v < VECTORS; v++)
                store(column_of(turned, i) + v * WIDTH, WIDTH,
                      multiply(times_scalar(conjugate(inverse[i])), sum[v]));
        }
        transpose(turned, piece);
    }
}

const dense_kernel_table THIS_ISA(dense_kernels) = {
    .dot = dot,
    .largest = largest,
    .linear = linear,
    .weigh = weigh,
    .descend = descend,
    .advance = advance,
    .combine = combine,
    .dots = dots,
    .combine_then_dots = combine_then_dots,
    .dots_then_combine = dots_then_combine,
    .gram = gram,
    .cross_gram = cross_gram,
    .invert_factor = invert_factor,
    .reflect = reflect,
    .reflect_leaf = reflect_leaf,
    .reflect_rows = reflect_rows,
    .row_squares = row_squares,
    .column_squares = column_squares,
    .solve_small_triangle = solve_small_triangle,
    .combine_twofold = combine_twofold,
    .dots_twofold = dots_twofold,
    .scatter_rows = scatter_rows,
    .gather_combine = gather_combine,
    .gather_dots = gather_dots,
    .four_dots = four_dots,
    .two_weighted_dots = two_weighted_dots,
    .two_updates = two_updates,
    .transpose = transpose,
};
