#include "sparse/kernels.h"

#include "core/lanes.h"
#include "core/twofold.h"

/* Entries ahead that a row asks for: short rows hide the stream from the hardware's prefetcher. */
enum { PREFETCH = 256 };

INLINE scalar plus_product(scalar sum, scalar a, scalar b)
{
#if LANE_DOUBLES > 2 && !defined(KRYLSQ_COMPLEX)
    return __builtin_fma(a, b, sum);
#else
    return sum + a * b;
#endif
}

INLINE void prefetch(const void *array, size_t bytes_on)
{
    __builtin_prefetch((const void *)((uintptr_t)array + bytes_on)); /* NOLINT: it may lie past the end */
}

/* Σ value[k] x[position(k) + shift], where positions are 32-bit indices or 16-bit offsets. */
INLINE scalar row_dot(bool is_short, const stored_rows *A, int64_t k, int64_t end, const scalar *x,
                      int64_t shift)
{
    const scalar *value = A->M.value;
    const int32_t *index = A->M.index;
    const int16_t *offset = A->offset;
    scalar even = 0, odd = 0;
    prefetch(value, (size_t)(k + PREFETCH) * sizeof *value);
    if (is_short)
        prefetch(offset, (size_t)(k + PREFETCH) * sizeof *offset);
    else
        prefetch(index, (size_t)(k + PREFETCH) * sizeof *index);
    for (; k + 2 <= end; k += 2) {
        even = plus_product(even, value[k], x[(is_short ? offset[k] : index[k]) + shift]);
        odd = plus_product(odd, value[k + 1], x[(is_short ? offset[k + 1] : index[k + 1]) + shift]);
    }
    if (k < end)
        even = plus_product(even, value[k], x[(is_short ? offset[k] : index[k]) + shift]);
    return even + odd;
}

INLINE void row_scatter(const stored_rows *A, int64_t k, int64_t end, scalar factor, scalar *restrict z,
                        int64_t shift)
{
    _Pragma("GCC unroll 2") for (; k < end; k++) z[A->M.index[k] + shift] =
        plus_product(z[A->M.index[k] + shift], conjugate(A->M.value[k]), factor);
}

INLINE scalar finish_row(row_product product, int64_t i, scalar sum)
{
    return product.y[i] =
               product.beta == 0 ? product.alpha * sum : product.alpha * sum + product.beta * product.y[i];
}

/* `base` and `is_short` are constants where this is inlined. */
INLINE scalar gather_rows(int64_t base, bool is_short, stored_rows A, range rows, row_product product,
                          scalar *z)
{
    scalar dot = 0;
    for (int64_t i = rows.begin; i < rows.end; i++) {
        const int64_t begin = A.M.start[i] - base, end = A.M.start[i + 1] - base;
        const scalar y = finish_row(
            product, i,
            row_dot(is_short, &A, begin, end, is_short ? product.x + i : product.x, is_short ? 0 : -base));
        if (z)
            row_scatter(&A, begin, end, y, z, -base);
        else if (product.wants_dot)
            dot = plus_product(dot, conjugate(product.x[i]), y);
    }
    return dot;
}

static scalar gather(const stored_rows *A, range rows, row_product product)
{
    if (A->offset)
        return gather_rows(A->base, true, *A, rows, product, NULL);
    return A->base ? gather_rows(1, false, *A, rows, product, NULL)
                   : gather_rows(0, false, *A, rows, product, NULL);
}

__attribute__((nonnull)) static void gather_scatter(const stored_rows *A, range rows, row_product product,
                                                    scalar *z)
{
    if (A->base)
        gather_rows(1, false, *A, rows, product, z);
    else
        gather_rows(0, false, *A, rows, product, z);
}

static void scatter(const stored_rows *A, range rows, double alpha, const scalar *y, scalar *z)
{
    const stored_rows local = *A;
    for (int64_t i = rows.begin; i < rows.end; i++)
        row_scatter(&local, local.M.start[i] - local.base, local.M.start[i + 1] - local.base, alpha * y[i], z,
                    -local.base);
}

