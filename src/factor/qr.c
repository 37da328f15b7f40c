/* R from the QR of [T D; cut I], where `cut` is the level below which singular values count as zero. The
 * extra rows keep R regular with no decision on rank; the null space is then found through R, and R is made
 * again without as many dependent columns. */
#include "factor/null_space.h"
#include "factor/probe.h"
#include "factor/rank.h"

static int leave_out_dependent(const factoring *how, factorize_fn factorize, factor_request request, block V,
                               factor **F)
{
    const diagonal_scaling all = request.scaling;
    const double left_out = (*F)->left_out;
    double *scale = TAKE(how->pool, double, V.rows);
    int32_t *dependent = TAKE(how->pool, int32_t, V.columns);
    TRY(arena_status(how->pool));
    TRY(choose_dependent(V, dependent));
    memcpy(scale, all.column, (size_t)V.rows * sizeof *scale);
    for (int64_t j = 0; j < V.columns; j++)
        scale[dependent[j]] = 0;
    request.scaling.column = scale;
    TRY(factorize(how->sizes->T, &request, F));
    (*F)->scaling = all;
    (*F)->left_out = left_out;
    return KRYLSQ_OK;
}

int qr_factor(const factoring *how, bool sketched, int64_t most_null, factor **F)
{
    linop *T = how->sizes->T;
    const factorize_fn factorize = sketched ? sketch_triangle : T->backend->qr;
    const diagonal_scaling u = {.column = how->cut_is_given ? uniform_scale(how->pool, how->sizes)
                                                            : how->sizes->scale};
    factor_request request = request_for(how, u);
    double size = 0;
    block V;
    TRY(arena_status(how->pool));
    TRY(estimate_norm(T, NULL, u, how->cut_is_given ? 10 : 3, how->seed, &size));
    const double cut = fmax(how->cut, 32 * EPS) * fmax(size, 0.5);
    request.shift =
        fmax(square(cut), !sketched && how->analysis->dense_rows > 0 ? LEAST_SHIFT_WITH_BORDER : 0);
    TRY(factorize(T, &request, F));
    const int64_t fitting =
        (int64_t)fmin((double)most_null, how->memory_limit / scalar_bytes(columns_of(T) + 1, 4));
    const probe search = {
        T, precondition_by_factor, *F, u.column, cut, sketched ? 200 : 30, .seed = how->seed};
    probe_result found;
    const int status = find_null_basis(how->pool, &search, fitting, &V, &found);
    (*F)->left_out = found.left_out;
    TRY(status);
    if (V.columns > 0)
        TRY(leave_out_dependent(how, factorize, request, V, F));
    TRY(estimate_sigma_min(*F, u, false, 2, how->seed, &(*F)->sigma_min));
    (*F)->kind = sketched ? FACTOR_SKETCH : FACTOR_GRAM;
    (*F)->contraction =
        sketched ? 1 : ROUNDINGS_OF_R * EPS / (*F)->sigma_min + request.shift / square((*F)->sigma_min);
    return V.columns > 0 ? adopt_null_basis(how, *F, V) : KRYLSQ_OK;
}

/* Heavy rows, as of a strong penalty, put singular values below the cut-off that are no loss of rank. */
static int check_with_even_rows(arena *scratch, factoring how, factor_request request)
{
    diagonal_scaling u;
    linop *even = NULL;
    factor *F = NULL;
    TRY(equilibrate(scratch, how.sizes, ROWS_FIRST, &u));
    TRY(how.sizes->T->backend->scaled_copy(scratch, how.sizes->T, (diagonal_scaling){.row = u.row}, &even));
    request.pool = scratch;
    request.scaling.column = u.column;
    TRY(even->backend->qr(even, &request, &F));
    return check_kept(&how, F);
}

int regular_qr_factor(const factoring *how, factor **F)
{
    factor_request request = request_for(how, (diagonal_scaling){.column = how->sizes->scale});
    request.shift = square(square(EPS)); /* which only keeps R regular */
    TRY(how->sizes->T->backend->qr(how->sizes->T, &request, F));
    int status = check_kept(how, *F);
    if (status == DECLINED && !how->cut_is_given && (*F)->sigma_min > ROUNDINGS_OF_R * EPS) {
        arena scratch = {0};
        status = arena_finish(&scratch, check_with_even_rows(&scratch, *how, request));
    }
    TRY(status);
    (*F)->contraction = ROUNDINGS_OF_R * EPS / (*F)->sigma_min;
    return KRYLSQ_OK;
}

/* Keeping dense rows apart costs accuracy, so they stay in while a dense triangle is cheap. */
int analyze_for_qr(const factoring *how, analysis *out)
{
    enum { CHEAP_ORDER = 3000 };
    linop *T = how->sizes->T;
    const int64_t n = columns_of(T);
    const bool splits = n > CHEAP_ORDER || 5 * scalar_bytes(n, n) > how->memory_limit;
    if (!how->analysis || how->analysis == out || (how->analysis->dense_rows > 0 && !splits))
        return T->backend->analyze(how->pool, T, OF_GRAM, splits, how->memory_limit, out);
    *out = *how->analysis;
    return KRYLSQ_OK;
}
