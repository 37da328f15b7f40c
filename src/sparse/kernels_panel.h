/* The kernels on one panel of a supernodal factor; part of kernels.c. Row i of a panel is step rows[i]. */
#ifndef KRYLSQ_SPARSE_KERNELS_PANEL_H
#define KRYLSQ_SPARSE_KERNELS_PANEL_H

#include "core/lanes.h"

static void forward_narrow(block panel, const int32_t *rows, scalar *x)
{
    scalar *own = x + rows[0];
    for (int64_t j = 0; j < panel.columns; j++) {
        const scalar *column = column_of(panel, j), value = own[j] *= 1 / real_part(column[j]);
        for (int64_t i = j + 1; i < panel.columns; i++)
            own[i] -= column[i] * value;
    }
    for (int64_t i = panel.columns; i < panel.rows; i += WIDTH) {
        const int64_t left = min64(WIDTH, panel.rows - i);
        lanes sum = {0};
        for (int64_t j = 0; j < panel.columns; j++)
            sum = multiply_add(times_scalar(own[j]), load(entry(panel, i, j), left), sum);
        scalar terms[LANE_DOUBLES];
        store(terms, WIDTH, sum);
        for (int64_t k = 0; k < left; k++)
            x[rows[i + k]] -= terms[k];
    }
}

INLINE void gather_below(int group, block panel, int64_t j, const int32_t *rows, scalar *x)
{
    scalar sum[4] = {0};
    for (int64_t i = panel.rows - 1; i >= panel.columns; i--) {
        const scalar value = x[rows[i]];
        UNROLLED
        for (int k = 0; k < group; k++)
            sum[k] += conjugate(*entry(panel, i, j + k)) * value;
    }
    UNROLLED
    for (int k = 0; k < group; k++)
        x[rows[0] + j + k] -= sum[k];
}

static void backward_narrow(block panel, const int32_t *rows, scalar *x)
{
    scalar *own = x + rows[0];
    int64_t j = 0;
    for (; j + 3 <= panel.columns; j += 3)
        gather_below(3, panel, j, rows, x);
    for (; j < panel.columns; j++)
        gather_below(1, panel, j, rows, x);
    for (j = panel.columns - 1; j >= 0; j--) {
        const scalar *column = column_of(panel, j);
        scalar sum = own[j];
        for (int64_t i = panel.columns - 1; i > j; i--)
            sum -= conjugate(column[i]) * own[i];
        own[j] = sum * (1 / real_part(column[j]));
    }
}

enum { LANE_GROUP = 8 };

INLINE void forward_group(int group, block panel, int64_t j, const int32_t *rows, scalar *x)
{
    lanes own[LANE_GROUP];
    UNROLLED
    for (int k = 0; k < group; k++) {
        own[k] = load(x + rows[j + k] * WIDTH, WIDTH);
        UNROLLED
        for (int before = 0; before < k; before++)
            own[k] = multiply_add(times_scalar(-*entry(panel, j + k, j + before)), own[before], own[k]);
        own[k] *= everywhere(1 / real_part(*entry(panel, j + k, j + k)));
        store(x + rows[j + k] * WIDTH, WIDTH, own[k]);
    }
    for (int64_t i = j + group; i < panel.rows; i++) {
        lanes sum = {0};
        UNROLLED
        for (int k = 0; k < group; k++)
            sum = multiply_add(times_scalar(*entry(panel, i, j + k)), own[k], sum);
        store(x + rows[i] * WIDTH, WIDTH, load(x + rows[i] * WIDTH, WIDTH) - sum);
    }
}

static void forward_lanes(block panel, const int32_t *rows, scalar *x)
{
    int64_t j = 0;
    for (; j + LANE_GROUP <= panel.columns; j += LANE_GROUP)
        forward_group(LANE_GROUP, panel, j, rows, x);
    for (; j + 3 <= panel.columns; j += 3)
        forward_group(3, panel, j, rows, x);
    for (; j < panel.columns; j++)
        forward_group(1, panel, j, rows, x);
}

INLINE void backward_group(int group, block panel, int64_t j, const int32_t *rows, scalar *x)
{
    lanes sum[LANE_GROUP] = {{0}};
    for (int64_t i = j + group; i < panel.rows; i++) {
        const lanes value = load(x + rows[i] * WIDTH, WIDTH);
        UNROLLED
        for (int k = 0; k < group; k++)
            sum[k] = multiply_add(times_scalar(conjugate(*entry(panel, i, j + k))), value, sum[k]);
    }
    UNROLLED
    for (int k = group - 1; k >= 0; k--) {
        const lanes own = (load(x + rows[j + k] * WIDTH, WIDTH) - sum[k]) *
                          everywhere(1 / real_part(*entry(panel, j + k, j + k)));
        store(x + rows[j + k] * WIDTH, WIDTH, own);
        UNROLLED
        for (int before = 0; before < k; before++)
            sum[before] =
                multiply_add(times_scalar(conjugate(*entry(panel, j + k, j + before))), own, sum[before]);
    }
}

static void backward_lanes(block panel, const int32_t *rows, scalar *x)
{
    int64_t j = panel.columns;
    for (; j >= LANE_GROUP; j -= LANE_GROUP)
        backward_group(LANE_GROUP, panel, j - LANE_GROUP, rows, x);
    for (; j >= 3; j -= 3)
        backward_group(3, panel, j - 3, rows, x);
    for (; j >= 1; j--)
        backward_group(1, panel, j - 1, rows, x);
}

INLINE void subtract_scattered(lanes v, const int32_t *relative, int64_t left, scalar *column)
{
    if (relative[left - 1] - relative[0] == left - 1) {
        store(column + relative[0], left, load(column + relative[0], left) - v);
        return;
    }
    scalar terms[LANE_DOUBLES];
    store(terms, WIDTH, v);
    for (int64_t k = 0; k < left; k++)
        column[relative[k]] -= terms[k];
}

INLINE void subtract_outer_group(int group, block from, int64_t j, const int32_t *relative, block to)
{
    for (int64_t i = j; i < from.rows; i += WIDTH) {
        const int64_t left = min64(WIDTH, from.rows - i);
        lanes sum[LANE_GROUP] = {{0}};
        for (int64_t k = 0; k < from.columns; k++) {
            const lanes a = load(entry(from, i, k), left);
            UNROLLED
            for (int c = 0; c < group; c++)
                sum[c] = multiply_add(times_scalar(conjugate(*entry(from, j + c, k))), a, sum[c]);
        }
        UNROLLED
        for (int c = 0; c < group; c++)
            subtract_scattered(sum[c], relative + i, left, column_of(to, relative[j + c]));
    }
}

static void subtract_outer(block from, int64_t width, const int32_t *relative, block to)
{
    int64_t j = 0;
    for (; j + LANE_GROUP <= width; j += LANE_GROUP)
        subtract_outer_group(LANE_GROUP, from, j, relative, to);
    for (; j + 3 <= width; j += 3)
        subtract_outer_group(3, from, j, relative, to);
    for (; j < width; j++)
        subtract_outer_group(1, from, j, relative, to);
}

static void subtract_column(int64_t n, const scalar *x, const int32_t *relative, scalar *column)
{
    for (int64_t i = 0; i < n; i += WIDTH)
        subtract_scattered(load(x + i, n - i), relative + i, min64(WIDTH, n - i), column);
}

#endif