/* Row i of A x, for a row near either end, where some diagonals leave the matrix. */
static scalar edge_row(const diagonals *A, int64_t i, const scalar *x)
{
    scalar sum = 0;
    for (int64_t d = 0; d < A->values.columns; d++) {
        const int64_t ahead = i + A->offset[d], behind = i - A->offset[d];
        if (ahead >= 0 && ahead < A->values.rows)
            sum += *entry(A->values, i, d) * x[ahead];
        if (A->hermitian && behind >= 0 && behind < i)
            sum += conjugate(*entry(A->values, behind, d)) * x[behind];
    }
    return sum;
}

static scalar edge_rows(const diagonals *A, range rows, row_product product)
{
    scalar dot = 0;
    for (int64_t i = rows.begin; i < rows.end; i++)
        dot += conjugate(product.x[i]) * finish_row(product, i, edge_row(A, i, product.x));
    return dot;
}

static scalar gather_diagonals(const diagonals *A, range rows, row_product product)
{
    const int64_t begin = min64(rows.end, max64(rows.begin, A->reach));
    const int64_t end = max64(begin, min64(rows.end, A->values.rows - A->reach));
    const diagonals D = *A;
    lanes dot = {0};
    for (int64_t i = begin; i < end; i += WIDTH) {
        const int64_t left = end - i;
        lanes sum = {0};
        for (int64_t d = 0; d < D.values.columns; d++) {
            const int64_t offset = D.offset[d];
            sum = multiply_add(times_each(load(entry(D.values, i, d), left)),
                               load(product.x + i + offset, left), sum);
            if (D.hermitian && offset > 0)
                sum = multiply_add(times_each_conjugate(load(entry(D.values, i - offset, d), left)),
                                   load(product.x + i - offset, left), sum);
        }
        sum *= everywhere(product.alpha);
        if (product.beta != 0)
            sum = add_product(everywhere(product.beta), load(product.y + i, left), sum);
        store(product.y + i, left, sum);
        dot = multiply_add(times_each_conjugate(load(product.x + i, left)), sum, dot);
    }
    return edge_rows(A, (range){rows.begin, begin}, product) + total(dot) +
           edge_rows(A, (range){end, rows.end}, product);
}

static void add_twofold(const stored_rows *A, range rows, bool adjoint, const scalar *x, const scalar *x_low,
                        scalar *y, scalar *y_low)
{
    const csr M = A->M;
    const int64_t base = A->base;
    for (int64_t i = rows.begin; i < rows.end && !adjoint; i++) {
        scalar high = y[i], low = y_low[i];
        for (int64_t k = M.start[i] - base; k < M.start[i + 1] - base; k++) {
            scalar error = x_low ? M.value[k] * x_low[M.index[k] - base] : 0;
            twofold_add_product(M.value[k], x[M.index[k] - base], &high, &error);
            low += error;
        }
        y[i] = high;
        y_low[i] = low;
    }
    for (int64_t i = rows.begin; i < rows.end && adjoint; i++) {
        const scalar factor = x[i], factor_low = x_low ? x_low[i] : 0;
        for (int64_t k = M.start[i] - base; k < M.start[i + 1] - base; k++) {
            const int64_t j = M.index[k] - base;
            scalar high = y[j], error = conjugate(M.value[k]) * factor_low;
            twofold_add_product(conjugate(M.value[k]), factor, &high, &error);
            y[j] = high;
            y_low[j] += error;
        }
    }
}

