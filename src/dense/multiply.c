/* A block of op(A) is packed into the second-level cache; op(B) is read in place, one number
 * at a time; and a tile of C stays in 24 registers. */
#include "dense/multiply.h"

#include "core/lanes.h"
#include "core/parallel.h"
#include "core/workspace.h"
#include "dense/kernels.h"

enum {
    TILE_VECTORS = 3,
    TILE_ROWS = TILE_VECTORS * LANE_DOUBLES,
    TILE_COLUMNS = 8,
    DEEPEST = 192,
    PACKED = 6 * TILE_ROWS * DEEPEST
};

/* Strips of TILE_ROWS rows, each by columns; the last is padded with zeros. */
static void pack(const matrix_product *p, range rows, range inner, double *packed)
{
    const int64_t depth = inner.end - inner.begin;
    for (int64_t i = rows.begin; i < rows.end && p->transposed_a; i += TILE_ROWS) {
        const block strip = {packed + (i - rows.begin) * depth, min64(TILE_ROWS, rows.end - i), depth,
                             TILE_ROWS};
        if (strip.rows < TILE_ROWS)
            zero_scalars(TILE_ROWS * depth, strip.at);
        dense_kernels_avx512.transpose(sub_block(p->A, inner.begin, i, depth, strip.rows), strip);
    }
    for (int64_t k = 0; k < depth && !p->transposed_a; k++)
        for (int64_t i = rows.begin; i < rows.end; i += TILE_ROWS) {
            double *to = packed + (i - rows.begin) * depth + k * TILE_ROWS;
            UNROLLED
            for (int64_t v = 0; v < TILE_ROWS; v += WIDTH) {
                __builtin_prefetch(
                    entry(p->A, min64(i + v, rows.end - 1), min64(inner.begin + k + 4, p->A.columns - 1)));
                store(to + v, WIDTH,
                      i + v < rows.end ? load(entry(p->A, i + v, inner.begin + k), rows.end - i - v)
                                       : everywhere(0));
            }
        }
}

/* Entry (k, j) of a panel of op(B) is at[k * down + j * across]. */
typedef struct panel {
    const double *at;
    int64_t down, across;
} panel;

/* A panel that is transposed or narrow goes through `room`. */
static panel panel_at(const matrix_product *p, range inner, int64_t j, int64_t width, double *room)
{
    if (!p->transposed_b && width == TILE_COLUMNS)
        return (panel){entry(p->B, inner.begin, j), 1, p->B.stride};
    for (int64_t k = inner.begin; k < inner.end; k++) {
        double *to = room + (k - inner.begin) * TILE_COLUMNS;
        store(to, WIDTH, p->transposed_b ? load(entry(p->B, j, k), width) : everywhere(0));
        for (int64_t c = 0; c < width && !p->transposed_b; c++)
            to[c] = *entry(p->B, k, j + c);
    }
    return (panel){room, TILE_COLUMNS, 1};
}

static void multiply_tile(int64_t depth, const double *strip, panel B, const double *next_column,
                          lanes result[TILE_COLUMNS][TILE_VECTORS])
{
    lanes sum[TILE_COLUMNS][TILE_VECTORS] = {{{0}}};
    for (int64_t k = 0; k < depth; k++) {
        lanes a[TILE_VECTORS];
        UNROLLED
        for (int v = 0; v < TILE_VECTORS; v++)
            a[v] = load(strip + k * TILE_ROWS + v * WIDTH, WIDTH);
        prefetch(next_column, 8 * ((k & ~7) + (k & 7) * B.across));
        UNROLLED
        for (int c = 0; c < TILE_COLUMNS; c++) {
            const lanes b = everywhere(B.at[k * B.down + c * B.across]);
            UNROLLED
            for (int v = 0; v < TILE_VECTORS; v++)
                sum[c][v] = fused(a[v], b, sum[c][v]);
        }
    }
    UNROLLED
    for (int c = 0; c < TILE_COLUMNS; c++) {
        UNROLLED
        for (int v = 0; v < TILE_VECTORS; v++)
            result[c][v] = sum[c][v];
    }
}

