/* A semidefinite program, stored block by block. */
#ifndef KRYLSQ_SDP_PROBLEM_H
#define KRYLSQ_SDP_PROBLEM_H

#include "core/arena.h"
#include "core/options.h"

/* The term half (e_row e_columnᵀ + e_column e_rowᵀ) of some F, with row ≤ column. */
typedef struct sdp_entry {
    int32_t matrix, block, row, column;
    double half;
    int32_t slot[2]; /* of (row, column) and of its mirror, in the block's pattern */
} sdp_entry;

/* The entries that one F has in one block. */
typedef struct sdp_segment {
    int32_t matrix;
    int32_t begin, end;
} sdp_segment;

typedef struct sdp_block {
    int64_t size;
    bool is_diagonal;
    int64_t offset;        /* in a block-diagonal matrix */
    sdp_segment *segments; /* of F_1 … F_m, in order */
    int64_t segment_count, entry_count;
    /* The union of their patterns, by columns, in both triangles. Slots count over all blocks. */
    int32_t *start;
} sdp_block;

struct krylsq_sdp {
    arena pool;
    int64_t m, block_count;
    sdp_block *blocks;
    double *c;
    sdp_entry *entries; /* by matrix, block, row and column */
    int32_t *first;     /* entry of each F_i, for i from 0 to m + 1 */
    int32_t *pattern;   /* the row of each slot */
    int64_t slots, largest_block;
    options options;
    krylsq_monitor_fn monitor;
    void *monitor_context;
    krylsq_sdp_report report;
};

/* The arguments of krylsq_sdp_new. */
typedef struct sdp_arrays {
    int64_t m, blocks, count;
    const int32_t *block_size, *matrix, *block, *row, *column;
    const double *c, *value;
    int base;
    int64_t *repeated; /* if not NULL, gets the entry that repeats another */
} sdp_arrays;

int sdp_check_blocks(const sdp_arrays *a) INTERNAL(sdp_check_blocks);
int sdp_check_entry(const sdp_arrays *a, int64_t k) INTERNAL(sdp_check_entry);
int sdp_from_arrays(krylsq_sdp **sdp, const sdp_arrays *a) INTERNAL(sdp_from_arrays);

/* The position of (i, j) of a block in a block-diagonal matrix. */
static inline int64_t sdp_position(const sdp_block *b, int64_t i, int64_t j)
{
    return b->offset + (b->is_diagonal ? i : i + j * b->size);
}

/* F_i • M */
double sdp_inner(const krylsq_sdp *sdp, int64_t i, const double *M) INTERNAL(sdp_inner);
/* M += weight F_i */
void sdp_add(const krylsq_sdp *sdp, int64_t i, double weight, double *M) INTERNAL(sdp_add);

#endif
