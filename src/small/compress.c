#include "small/compress.h"

#include "core/parallel.h"
#include "core/workspace.h"
#include "dense/block.h"
#include "dense/reflectors.h"
#include "factor/scaling.h"

/* The extreme squares of the rows: as they are, and with the columns scaled. */
typedef struct row_sizes {
    extremes given, scaled;
} row_sizes;

static const row_sizes NO_ROWS = {{INFINITY, 0}, {INFINITY, 0}};

static void measure_rows(const panels *T, block M, const double *scale, row_sizes *sizes)
{
    double squares[PANEL_ROWS];
    T->kernels->row_squares(M, NULL, squares);
    widen(M.rows, squares, &sizes->given);
    T->kernels->row_squares(M, scale, squares);
    widen(M.rows, squares, &sizes->scaled);
}

/* R becomes the triangle of [R; B]. */
static void fold_panel(block R, block B)
{
    scalar tau[MOST_FOLDED], triangles[PANEL_WIDTH * MOST_FOLDED];
    reduce_columns(&(reflectors){B, tau, FOLD, packed_block(triangles, PANEL_WIDTH, B.columns), 0}, R);
}

typedef struct fold_job {
    const panels *T;
    const double *scale;
    row_sizes sizes[MAX_PARTS];
} fold_job;

static block triangle_of(const panels *T, int part)
{
    return packed_block(part == 0 ? T->room : T->shares + part * T->columns * T->columns, T->columns,
                        T->columns);
}

static void fold_part(void *context, int part, int parts)
{
    enum { ENTRIES = 4096 / DOUBLES_PER_SCALAR }; /* which stay in the first-level cache */
    LOCAL_ARRAY(scalar, room, ENTRIES);
    fold_job *job = context;
    const panels *T = job->T;
    const int64_t n = T->columns, height = min64(PANEL_ROWS - 8, ENTRIES / n / 8 * 8);
    const range mine = share_of(T->rows, part, parts);
    const block R = triangle_of(T, part);
    row_sizes sizes = NO_ROWS;
    zero_block(R);
    for (int64_t first = mine.begin; first < mine.end; first += height) {
        const block M = {room, min64(height, mine.end - first), n, height};
        copy_panel(T, first, M);
        measure_rows(T, M, job->scale, &sizes);
        fold_panel(R, M);
    }
    job->sizes[part] = sizes;
}

/* Each thread folds its panels into a triangle, and those are folded last. */
static block fold_rows(const panels *T, const double *scale, row_sizes *sizes)
{
    fold_job job = {.T = T, .scale = scale};
    run_parts(T->parts, fold_part, &job);
    for (int part = 0; part < T->parts; part++) {
        const row_sizes own = job.sizes[part];
        *sizes =
            (row_sizes){{fmin(sizes->given.min, own.given.min), fmax(sizes->given.max, own.given.max)},
                        {fmin(sizes->scaled.min, own.scaled.min), fmax(sizes->scaled.max, own.scaled.max)}};
        if (part > 0)
            fold_panel(triangle_of(T, 0), triangle_of(T, part));
    }
    return triangle_of(T, 0);
}

/* The ends of its columns are aligned, for the kernel that reflects them. */
static block copy_whole(const panels *T, const double *scale, row_sizes *sizes)
{
    const int64_t rounded = stride_for((T->rows + 7) / 8 * 8),
                  stride = rounded * T->columns <= PANEL_ENTRIES ? rounded : T->rows;
    const block W = {T->room + stride - T->rows, T->rows, T->columns, stride};
    copy_panel(T, 0, W);
    measure_rows(T, W, scale, sizes);
    return W;
}

block compress_rows(const panels *T, const double *scale, double *spread)
{
    row_sizes sizes = NO_ROWS;
    const block W = (T->height < T->rows ? fold_rows : copy_whole)(T, scale, &sizes);
    for (int64_t j = 0; j < W.columns; j++)
        T->kernels->linear(W.rows, scale[j], column_of(W, j), 0, column_of(W, j), column_of(W, j));
    *spread = sqrt(fmax(sizes.given.max / sizes.given.min, sizes.scaled.max / sizes.scaled.min));
    return W;
}
