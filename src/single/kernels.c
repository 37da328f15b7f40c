#include "single/kernels.h"

#include "core/lanes.h"
#include "core/workspace.h"
#include "dense/kernels.h"

typedef float narrow_lanes __attribute__((vector_size(4 * LANE_DOUBLES)));

INLINE void widen_line(const single *from, int64_t n, bool conjugated, scalar *to)
{
    enum { AHEAD = 1024 }; /* bytes */
    int64_t i = 0;
    for (; i + WIDTH <= n; i += WIDTH) {
        narrow_lanes own;
        memcpy(&own, from + i, sizeof own);
        prefetch(from + i, AHEAD);
#if LANE_DOUBLES == 8
        const lanes wide = _mm512_cvtps_pd(own);
#elif LANE_DOUBLES == 4
        const lanes wide = _mm256_cvtps_pd(own);
#else
        const lanes wide = {own[0], own[1]};
#endif
        store(to + i, WIDTH, IS_COMPLEX && conjugated ? alternating(1, -1) * wide : wide);
    }
    for (; i < n; i++)
        to[i] = conjugated ? conjugate(from[i]) : from[i];
}

static void widen_columns(const single *from, int64_t stride, block to)
{
    for (int64_t j = 0; j < to.columns; j++)
        widen_line(from + j * stride, to.rows, false, column_of(to, j));
}

/* By tiles that stay in the first-level cache. Their transposition conjugates them back. */
static void widen_rows(const single *from, int64_t stride, block to)
{
    enum { ENTRIES = 2048 / DOUBLES_PER_SCALAR, WIDEST = 128 };
    LOCAL_ARRAY(scalar, room, ENTRIES);
    const int64_t width = min64(to.columns, WIDEST), height = ENTRIES / max64(width, 1) / 8 * 8;
    for (int64_t i = 0; i < to.rows; i += height)
        for (int64_t j = 0; j < to.columns; j += width) {
            const block tile = packed_block(room, min64(width, to.columns - j), min64(height, to.rows - i));
            if (stride == tile.rows)
                widen_line(from + i * stride, tile.rows * tile.columns, true, room);
            for (int64_t k = 0; k < tile.columns && stride != tile.rows; k++)
                widen_line(from + (i + k) * stride + j, tile.rows, true, column_of(tile, k));
            THIS_ISA(dense_kernels).transpose(tile, sub_block(to, i, j, tile.columns, tile.rows));
        }
}

const single_kernel_table THIS_ISA(single_kernels) = {widen_columns, widen_rows};
