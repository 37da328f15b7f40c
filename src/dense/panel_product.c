/* op(P) is packed in slabs of a few vectors' height. A complex column p is packed as p and i p, which the
 * real and imaginary parts of B multiply, so one real loop serves both types (Van Zee, "Implementing
 * high-performance complex matrix multiplication via the 1m method", 2020). */
#include "dense/panel_product.h"

#include "core/lanes.h"
#include "core/workspace.h"
#include "dense/kernels.h"

/* With STRIP_COLUMNS, as many sums as leave registers for the factors. */
enum { VECTORS = LANE_DOUBLES == 8 ? 4 : 2, SLAB = VECTORS * LANE_DOUBLES / DOUBLES_PER_SCALAR };

static int vectors_for(int64_t rows)
{
    return (int)min64(VECTORS, (rows + WIDTH - 1) / WIDTH);
}

static void pack_slab(block P, bool adjoint, int64_t first, int64_t rows, scalar *slab)
{
    const int64_t depth = adjoint ? P.rows : P.columns, height = vectors_for(rows) * WIDTH,
                  step = height * DOUBLES_PER_SCALAR;
    for (int64_t k = 0; adjoint && rows < height && k < depth; k++)
        store(slab + k * step + height - WIDTH, WIDTH, everywhere(0));
    if (adjoint)
        THIS_ISA(dense_kernels).transpose(some_columns(P, first, rows), (block){slab, rows, depth, step});
    for (int64_t k = 0; (!adjoint || IS_COMPLEX) && k < depth; k++)
        for (int64_t i = 0; i < height; i += WIDTH) {
            scalar *to = slab + k * step + i;
            const lanes p = adjoint ? load(to, WIDTH) : load(entry(P, first + i, k), rows - i);
            store(to, WIDTH, p);
            if (IS_COMPLEX)
                store(to + height, WIDTH, swap_pairs(p) * alternating(-1, 1));
        }
}

/* C += slab B, for a C of at most `vectors` by `across`. A narrower B repeats its last column. With
 * `looks_ahead`, the next strip of B is requested meanwhile. */
INLINE void add_tile(int vectors, int across, bool looks_ahead, const scalar *slab, block B, block C)
{
    const double *column[STRIP_COLUMNS];
    lanes sum[STRIP_COLUMNS][VECTORS];
    UNROLLED
    for (int c = 0; c < across; c++) {
        column[c] = (const double *)column_of(B, min64(c, B.columns - 1));
        UNROLLED
        for (int v = 0; v < vectors; v++) {
            sum[c][v] = everywhere(0);
            prefetch(C.at, (c * C.stride + v * WIDTH) * (int64_t)sizeof(scalar));
        }
    }
    for (int64_t k = 0; k < B.rows * DOUBLES_PER_SCALAR; k++, slab += vectors * WIDTH) {
        lanes p[VECTORS];
        UNROLLED
        for (int v = 0; v < vectors; v++)
            p[v] = load(slab + v * WIDTH, WIDTH);
        if (looks_ahead)
            prefetch_far(column[0], (STRIP_COLUMNS + (k & 7)) * B.stride * (int64_t)sizeof(scalar) + 8 * k);
        UNROLLED
        for (int c = 0; c < across; c++) {
            const lanes b = everywhere(column[c][k]);
            UNROLLED
            for (int v = 0; v < vectors; v++)
                sum[c][v] = add_product(p[v], b, sum[c][v]);
        }
    }
    UNROLLED
    for (int c = 0; c < across; c++) {
        if (c == C.columns)
            break;
        UNROLLED
        for (int v = 0; v < vectors; v++) {
            const int64_t left = v + 1 < vectors ? WIDTH : C.rows - v * WIDTH;
            scalar *to = entry(C, v * WIDTH, c);
            store(to, left, load(to, left) + sum[c][v]);
        }
    }
}

INLINE void add_strip(int across, const scalar *packed, block B, block C)
{
    for (int64_t i = 0; i < C.rows; i += SLAB) {
        const scalar *slab = packed + i * B.rows * DOUBLES_PER_SCALAR;
        const block tile = {entry(C, i, 0), min64(SLAB, C.rows - i), C.columns, C.stride};
        const int vectors = vectors_for(tile.rows);
        if (vectors == VECTORS && (LANE_DOUBLES == 8 || (i == 0 && B.rows > PANEL_WIDTH)))
            add_tile(VECTORS, across, true, slab, B, tile);
        else if (vectors == VECTORS)
            add_tile(VECTORS, across, false, slab, B, tile);
        else if (vectors == 1)
            add_tile(1, across, false, slab, B, tile);
        else if (vectors == 2)
            add_tile(2, across, false, slab, B, tile);
        else
            add_tile(VECTORS - 1, across, false, slab, B, tile);
    }
}

static void add_piece(block P, bool adjoint, block B, block C)
{
    LOCAL_ARRAY(scalar, packed, PANEL_WIDTH * PANEL_HEIGHT * DOUBLES_PER_SCALAR);
    for (int64_t i = 0; i < C.rows; i += SLAB)
        pack_slab(P, adjoint, i, min64(SLAB, C.rows - i), packed + i * B.rows * DOUBLES_PER_SCALAR);
    for (int64_t j = 0; j < C.columns; j += STRIP_COLUMNS) {
        const int64_t width = min64(STRIP_COLUMNS, C.columns - j);
        if (width > 2)
            add_strip(STRIP_COLUMNS, packed, some_columns(B, j, width), some_columns(C, j, width));
        else
            add_strip(2, packed, some_columns(B, j, width), some_columns(C, j, width));
    }
}

static void add_whole_product(block P, bool adjoint, block B, block C)
{
    for (int64_t i = 0; i < P.rows && P.columns > 0 && C.columns > 0; i += PANEL_HEIGHT) {
        const int64_t rows = min64(PANEL_HEIGHT, P.rows - i);
        add_piece(some_rows(P, i, rows), adjoint, adjoint ? some_rows(B, i, rows) : B,
                  adjoint ? C : some_rows(C, i, rows));
    }
}

const panel_kernel_table THIS_ISA(panel_kernels) = {add_whole_product};
