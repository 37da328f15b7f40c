/* Triangular solves that halve T, so that nearly all of the work is in products with the block off the
 * diagonal. */
#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/kernels.h"

typedef struct halves {
    block first, second, coupling; /* the triangles in the order of the solve */
    int64_t first_row, second_row;
} halves;

static halves halve(block T, triangle_part part, bool adjoint)
{
    const int64_t n = T.columns, half = (n / 2 + 7) / 8 * 8;
    const block head = sub_block(T, 0, 0, half, half), tail = sub_block(T, half, half, n - half, n - half),
                coupling = part == UPPER ? sub_block(T, 0, half, half, n - half)
                                         : sub_block(T, half, 0, n - half, half);
    return (part != UPPER) != adjoint ? (halves){head, tail, coupling, 0, half}
                                      : (halves){tail, head, coupling, half, 0};
}

void solve_triangle(block T, triangle_part part, bool adjoint, scalar *x) /* NOLINT(misc-no-recursion) */
{
    const int64_t n = T.columns;
    const bool forward = (part != UPPER) != adjoint;
    if (n > 8) {
        const halves h = halve(T, part, adjoint);
        solve_triangle(h.first, part, adjoint, x + h.first_row);
        add_product_with(h.coupling, adjoint, -1, x + h.first_row, x + h.second_row);
        solve_triangle(h.second, part, adjoint, x + h.second_row);
        return;
    }
    for (int64_t done = 0; done < n; done++) {
        const int64_t i = forward ? done : n - 1 - done;
        scalar sum = x[i];
        for (int64_t k = 0; k < done; k++) {
            const int64_t j = forward ? k : n - 1 - k;
            sum -= (adjoint ? conjugate(*entry(T, j, i)) : *entry(T, i, j)) * x[j];
        }
        x[i] = part == UNIT_LOWER ? sum : sum / (adjoint ? conjugate(*entry(T, i, i)) : *entry(T, i, i));
    }
}

typedef struct triangle_job {
    block T, X;
    triangle_part part;
    bool adjoint;
} triangle_job;

static void solve_halves(triangle_job job) /* NOLINT(misc-no-recursion) */
{
    if (job.T.columns <= SMALL_TRIANGLE) {
        dense_kernels()->solve_small_triangle(job.T, job.part == UPPER, job.part == UNIT_LOWER, job.adjoint,
                                              job.X);
        return;
    }
    const halves h = halve(job.T, job.part, job.adjoint);
    const block first = some_rows(job.X, h.first_row, h.first.rows),
                second = some_rows(job.X, h.second_row, h.second.rows);
    solve_halves((triangle_job){h.first, first, job.part, job.adjoint});
    gemm(-1, h.coupling, job.adjoint, first, false, 1, second);
    solve_halves((triangle_job){h.second, second, job.part, job.adjoint});
}

static void solve_part(void *context, int part, int parts)
{
    triangle_job job = *(triangle_job *)context;
    const range mine = share_of(job.X.columns, part, parts);
    job.X = some_columns(job.X, mine.begin, mine.end - mine.begin);
    if (job.X.columns > 0)
        solve_halves(job);
}

void solve_triangles(block T, triangle_part part, bool adjoint, block X)
{
    enum { FEWEST_FOR_BLOCKS = 5, COLUMNS_PER_PART = 32 };
    for (int64_t j = 0; X.columns < FEWEST_FOR_BLOCKS && X.rows > 0 && j < X.columns; j++)
        solve_triangle(T, part, adjoint, column_of(X, j));
    if (X.columns >= FEWEST_FOR_BLOCKS && X.rows > 0)
        run_parts(
            (int)max64(1, min64(parts_for(T.rows * T.rows / 8 * X.columns), X.columns / COLUMNS_PER_PART)),
            solve_part, &(triangle_job){T, X, part, adjoint});
}
