/* The structure of a sparse factor. Columns with the same rows form a supernode, whose entries are one dense
 * panel, so that whatever is nearly dense runs at the speed of dense code. It holds no values, and serves
 * Cholesky, QR and LU alike. */
#ifndef KRYLSQ_SPARSE_SUPERNODAL_H
#define KRYLSQ_SPARSE_SUPERNODAL_H

#include "core/parallel.h"
#include "sparse/ordering.h"

typedef struct supernodal {
    int64_t n, count;
    int32_t *order;     /* order[k] is eliminated k-th */
    int32_t *place;     /* its inverse */
    int32_t *first;     /* column of each supernode, and n */
    int32_t *owner;     /* supernode of each column */
    int64_t *row_start; /* of each supernode in `row` */
    int64_t *value_start;
    int64_t tallest;
    double flops;
    const bool *skipped;               /* as in the pattern */
    const int32_t *matched, *match_of; /* likewise */

    /* Only if the factor fits in memory: */
    int32_t *row;
    int32_t *child, *sibling; /* the tree; -1 ends a list */
    /* Whole subtrees for each thread, then the top that they leave: part p is sequence[part_start[p]] on. */
    int parts;
    int32_t *sequence;
    int64_t part_start[MAX_PARTS + 2];
} supernodal;

/* Orders the pattern and predicts the cost. Leaves L->count at 0 if the factor is best kept dense. Beyond
 * memory_limit only the prediction is made. */
int supernodal_analyze(arena *pool, const pattern *p, double memory_limit, supernodal *L)
    TYPED(supernodal_analyze);
/* Shares the tree among the threads. */
int supernodal_share(arena *pool, supernodal *L) TYPED(supernodal_share);

/* Visits each supernode after its children, and stops at the first status other than success. `part` names
 * the thread; in the top it is 0, and the visit may start threads of its own. */
typedef int (*visit_fn)(void *context, int part, int32_t s);
int supernodal_walk(const supernodal *L, visit_fn visit, void *context) TYPED(supernodal_walk);

static inline int64_t width_of_panel(const supernodal *L, int64_t s)
{
    return L->first[s + 1] - L->first[s];
}

static inline int64_t height_of_panel(const supernodal *L, int64_t s)
{
    return L->row_start[s + 1] - L->row_start[s];
}

static inline block panel_of(const supernodal *L, scalar *value, int64_t s)
{
    return packed_block(value + L->value_start[s], height_of_panel(L, s), width_of_panel(L, s));
}

static inline const int32_t *rows_of_panel(const supernodal *L, int64_t s)
{
    return L->row + L->row_start[s];
}

/* -1 at a root. */
static inline int32_t parent_of_panel(const supernodal *L, int64_t s)
{
    return height_of_panel(L, s) > width_of_panel(L, s) ? L->owner[rows_of_panel(L, s)[width_of_panel(L, s)]]
                                                        : -1;
}

static inline double supernodal_bytes(const supernodal *L)
{
    return scalar_bytes(L->value_start[L->count], 1) + 4 * (double)L->row_start[L->count];
}

#endif
