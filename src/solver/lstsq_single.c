/* The one-call replacement for LAPACKE_sgelsd. */
#include "core/workspace.h"
#include "single/fit.h"
#include "small/batch.h"
#include "solver/lstsq.h"

static single_call call_of(const lstsq_arguments *given)
{
    const bool by_rows = given->layout == KRYLSQ_ROW_MAJOR, is_given = given->rcond >= 0;
    return (single_call){{(single *)given->a, given->m, given->n, given->lda, by_rows},
                         {given->b, max64(given->m, given->n), given->nrhs, given->ldb, by_rows},
                         is_given ? given_cut(given->rcond, FLT_EPSILON) : SINGLE_CUT,
                         is_given,
                         given->sigma,
                         solve_in_double};
}

static int solve_arguments(const lstsq_arguments *given, int64_t *rank)
{
    const single_call call = call_of(given);
    return single_fit(&call, rank);
}

/* The lanes take only problems of full rank, whose x is the same in any units. */
static unsigned solve_lanes(const lstsq_arguments *first, int64_t stride_a, int64_t stride_b)
{
    enum { MOST_LANES = 8 / DOUBLES_PER_SCALAR };
    LOCAL_ARRAY(scalar, room, MOST_LANES * LANE_ENTRIES);
    const batch_kernel_table *kernels = BEST_ISA(batch_kernels);
    const single_call call = call_of(first);
    const int64_t m = first->m, n = first->n, each = m * (n + 1);
    single_array A = call.A, B = call.B;
    for (int64_t k = 0; k < kernels->width; k++) {
        A.at = call.A.at + k * stride_a;
        B.at = call.B.at + k * stride_b;
        widen_window(A, 0, 0, packed_block(room + k * each, m, n));
        widen_window(B, 0, 0, as_column(room + k * each + m * n, m));
    }
    unsigned solved = kernels->fit_lanes(
        &(lstsq_call){false, m, n, 1, room, m, room + m * n, m, call.cut, .cut_is_given = call.cut_is_given},
        each, each);
    for (int64_t k = 0; k < kernels->width; k++) {
        scalar *x = room + k * each + m * n;
        const double residual = m > n ? real_part(x[n]) : 0;
        B.at = call.B.at + k * stride_b;
        if ((solved >> k & 1) && fits_single(as_column(x, n)) == KRYLSQ_OK)
            store_single(as_column(x, n), &residual, B);
        else
            solved &= ~(1U << k);
    }
    return solved;
}

static const precision in_single = {sizeof(single), solve_arguments, solve_lanes};

int IN_SINGLE(lstsq)(int layout, int64_t m, int64_t n, int64_t nrhs, const single *a, int64_t lda, single *b,
                     int64_t ldb, float rcond, int32_t *rank)
{
    return solve_one(&in_single, &(lstsq_arguments){layout, m, n, nrhs, a, lda, b, ldb, rcond, NULL}, rank);
}

int IN_SINGLE(lstsq_sv)(int layout, int64_t m, int64_t n, int64_t nrhs, const single *a, int64_t lda,
                        single *b, int64_t ldb, float *s, float rcond, int32_t *rank)
{
    return solve_one(&in_single, &(lstsq_arguments){layout, m, n, nrhs, a, lda, b, ldb, rcond, s}, rank);
}

int IN_SINGLE(lstsq_batch)(int layout, int64_t m, int64_t n, int64_t nrhs, const single *a, int64_t lda,
                           int64_t stride_a, single *b, int64_t ldb, int64_t stride_b, float rcond,
                           int64_t count, int32_t *ranks, int32_t *statuses)
{
    return solve_batch(&in_single, &(lstsq_arguments){layout, m, n, nrhs, a, lda, b, ldb, rcond, NULL},
                       (lstsq_batch){count, stride_a, stride_b, ranks, statuses});
}
