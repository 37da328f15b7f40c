#include "sparse/kernels.h"

#include "core/lanes.h"
#include "core/twofold.h"
#include "sparse/kernels_panel.h"

/* Entries ahead that a row asks for: short rows hide the stream from the hardware's prefetcher. */
enum { PREFETCH = 768, FAR_PREFETCH = 3072, PAIRS_AHEAD = 64, LONG_ROW = 12 };

INLINE scalar plus_product(scalar sum, scalar a, scalar b)
{
#if LANE_DOUBLES > 2 && !defined(KRYLSQ_COMPLEX)
    return __builtin_fma(a, b, sum);
#else
    return sum + a * b;
#endif
}

/* Σ value[k] x[position(k) + shift], where positions are 32-bit indices or 16-bit offsets. */
INLINE scalar row_dot(bool is_short, const stored_rows *A, int64_t k, int64_t end, const scalar *x,
                      int64_t shift)
{
    const scalar *value = A->M.value;
    const int32_t *index = A->M.index;
    const int16_t *offset = A->offset;
    scalar even = 0, odd = 0;
    prefetch_far(value, (k + FAR_PREFETCH) * (int64_t)sizeof *value);
    prefetch_far(is_short ? (const void *)offset : index, (k + FAR_PREFETCH) * (is_short ? 2 : 4));
    if (end - k >= LONG_ROW) /* short rows overlap each other; a long one needs two chains of its own */
        for (; k + 4 <= end; k += 4) {
            prefetch(value, (k + PREFETCH) * (int64_t)sizeof *value);
            UNROLLED
            for (int64_t p = k; p < k + 4; p += 2) {
                even = plus_product(even, value[p], x[(is_short ? offset[p] : index[p]) + shift]);
                odd = plus_product(odd, value[p + 1], x[(is_short ? offset[p + 1] : index[p + 1]) + shift]);
            }
        }
    const int64_t left = end - k; /* unrolled, as a loop's own instructions would outnumber the useful ones */
    UNROLLED
    for (int64_t p = 0; p < LONG_ROW - 1; p++) {
        if (p >= left)
            break;
        even = plus_product(even, (value + k)[p], x[(is_short ? (offset + k)[p] : (index + k)[p]) + shift]);
    }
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

INLINE scalar gather_as_stored(const stored_rows *A, range rows, row_product product)
{
    if (A->offset)
        return gather_rows(A->base, true, *A, rows, product, NULL);
    return A->base ? gather_rows(1, false, *A, rows, product, NULL)
                   : gather_rows(0, false, *A, rows, product, NULL);
}

/* The plain product gets a copy with no tests in its loop. */
static scalar gather(const stored_rows *A, range rows, row_product product)
{
    if (product.alpha == 1 && product.beta == 0 && !product.wants_dot)
        return gather_as_stored(A, rows, (row_product){.alpha = 1, .x = product.x, .y = product.y});
    return gather_as_stored(A, rows, product);
}

__attribute__((nonnull)) static void gather_scatter(const stored_rows *A, range rows, row_product product,
                                                    scalar *z)
{
    if (A->base)
        gather_rows(1, false, *A, rows, product, z);
    else
        gather_rows(0, false, *A, rows, product, z);
}

static void gather_scatter_paired(const stored_rows *A, range rows, row_product product, scalar *pairs)
{
    const csr M = A->M;
    const int64_t base = A->base, entries = M.start[M.rows] - base;
    for (int64_t i = rows.begin; i < rows.end; i++) {
        const int64_t begin = M.start[i] - base, end = M.start[i + 1] - base;
        scalar sum = 0;
        prefetch_far(M.value, (begin + PREFETCH) * (int64_t)sizeof *M.value);
        prefetch_far(M.index, (begin + PREFETCH) * (int64_t)sizeof *M.index);
        const int64_t ahead = end + PAIRS_AHEAD <= entries ? PAIRS_AHEAD : 0;
        for (int64_t k = begin; k < end; k++) {
            prefetch(pairs + 2 * (M.index[k + ahead] - base), 0);
            sum = plus_product(sum, M.value[k], pairs[2 * (M.index[k] - base)]);
        }
        const scalar y = finish_row(product, i, sum);
        for (int64_t k = begin; k < end; k++) {
            scalar *z = pairs + 2 * (M.index[k] - base) + 1;
            *z = plus_product(*z, conjugate(M.value[k]), y);
        }
    }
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

/* `group` vectors of rows from i on; the last has `left` rows, or more. Adds their share of xᴴ y to dot. */
INLINE lanes diagonal_rows(int group, const diagonals *D, int64_t i, int64_t left, row_product product,
                           lanes dot)
{
    lanes sum[4] = {{0}};
    for (int64_t d = 0; d < D->values.columns; d++) {
        const int64_t offset = D->offset[d];
        const scalar *values = entry(D->values, i, d), *x = product.x + i;
        UNROLLED
        for (int64_t g = 0; g < group; g++) {
            prefetch(values + g * WIDTH, 2 * (int64_t)PREFETCH);
            sum[g] = multiply_add(times_each(load(values + g * WIDTH, left)),
                                  load(x + g * WIDTH + offset, left), sum[g]);
        }
        if (!D->hermitian || offset == 0)
            continue;
        UNROLLED
        for (int64_t g = 0; g < group; g++)
            sum[g] = multiply_add(times_each_conjugate(load(values + g * WIDTH - offset, left)),
                                  load(x + g * WIDTH - offset, left), sum[g]);
    }
    UNROLLED
    for (int64_t g = 0; g < group; g++) {
        lanes y = everywhere(product.alpha) * sum[g];
        if (product.beta != 0)
            y = add_product(everywhere(product.beta), load(product.y + i + g * WIDTH, left), y);
        prefetch(product.y + i + g * WIDTH, 2 * (int64_t)PREFETCH);
        prefetch(product.x + i + g * WIDTH + D->reach, 2 * (int64_t)PREFETCH);
        store(product.y + i + g * WIDTH, left, y);
        dot = multiply_add(times_each_conjugate(load(product.x + i + g * WIDTH, left)), y, dot);
    }
    return dot;
}

static scalar gather_diagonals(const diagonals *A, range rows, row_product product)
{
    const int64_t begin = min64(rows.end, max64(rows.begin, (A->reach + 7) / 8 * 8));
    const int64_t end = max64(begin, min64(rows.end, A->values.rows - A->reach));
    const diagonals D = *A;
    lanes dot = {0};
    int64_t i = begin;
    for (; i + 4 * WIDTH <= end; i += 4 * WIDTH)
        dot = diagonal_rows(4, &D, i, WIDTH, product, dot);
    for (; i < end; i += WIDTH)
        dot = diagonal_rows(1, &D, i, end - i, product, dot);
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

static void substitute_row(const diagonals *T, int64_t i, const scalar *weight, const scalar *v, scalar *z)
{
    scalar sum = weight ? weight[i] * v[i] : v[i];
    for (int64_t d = T->values.columns - 1; d >= 0; d--)
        if (*entry(T->values, i, d) != 0) /* padding may point outside z */
            sum = plus_product(sum, -*entry(T->values, i, d), z[i + T->offset[d]]);
    z[i] = sum;
}

/* A padding zero may face an entry of z that is not yet written, and could hold a NaN. */
INLINE lanes unless_padding(multiplier f, lanes z)
{
    typedef int64_t words __attribute__((vector_size(sizeof(lanes))));
    return (lanes)((words)z & (words)((f.re != 0) | (f.im != 0)));
}

/* A vector of rows at once. The far diagonals do not couple them. The first one gives the recurrence
 * z_i = s_i + a_i z_{i-step}, which doubling solves in log WIDTH stages. Returns the last z. */
INLINE scalar substitute_lanes(int64_t step, const diagonals *T, int64_t i, scalar previous,
                               const scalar *weight, const scalar *v, scalar *z)
{
    lanes s = load(v + i, WIDTH), a = -load(T->values.at + i, WIDTH);
    prefetch(v + i, step * PREFETCH);
    prefetch(z + i, step * PREFETCH);
    prefetch(T->values.at + i, step * PREFETCH);
    if (weight) {
        prefetch(weight + i, step * PREFETCH);
        s = multiply(times_each(load(weight + i, WIDTH)), s);
    }
    for (int64_t d = 1; d < T->values.columns; d++) {
        const multiplier f = times_each(-load(entry(T->values, i, d), WIDTH));
        prefetch(entry(T->values, i, d), step * PREFETCH);
        s = multiply_add(f, unless_padding(f, load(z + i + T->offset[d], WIDTH)), s);
    }
    UNROLLED
    for (int64_t by = DOUBLES_PER_SCALAR; by < LANE_DOUBLES; by *= 2) {
        const multiplier f = times_each(a);
        s = multiply_add(f, slide(s, step * by, everywhere(0)), s);
        a = multiply(f, slide(a, step * by, alternating(1, !IS_COMPLEX)));
    }
    s = multiply_add(times_scalar(previous), a, s);
    store(z + i, WIDTH, s);
    const int last = step > 0 ? LANE_DOUBLES - DOUBLES_PER_SCALAR : 0;
    return make_scalar(s[last], s[last + IS_COMPLEX]);
}

INLINE void substitute_along(int64_t step, const diagonals *T, range rows, const scalar *weight,
                             const scalar *v, scalar *z)
{
    const int64_t count = rows.end - rows.begin, first = step > 0 ? rows.begin : rows.end - 1;
    const bool by_lanes = T->offset[0] == -step && (T->values.columns == 1 || -step * T->offset[1] >= WIDTH);
    /* Rows go singly until every diagonal is inside the matrix, and the vectors are aligned. */
    const int64_t outside = T->reach - (step > 0 ? first : T->values.rows - 1 - first);
    int64_t done = 0;
    for (; done < count &&
           (!by_lanes || done == 0 || done < outside || (first + step * done + (step < 0)) % WIDTH != 0);
         done++)
        substitute_row(T, first + step * done, weight, v, z);
    for (scalar previous = done > 0 ? z[first + step * (done - 1)] : 0; done + WIDTH <= count; done += WIDTH)
        previous = substitute_lanes(step, T, step > 0 ? first + done : first - done - WIDTH + 1, previous,
                                    weight, v, z);
    for (; done < count; done++)
        substitute_row(T, first + step * done, weight, v, z);
}

static void substitute_diagonals(const diagonals *T, range rows, bool backward, const scalar *weight,
                                 const scalar *v, scalar *z)
{
    const diagonals D = *T;
    if (backward)
        substitute_along(-1, &D, rows, weight, v, z);
    else
        substitute_along(1, &D, rows, weight, v, z);
}

const sparse_kernel_table THIS_ISA(sparse_kernels) = {
    .gather = gather,
    .gather_diagonals = gather_diagonals,
    .scatter = scatter,
    .gather_scatter = gather_scatter,
    .gather_scatter_paired = gather_scatter_paired,
    .add_twofold = add_twofold,
    .substitute = substitute,
    .substitute_diagonals = substitute_diagonals,
    .forward_narrow = forward_narrow,
    .backward_narrow = backward_narrow,
    .forward_lanes = forward_lanes,
    .backward_lanes = backward_lanes,
    .lanes = LANE_DOUBLES / DOUBLES_PER_SCALAR,
    .subtract_outer = subtract_outer,
    .subtract_column = subtract_column,
};
