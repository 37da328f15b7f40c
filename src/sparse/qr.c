/* Multifrontal QR without Q, on the structure of the supernodal factor. Each front stacks the rows that
 * start in its supernode on what its children left, and is reduced by LAPACK along its staircase. */
#include <stdlib.h>

#include "dense/blas.h"
#include "sparse/structure.h"
#include "sparse/supernodal.h"

enum { PANEL = 32 };

typedef struct fronts {
    supernodal *L;
    const csr *T;
    const double *scale;
    double shift, memory_limit;
    csr starting;          /* index: the rows of T, by the column of L in which they start */
    int32_t *child, *next; /* the tree */
    block *left;           /* what each front leaves to its parent: an upper trapezoid, from malloc */
    int32_t *position;     /* of each column in the current front */
    int32_t *stair;        /* rows of the current front that start before each column */
    block triangle;
    scalar *work;
    arena room;
    double bytes_left;
} fronts;

static int32_t leftmost(const fronts *f, int64_t i)
{
    int64_t first = f->L->n;
    for (int32_t k = f->T->start[i]; k < f->T->start[i + 1]; k++)
        first = min64(first, f->L->place[f->T->index[k]]);
    return (int32_t)first;
}

static void sort_rows(fronts *f, const bool *skipped)
{
    for (int64_t i = 0; i < f->T->rows; i++)
        f->starting.start[(skipped && skipped[i] ? f->L->n : leftmost(f, i)) + 1]++;
    accumulate_starts(f->L->n + 1, f->starting.start);
    for (int32_t i = 0; i < f->T->rows; i++)
        f->starting.index[f->starting.start[skipped && skipped[i] ? f->L->n : leftmost(f, i)]++] = i;
    restore_starts(f->L->n + 1, f->starting.start);
}

static const int32_t *columns_left_by(const fronts *f, int32_t child)
{
    return rows_of_panel(f->L, child) + panel_of(f->L, child).columns;
}

/* Sets stair[j] to the first row that starts in column j. Returns the number of rows. */
static int64_t count_rows(const fronts *f, int32_t s)
{
    const block panel = panel_of(f->L, s);
    f->stair[0] = 0;
    for (int32_t j = 0; j < panel.rows; j++) {
        f->position[rows_of_panel(f->L, s)[j]] = j;
        f->stair[j + 1] =
            j < panel.columns ? 1 + (int32_t)csr_row_length(&f->starting, f->L->first[s] + j) : 0;
    }
    for (int32_t child = f->child[s]; child >= 0; child = f->next[child])
        for (int64_t i = 0; i < f->left[child].rows; i++)
            f->stair[f->position[columns_left_by(f, child)[i]] + 1]++;
    accumulate_starts(panel.rows, f->stair);
    return f->stair[panel.rows];
}

/* Leaves stair[j] at the end of the rows that start in column j. */
static void assemble(fronts *f, int32_t s, block front)
{
    const supernodal *L = f->L;
    zero_block(front);
    for (int32_t column = L->first[s], j = 0; column < L->first[s + 1]; column++, j++) {
        *entry(front, f->stair[j]++, j) = f->scale[L->order[column]] == 0 ? 1 : sqrt(f->shift);
        for (int32_t p = f->starting.start[column]; p < f->starting.start[column + 1]; p++, f->stair[j]++)
            for (int32_t i = f->starting.index[p], k = f->T->start[i]; k < f->T->start[i + 1]; k++)
                *entry(front, f->stair[j], f->position[L->place[f->T->index[k]]]) =
                    f->T->value[k] * f->scale[f->T->index[k]];
    }
    for (int32_t child = f->child[s]; child >= 0; child = f->next[child]) {
        const block left = f->left[child];
        const int32_t *columns = columns_left_by(f, child);
        for (int64_t j = 0; j < left.columns; j++)
            for (int64_t i = 0; i < min64(j + 1, left.rows); i++)
                *entry(front, f->stair[f->position[columns[i]]], f->position[columns[j]]) =
                    *entry(left, i, j);
        for (int64_t i = 0; i < left.rows; i++)
            f->stair[f->position[columns[i]]]++;
        f->bytes_left -= scalar_bytes(left.rows, left.columns);
        free(left.at);
        f->left[child].at = NULL;
    }
}

static void reduce(const fronts *f, block front)
{
    for (int64_t k = 0; k < min64(front.rows, front.columns); k += PANEL) {
        const int64_t width = min64(PANEL, min64(front.rows, front.columns) - k);
        const int64_t height = max64(f->stair[k + width - 1] - k, width);
        const block reflectors = sub_block(front, k, k, height, width);
        geqrt(reflectors, f->triangle, f->work);
        larfb(reflectors, f->triangle, true,
              sub_block(front, k, k + width, height, front.columns - k - width), f->work);
    }
}

static int process_front(fronts *f, int32_t s)
{
    const block panel = panel_of(f->L, s);
    const int64_t rows = count_rows(f, s), pivots = panel.columns;
    TRY(check_memory("sparse QR", f->L->bytes + f->bytes_left + scalar_bytes(rows, panel.rows),
                     f->memory_limit));
    arena_rewind(&f->room, NULL);
    const block front = take_block(&f->room, rows, panel.rows);
    TRY(arena_status(&f->room));
    assemble(f, s, front);
    reduce(f, front);
    for (int64_t j = 0; j < pivots; j++) /* LAPACK leaves a real diagonal */
        for (int64_t i = j; i < panel.rows; i++)
            *entry(panel, i, j) = conjugate(*entry(front, j, i));
    const int32_t parent = parent_of_panel(f->L, s);
    block left = packed_block(NULL, min64(rows, panel.rows) - pivots, panel.rows - pivots);
    if (parent < 0 || left.rows == 0)
        return KRYLSQ_OK;
    left.at = malloc((size_t)scalar_bytes(left.rows, left.columns));
    if (!left.at)
        return OUT_OF_MEMORY();
    for (int64_t j = 0; j < left.columns; j++)
        copy_scalars(min64(j + 1, left.rows), entry(front, pivots, pivots + j), column_of(left, j));
    f->left[s] = left;
    f->bytes_left += scalar_bytes(left.rows, left.columns);
    f->next[s] = f->child[parent];
    f->child[parent] = s;
    return KRYLSQ_OK;
}

int supernodal_qr(supernodal *L, const csr *T, const bool *skipped, const double *scale, double shift,
                  double memory_limit)
{
    arena scratch = {0};
    fronts f = {
        .L = L,
        .T = T,
        .scale = scale,
        .shift = shift,
        .memory_limit = memory_limit,
        .starting = {.start = ZEROS(&scratch, int32_t, L->n + 2), .index = TAKE(&scratch, int32_t, T->rows)},
        .child = TAKE(&scratch, int32_t, L->count),
        .next = TAKE(&scratch, int32_t, L->count),
        .left = ZEROS(&scratch, block, L->count),
        .position = TAKE(&scratch, int32_t, L->n),
        .stair = TAKE(&scratch, int32_t, L->tallest + 1),
        .triangle = take_block(&scratch, PANEL, PANEL),
        .work = TAKE(&scratch, scalar, PANEL * max64(PANEL, L->tallest)),
    };
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    sort_rows(&f, skipped);
    memset(f.child, -1, (size_t)L->count * sizeof *f.child);
    int status = KRYLSQ_OK;
    for (int32_t s = 0; s < L->count && status == KRYLSQ_OK; s++)
        status = process_front(&f, s);
    for (int64_t s = 0; s < L->count; s++)
        free(f.left[s].at);
    arena_free(&f.room);
    return arena_finish(&scratch, status);
}
