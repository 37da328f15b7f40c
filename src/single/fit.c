#include "single/fit.h"

#include "core/workspace.h"
#include "dense/dense.h"
#include "dense/kernels.h"
#include "dense/singular.h"
#include "single/lost_rank.h"

enum { STACK_ENTRIES = 6144 / DOUBLES_PER_SCALAR };

/* The Gram matrix errs by eps times the condition squared. That is less than single's rounding does to x,
 * unless a cut-off below the default asks for more, or the condition comes from the sizes of the rows. */
static int reduce(fitting *f)
{
    /* With no squared pivot below this, it is less than the rounding of x itself. */
    const double clear_pivot = 1e-8;
    const single_call *call = f->call;
    const int64_t m = call->A.rows, n = call->A.columns, count = call->B.columns;
    if (m < 2 * n || n == 0 || m * (n + 2 * count + 1) <= STACK_ENTRIES)
        return copy_whole(f);
    f->form = BY_GRAM;
    TRY(reduce_by_gram(&f->pool, call->A, right_sides(call, count), NULL, &f->R));
    if (call->cut < SINGLE_CUT)
        return f->R.is_complete && f->R.least_pivot > clear_pivot ? KRYLSQ_OK : take_triangle(f);
    return f->R.least_pivot > clear_pivot || spread_of_rows(f, NULL) <= BALANCED ? KRYLSQ_OK
                                                                                 : take_triangle(f);
}

/* At full rank, x does not depend on the units of the shorter side's lines, so those are tried first. */
static int solve_in_even_units(fitting *f, solution *s)
{
    const int64_t m = f->call->A.rows, n = f->call->A.columns;
    double *row = NULL, *column = NULL;
    if (m < n) {
        TRY(scale_lines(f, f->R.M, true, &row));
        TRY(solve_scaled(f, f->R.M, f->R.C, (diagonal_scaling){.row = row}, SINGLE_CUT, s));
        if (s->rank == m)
            return KRYLSQ_OK;
    }
    TRY(scale_lines(f, f->R.M, false, &column));
    if (m >= n || row || column)
        TRY(solve_scaled(f, f->R.M, f->R.C, (diagonal_scaling){.column = column}, SINGLE_CUT, s));
    return s->rank == n || s->rank == 0 ? KRYLSQ_OK : settle_lost_rank(f, column, s);
}

static int find_residuals(fitting *f, const solution *s, double **norms)
{
    const block C = f->R.C;
    *norms = take_reals(f, C.columns);
    TRY(arena_status(&f->pool));
    if (!s->has_residuals)
        gemm(-1, f->R.M, false, s->X, false, 1, C);
    for (int64_t c = 0; c < C.columns; c++) {
        const double inside = s->has_residuals
                                  ? squared(*entry(s->X, s->X.rows, c))
                                  : real_part(dense_kernels()->dot(C.rows, column_of(C, c), column_of(C, c)));
        (*norms)[c] = sqrt(fmax(0, inside + (f->R.outside ? f->R.outside[c] : 0)));
    }
    return KRYLSQ_OK;
}

static int find_sigma(fitting *f, int64_t count, double **sigma)
{
    *sigma = take_reals(f, count);
    TRY(arena_status(&f->pool));
    memset(*sigma, 0, (size_t)count * sizeof **sigma);
    TRY(singular_values_of_block(f->R.M, *sigma));
    return **sigma <= FLT_MAX
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_NUMERICAL, "the largest singular value is too large for single precision");
}

static int fit(fitting *f, int64_t *rank)
{
    const single_call *call = f->call;
    const int64_t values = call->sigma ? min64(call->A.rows, call->A.columns) : 0;
    double *residuals = NULL, *sigma = NULL;
    solution s = {0};
    TRY(reduce(f));
    TRY(call->cut_is_given ? solve_scaled(f, f->R.M, f->R.C, (diagonal_scaling){0}, call->cut, &s)
                           : solve_in_even_units(f, &s));
    TRY(values > 0 ? find_sigma(f, values, &sigma) : KRYLSQ_OK);
    TRY(call->A.rows > call->A.columns ? find_residuals(f, &s, &residuals) : KRYLSQ_OK);
    const int status = fits_single(s.X);
    if (status < 0)
        return status;
    store_single(s.X, residuals, call->B);
    for (int64_t k = 0; k < values; k++)
        call->sigma[k] = (float)sigma[k];
    *rank = s.rank;
    return status != KRYLSQ_OK     ? status
           : s.status != KRYLSQ_OK ? FAIL(s.status, "the recomputed residual does not confirm the solution")
                                   : KRYLSQ_OK;
}

int single_fit(const single_call *call, int64_t *rank)
{
    LOCAL_ARRAY(scalar, room, STACK_ENTRIES);
    fitting f = {call, .room = room, .room_left = STACK_ENTRIES};
    *rank = -1;
    return arena_finish(&f.pool, fit(&f, rank));
}
