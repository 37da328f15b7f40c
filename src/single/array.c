#include "single/array.h"

#include "core/parallel.h"
#include "core/workspace.h"
#include "dense/kernels.h"
#include "factor/scaling.h"

static void widen_here(single_array M, int64_t row, int64_t column, block window)
{
    const single_kernel_table *kernels = BEST_ISA(single_kernels);
    const bool is_turned = M.by_rows && M.stride > 1;
    if (window.rows > 0 && window.columns > 0)
        (is_turned ? kernels->widen_rows : kernels->widen_columns)(single_entry(M, row, column), M.stride,
                                                                   window);
}

typedef struct window_job {
    single_array M;
    int64_t row, column;
    block window;
} window_job;

static void widen_part(void *context, int part, int parts)
{
    const window_job *job = context;
    const block W = job->window;
    const range mine = share_of(max64(W.rows, W.columns), part, parts);
    if (W.rows >= W.columns)
        widen_here(job->M, job->row + mine.begin, job->column,
                   some_rows(W, mine.begin, mine.end - mine.begin));
    else
        widen_here(job->M, job->row, job->column + mine.begin,
                   some_columns(W, mine.begin, mine.end - mine.begin));
}

void widen_window(single_array M, int64_t row, int64_t column, block window)
{
    const int parts = parts_for(window.rows * window.columns);
    if (parts == 1)
        widen_here(M, row, column, window);
    else
        run_parts(parts, widen_part, &(window_job){M, row, column, window});
}

typedef struct rows_job {
    single_array M;
    const double *weight;
    double *squares;
    extremes found[MAX_PARTS];
} rows_job;

static void measure_part(void *context, int part, int parts)
{
    enum { ENTRIES = 4096 / DOUBLES_PER_SCALAR, HIGHEST = 256 };
    LOCAL_ARRAY(scalar, room, ENTRIES);
    double sums[HIGHEST], more[HIGHEST];
    rows_job *job = context;
    const range mine = share_of(job->M.rows, part, parts);
    const int64_t height = job->M.by_rows ? 32 : HIGHEST, width = ENTRIES / height;
    extremes found = {INFINITY, 0};
    for (int64_t i = mine.begin; i < mine.end; i += height) {
        const int64_t count = min64(height, mine.end - i);
        memset(sums, 0, (size_t)count * sizeof *sums);
        for (int64_t j = 0; j < job->M.columns; j += width) {
            const block tile = {room, count, min64(width, job->M.columns - j), height};
            widen_here(job->M, i, j, tile);
            dense_kernels()->row_squares(tile, job->weight ? job->weight + j : NULL, more);
            for (int64_t k = 0; k < count; k++)
                sums[k] += more[k];
        }
        widen(count, sums, &found);
        if (job->squares)
            memcpy(job->squares + i, sums, (size_t)count * sizeof *sums);
    }
    job->found[part] = found;
}

double measure_single_rows(single_array M, const double *weight, double *squares)
{
    rows_job job = {M, weight, .squares = squares};
    const int parts = parts_for(M.rows * M.columns);
    extremes all = {INFINITY, 0};
    run_parts(parts, measure_part, &job);
    for (int part = 0; part < parts; part++)
        all = (extremes){fmin(all.min, job.found[part].min), fmax(all.max, job.found[part].max)};
    return all.max > 0 ? sqrt(all.max / all.min) : 1;
}

int check_single_finite(single_array M, const char *name)
{
    for (int64_t j = 0; j < M.columns; j++)
        for (int64_t i = 0; i < M.rows; i++)
            if (!is_finite(*single_entry(M, i, j)))
                return FAIL(KRYLSQ_ERROR_NOT_FINITE,
                            "%s(%" PRId64 ",%" PRId64 ") is NaN or Inf (counting from 1)", name, i + 1,
                            j + 1);
    return KRYLSQ_OK;
}

typedef struct store_job {
    block X;
    const double *residuals;
    single_array B;
} store_job;

static void store_part(void *context, int part, int parts)
{
    const store_job *job = context;
    const single_array B = job->B;
    const int64_t n = job->X.rows;
    const range mine = share_of(B.columns, part, parts);
    const bool has_lines = B.by_rows && B.stride > 1;
    for (int64_t i = n; has_lines && i < B.rows && mine.begin < mine.end; i++)
        memset(single_entry(B, i, mine.begin), 0, (size_t)(mine.end - mine.begin) * sizeof(single));
    for (int64_t c = mine.begin; c < mine.end; c++) {
        for (int64_t j = 0; j < n; j++)
            *single_entry(B, j, c) = (single)*entry(job->X, j, c);
        if (B.rows > n && !has_lines)
            memset(single_entry(B, n, c), 0, (size_t)(B.rows - n) * sizeof(single));
        /* One too large for an entry is shared among them all. */
        const int64_t entries = B.rows == n ? 0 : job->residuals[c] <= FLT_MAX ? 1 : B.rows - n;
        for (int64_t i = 0; i < entries; i++)
            *single_entry(B, n + i, c) = (float)(job->residuals[c] / sqrt((double)entries));
    }
}

int fits_single(block X)
{
    bool underflows = false;
    for (int64_t c = 0; c < X.columns; c++) {
        const double largest = dense_kernels()->largest(X.rows, column_of(X, c));
        if (!(largest <= FLT_MAX))
            return FAIL(KRYLSQ_ERROR_NUMERICAL, "the solution is too large for single precision");
        underflows |= largest > 0 && largest < FLT_MIN;
    }
    return underflows ? FAIL(KRYLSQ_INACCURATE, "the solution is too small for single precision") : KRYLSQ_OK;
}

void store_single(block X, const double *residuals, single_array B)
{
    run_parts(B.columns < 16 ? 1 : parts_for(B.rows * B.columns), store_part, &(store_job){X, residuals, B});
}