static void add_tile(const matrix_product *p, range rows, range columns, double beta,
                     lanes sum[TILE_COLUMNS][TILE_VECTORS])
{
    for (int64_t j = columns.begin; j < columns.end; j++) {
        const int64_t first = p->part == FILL_LOWER ? max64(rows.begin, j) : rows.begin,
                      end = p->part == FILL_UPPER ? min64(rows.end, j + 1) : rows.end;
        const double *from = (const double *)sum[j - columns.begin];
        for (int64_t i = first; i < end; i += WIDTH) {
            const lanes term = everywhere(p->alpha) * load(from + (i - rows.begin), end - i);
            store(entry(p->C, i, j), end - i,
                  beta == 0 ? term : fused(everywhere(beta), load(entry(p->C, i, j), end - i), term));
        }
    }
}

static void multiply_block(const matrix_product *p, range rows, range columns, range inner,
                           const double *packed)
{
    _Alignas(64) double room[DEEPEST * TILE_COLUMNS];
    lanes sum[TILE_COLUMNS][TILE_VECTORS];
    const int64_t depth = inner.end - inner.begin;
    const int64_t first = p->part == FILL_UPPER ? max64(columns.begin, rows.begin) : columns.begin,
                  end = p->part == FILL_LOWER ? min64(columns.end, rows.end) : columns.end;
    for (int64_t j = first; j < end; j += TILE_COLUMNS) {
        const range tile_columns = {j, min64(j + TILE_COLUMNS, end)};
        const panel B = panel_at(p, inner, j, tile_columns.end - j, room);
        const double *next =
            B.down == 1 && j + 2 * (int64_t)TILE_COLUMNS <= end ? B.at + TILE_COLUMNS * B.across : B.at;
        for (int64_t i = rows.begin; i < rows.end; i += TILE_ROWS) {
            const range tile_rows = {i, min64(i + TILE_ROWS, rows.end)};
            if ((p->part == FILL_UPPER && i >= tile_columns.end) ||
                (p->part == FILL_LOWER && tile_rows.end <= j))
                continue;
            for (int64_t c = j; c < tile_columns.end; c++)
                for (int64_t r = i; r < tile_rows.end; r += WIDTH)
                    __builtin_prefetch(entry(p->C, r, c));
            multiply_tile(depth, packed + (i - rows.begin) * depth, B, next, sum);
            add_tile(p, tile_rows, tile_columns, inner.begin == 0 ? p->beta : 1, sum);
        }
    }
}

/* Where the rows of a part begin, for equal shares of a rectangle or of a triangle. */
static int64_t row_boundary(const matrix_product *p, int part, int parts)
{
    const double share = (double)part / parts, height = p->part == FILL_ALL     ? share
                                                        : p->part == FILL_LOWER ? sqrt(share)
                                                                                : 1 - sqrt(1 - share);
    return part == parts ? p->C.rows
                         : min64(p->C.rows, llround(height * (double)p->C.rows / TILE_ROWS) * TILE_ROWS);
}

static void multiply_part(void *context, int part, int parts)
{
    const matrix_product *p = context;
    LOCAL_ARRAY(double, packed, PACKED);
    const int64_t inner = p->transposed_a ? p->A.rows : p->A.columns;
    const bool by_columns = p->part == FILL_ALL && p->C.columns > 4 * p->C.rows;
    const range rows = by_columns ? (range){0, p->C.rows}
                                  : (range){row_boundary(p, part, parts), row_boundary(p, part + 1, parts)};
    const range columns = by_columns ? share_of(p->C.columns, part, parts) : (range){0, p->C.columns};
    /* With few columns the time goes into reading A, which long pieces of its columns make faster. */
    const int64_t depth = min64(inner, !p->transposed_a && p->C.columns <= 128 ? DEEPEST / 3 : DEEPEST);
    const int64_t height = PACKED / depth / TILE_ROWS * TILE_ROWS;
    for (int64_t k = 0; k < inner; k += depth)
        for (int64_t i = rows.begin; i < rows.end; i += height) {
            const range block_rows = {i, min64(i + height, rows.end)},
                        block_inner = {k, min64(k + depth, inner)};
            pack(p, block_rows, block_inner, packed);
            multiply_block(p, block_rows, columns, block_inner, packed);
        }
}

void wide_multiply(const matrix_product *p)
{
    const double terms =
        (double)p->C.rows * (double)p->C.columns * (double)(p->transposed_a ? p->A.rows : p->A.columns);
    run_parts(parts_for((int64_t)fmin(terms / 8, 1e15)), multiply_part, (void *)p);
}