/* The entry nearest the diagonal comes last, as it alone waits for the row before. */
static void substitute(const csr *T, range rows, bool backward, const scalar *weight, const scalar *v,
                       scalar *z)
{
    const csr M = *T;
    for (int64_t i = rows.begin; i < rows.end && !backward; i++) {
        scalar sum = weight ? weight[i] * v[i] : v[i];
        for (int64_t k = M.start[i]; k < M.start[i + 1]; k++)
            sum = plus_product(sum, -M.value[k], z[M.index[k]]);
        z[i] = sum;
    }
    for (int64_t i = rows.end - 1; i >= rows.begin && backward; i--) {
        scalar sum = weight ? weight[i] * v[i] : v[i];
        for (int64_t k = M.start[i + 1] - 1; k >= M.start[i]; k--)
            sum = plus_product(sum, -M.value[k], z[M.index[k]]);
        z[i] = sum;
    }
}

/* Diagonals at least TILE away do not couple the rows of a tile, so they go by vectors; the nearer ones
 * follow row by row, the first of them through a register. */
enum { TILE = 16 };

/* A padding zero may face an entry of z that is not yet written, and could hold a NaN. */
INLINE lanes unless_padding(multiplier f, lanes z)
{
    typedef int64_t words __attribute__((vector_size(sizeof(lanes))));
    return (lanes)((words)z & (words)((f.re != 0) | (f.im != 0)));
}

INLINE void substitute_tile(int64_t step, const diagonals *T, int64_t first, int64_t count, bool inside,
                            const scalar *weight, const scalar *v, scalar *z)
{
    _Alignas(64) scalar sums[TILE];
    const int64_t n = T->values.rows, all = T->values.columns;
    int64_t near = 0; /* offsets are sorted by size */
    while (near < all && (!inside || -step * T->offset[near] < TILE))
        near++;
    for (int64_t i = 0; i < count; i += WIDTH) {
        lanes sum = load(v + first + i, count - i);
        if (weight)
            sum = multiply(times_each(load(weight + first + i, count - i)), sum);
        for (int64_t d = near; d < all; d++) {
            const multiplier f = times_each(-load(entry(T->values, first + i, d), count - i));
            sum = multiply_add(f, unless_padding(f, load(z + first + i + T->offset[d], count - i)), sum);
        }
        store(sums + i, WIDTH, sum);
    }
    const int64_t start = step > 0 ? first : first + count - 1;
    if (inside && near == 1 && T->offset[0] == -step) {
        scalar previous = z[start - step];
        UNROLLED
        for (int64_t i = start, done = 0; done < count; i += step, done++)
            z[i] = previous = plus_product(sums[i - first], -T->values.at[i], previous);
        return;
    }
    for (int64_t i = start, done = 0; done < count; i += step, done++) {
        scalar sum = sums[i - first];
        for (int64_t d = near - 1; d >= 0; d--)
            if (i + T->offset[d] >= 0 && i + T->offset[d] < n && *entry(T->values, i, d) != 0)
                sum = plus_product(sum, -*entry(T->values, i, d), z[i + T->offset[d]]);
        z[i] = sum;
    }
}

static void substitute_diagonals(const diagonals *T, range rows, bool backward, const scalar *weight,
                                 const scalar *v, scalar *z)
{
    const diagonals D = *T;
    for (int64_t done = 0; done < rows.end - rows.begin; done += TILE) {
        const int64_t count = min64(TILE, rows.end - rows.begin - done);
        const int64_t first = backward ? rows.end - done - count : rows.begin + done;
        const bool inside = done > 0 && count == TILE &&
                            (backward ? first + TILE + D.reach <= D.values.rows : first >= D.reach);
        if (!inside)
            substitute_tile(backward ? -1 : 1, &D, first, count, false, weight, v, z);
        else if (backward)
            substitute_tile(-1, &D, first, TILE, true, weight, v, z);
        else
            substitute_tile(1, &D, first, TILE, true, weight, v, z);
    }
}

const sparse_kernel_table THIS_ISA(sparse_kernels) = {
    .gather = gather,
    .gather_diagonals = gather_diagonals,
    .scatter = scatter,
    .gather_scatter = gather_scatter,
    .add_twofold = add_twofold,
    .substitute = substitute,
    .substitute_diagonals = substitute_diagonals,
};
