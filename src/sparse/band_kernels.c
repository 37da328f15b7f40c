/* Banded factors and solves on one thread, compiled for each instruction set. */
#include "core/lanes.h"
#include "sparse/band.h"

INLINE int64_t first_column(band_rows rows, int64_t next)
{
    return rows.T->index[rows.T->start[rows.band->order[next]]];
}

/* x = that row, from its first column on, with zeros past the width. Returns those columns. */
INLINE range spread_row(band_rows rows, int64_t next, scalar *x)
{
    const csr T = *rows.T;
    const int32_t i = rows.band->order[next];
    const int64_t first = T.index[T.start[i]], last = T.index[T.start[i + 1] - 1];
    for (int64_t k = 0; k < rows.band->width + WIDTH; k += WIDTH)
        store(x + k, WIDTH, everywhere(0));
    for (int32_t k = T.start[i]; k < T.start[i + 1]; k++)
        x[rows.is_mirrored ? last - T.index[k] : T.index[k] - first] =
            scale_at(rows.scale, T.index[k]) * T.value[k];
    return rows.is_mirrored ? (range){T.columns - 1 - last, T.columns - first} : (range){first, last + 1};
}

/* Adds weight xᴴx to the rows of R from `first` on. Zeros follow x, so that whole vectors can be stored: a
 * load waits long for a masked store. */
INLINE void add_outer(block R, int64_t first, double weight, int64_t length, const scalar *x)
{
    for (int64_t q = 0; q < length && R.rows >= PADDED_BAND; q += WIDTH) {
        scalar *u = entry(R, q, first);
        for (int64_t k = 0; k < length - q; k++, u += R.stride)
            store(
                u, WIDTH,
                multiply_add(times_scalar(weight * conjugate(x[k])), load(x + k + q, WIDTH), load(u, WIDTH)));
    }
    for (int64_t k = 0; k < length && R.rows < PADDED_BAND; k++)
        for (int64_t q = k; q < length; q++)
            *entry(R, q - k, first + k) += weight * conjugate(x[k]) * x[q];
}

/* Rows are added just ahead of the elimination, which so makes one pass over R. */
static bool cholesky(band_rows rows, block R, range columns)
{
    _Alignas(64) scalar x[WIDEST_BAND + 2 * LANE_DOUBLES];
    int64_t end = min64(R.columns, columns.begin + R.rows);
    for (int64_t j = columns.begin; j < R.columns; j++) {
        while (rows.chosen.begin < rows.chosen.end &&
               (rows.is_mirrored ? first_column(rows, rows.chosen.end - 1) + R.rows >= rows.T->columns - j
                                 : first_column(rows, rows.chosen.begin) <= j)) {
            const range own = spread_row(rows, rows.is_mirrored ? --rows.chosen.end : rows.chosen.begin++, x);
            add_outer(R, own.begin, 1, own.end - own.begin, x);
            end = max64(end, own.end);
        }
        if (j >= columns.end)
            continue;
        end = max64(end, j + 1);
        const int64_t length = min64(end - j, R.rows) - 1;
        scalar *u = column_of(R, j);
        if (!(real_part(u[0]) > 0))
            return false;
        const double inverse = 1 / real_part(u[0]);
        if (R.rows < PADDED_BAND) {
            add_outer(R, j + 1, -inverse, length, u + 1);
            for (int64_t k = 1; k <= length; k++)
                u[k] *= inverse;
            continue;
        }
        for (int64_t k = 0; k < R.stride; k += WIDTH) {
            store(x + k, WIDTH, load(u + k, WIDTH));
            store(u + k, WIDTH, inverse * load(u + k, WIDTH));
        }
        store(x + R.stride, WIDTH, everywhere(0));
        u[0] = x[0];
        add_outer(R, j + 1, -inverse, length, x + 1);
    }
    return true;
}

/* (u, x) = (c u + s x, x - lead u) */
INLINE void rotate(int64_t n, double c, scalar s, scalar lead, scalar *restrict u, scalar *restrict x)
{
    if (n < PADDED_BAND) {
        for (int64_t k = 0; k < n; k++) {
            const scalar was = u[k];
            u[k] = c * was + s * x[k];
            x[k] -= lead * was;
        }
        return;
    }
    for (int64_t k = 0; k < n; k += WIDTH) {
        const lanes of_u = load(u + k, n - k), of_x = load(x + k, n - k);
        store(u + k, n - k, multiply_add(times_scalar(s), of_x, c * of_u));
        store(x + k, n - k, multiply_add(times_scalar(-lead), of_u, of_x));
    }
}

/* Gentleman, "Least squares computations by Givens transformations without square roots", 1973. */
static void qr(band_rows rows, block R)
{
    _Alignas(64) scalar x[WIDEST_BAND + 2 * LANE_DOUBLES] = {0};
    int64_t end = 0;
    for (int64_t next = rows.chosen.begin; next < rows.chosen.end; next++) {
        const range own = spread_row(rows, next, x);
        const int64_t first = own.begin;
        double weight = 1;
        end = max64(end, own.end);
        for (int64_t j = first; j < end && weight > 0; j++) {
            scalar *u = column_of(R, j);
            const scalar lead = x[j - first];
            const double before = real_part(u[0]), after = before + weight * squared(lead);
            if (!(after >= DBL_MIN))
                continue;
            const double inverse = 1 / after;
            rotate(end - j - 1, before * inverse, weight * inverse * conjugate(lead), lead, u + 1,
                   x + j - first + 1);
            u[0] = after;
            weight *= before * inverse;
        }
    }
}

/* Σ u[k * along] x[k * step] for k from 1 to `count`, with u conjugated if asked. The first term has the
 * entry that has just been found, so it is added last. */
INLINE scalar sum_terms(int64_t count, const scalar *u, int64_t along, bool conjugated, const scalar *x,
                        int64_t step)
{
    scalar sums[4] = {0};
    int64_t k = count;
    for (; k > 4; k -= 4)
        UNROLLED for (int64_t q = 0; q < 4; q++) sums[q] +=
            (conjugated ? conjugate(u[(k - q) * along]) : u[(k - q) * along]) * x[(k - q) * step];
    scalar sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (; k > 0; k--)
        sum += (conjugated ? conjugate(u[k * along]) : u[k * along]) * x[k * step];
    return sum;
}

static void forward(block R, range columns, scalar *x, int64_t step)
{
    for (int64_t j = columns.begin; j < columns.end; j++)
        x[j * step] -=
            sum_terms(min64(R.rows - 1, j), column_of(R, j), 1 - R.stride, true, x + j * step, -step);
}

static void backward(block R, range columns, scalar *x, int64_t step)
{
    for (int64_t j = columns.end - 1; j >= columns.begin; j--)
        x[j * step] =
            x[j * step] / real_part(*column_of(R, j)) -
            sum_terms(min64(R.rows, R.columns - j) - 1, column_of(R, j), 1, false, x + j * step, step);
}

const band_kernel_table THIS_ISA(band_kernels) = {cholesky, qr, forward, backward};
