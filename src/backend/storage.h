/* The two forms in which operators hand out their entries. Neither owns its arrays. */
#ifndef KRYLSQ_BACKEND_STORAGE_H
#define KRYLSQ_BACKEND_STORAGE_H

#include "core/arena.h"
#include "core/scalar.h"

/* Column-major. */
typedef struct block {
    scalar *at;
    int64_t rows, columns, stride;
} block;

static inline scalar *entry(block M, int64_t i, int64_t j)
{
    return M.at + i + j * M.stride;
}

static inline scalar *column_of(block M, int64_t j)
{
    return entry(M, 0, j);
}

static inline block sub_block(block M, int64_t i, int64_t j, int64_t rows, int64_t columns)
{
    return (block){rows > 0 && columns > 0 ? entry(M, i, j) : M.at, rows, columns, M.stride};
}

static inline block some_columns(block M, int64_t j, int64_t columns)
{
    return sub_block(M, 0, j, M.rows, columns);
}

static inline block some_rows(block M, int64_t i, int64_t rows)
{
    return sub_block(M, i, 0, rows, M.columns);
}

static inline block packed_block(scalar *at, int64_t rows, int64_t columns)
{
    return (block){at, rows, columns, max64(rows, 1)};
}

static inline block as_column(scalar *x, int64_t n)
{
    return packed_block(x, n, 1);
}

/* A stride of whole pages would put every column in the same cache set. */
static inline int64_t stride_for(int64_t rows)
{
    return max64(rows, 1) + (rows % 256 == 0 ? 8 : 0);
}

static inline block take_block(arena *pool, int64_t rows, int64_t columns)
{
    enum { FEW_VECTORS = 16 };
    const int64_t stride = stride_for(rows);
    const int64_t count = scalar_bytes(stride, columns) < 0x1p60 ? stride * columns : -1;
    scalar *at = (columns > FEW_VECTORS ? arena_take_matrix : arena_take)(pool, count, sizeof *at);
    return (block){at, rows, columns, stride};
}

/* The same, with every column at the start of a cache line. */
static inline block take_aligned_block(arena *pool, int64_t rows, int64_t columns)
{
    const block padded = take_block(pool, (rows + 7) / 8 * 8, columns);
    return (block){padded.at, rows, columns, padded.stride};
}

static inline void zero_block(block M)
{
    for (int64_t j = 0; j < M.columns && M.rows > 0; j++)
        zero_scalars(M.rows, column_of(M, j));
}

static inline void set_identity(block M)
{
    zero_block(M);
    for (int64_t j = 0; j < min64(M.rows, M.columns); j++)
        *entry(M, j, j) = 1;
}

/* Compressed rows of base 0, sorted and without duplicates. */
typedef struct csr {
    int64_t rows, columns;
    int32_t *start, *index;
    scalar *value;
} csr;

static inline int64_t csr_entries(const csr *M)
{
    return M->start[M->rows];
}

static inline double csr_bytes(double entries)
{
    return entries * (double)(sizeof(scalar) + sizeof(int32_t));
}

static inline int take_csr(arena *pool, int64_t rows, int64_t columns, int64_t entries, csr *M)
{
    if (rows >= INT32_MAX || columns >= INT32_MAX || entries >= INT32_MAX)
        return FAIL(KRYLSQ_ERROR_MEMORY,
                    "a %" PRId64 " x %" PRId64 " sparse matrix with %" PRId64
                    " entries is too large for 32-bit indices",
                    rows, columns, entries);
    *M = (csr){.rows = rows, .columns = columns};
    M->start = ZEROS(pool, int32_t, rows + 1);
    M->index = TAKE(pool, int32_t, entries);
    M->value = TAKE(pool, scalar, entries);
    return M->start && M->index && M->value ? KRYLSQ_OK : OUT_OF_MEMORY();
}

#endif
