/* R from the QR of [T D; cut I], where `cut` is the level below which singular values count as zero. The
 * extra rows keep R regular with no decision on rank; the null space is then found through R. */
#include "precond/null_space.h"
#include "precond/orthogonal.h"
#include "precond/sketch.h"

static int factor_sparse(const precond_request *request, const double *scale, double shift, precond **K)
{
    /* Splitting dense rows off costs accuracy, so they stay while a dense triangle is cheap. */
    const int64_t n = columns_of(request->T);
    const bool split = n > 3000 || 4 * scalar_bytes(n, n) > request->memory_limit;
    sparse_factor *factor = NULL;
    TRY(sparse_factor_analyze(request->pool, request->T, split, request->memory_limit, &factor));
    if (factor->L.count == 1 && !factor->skipped)
        return KRYLSQ_OK;
    TRY(sparse_factor_allocate(request->pool, factor, request->memory_limit));
    *K = &factor->base;
    return sparse_factor_qr(factor, scale, shift, request->memory_limit);
}

static int factor_dense(const precond_request *request, bool sketched, const double *scale, double shift,
                        precond **K)
{
    linop *T = request->T;
    dense_factor *factor = NULL;
    TRY(dense_factor_new(request->pool, &T->domain, scale, request->memory_limit / 5, &factor));
    *K = &factor->base;
    if (!sketched || sketch_height(T) >= rows_of(T))
        return dense_factor_qr(factor, T, shift);
    arena scratch = {0};
    row_sketch S;
    const int status = sketch_factor(&scratch, T, option_seed(request->options), request->memory_limit, &S);
    return arena_finish(&scratch, status == KRYLSQ_OK ? dense_factor_adopt(factor, S.QR, shift) : status);
}

static int factor(const precond_request *request, bool sketched, const double *scale, double shift,
                  precond **K)
{
    *K = NULL;
    if (request->T->is_sparse && !sketched)
        TRY(factor_sparse(request, scale, shift, K));
    return *K ? KRYLSQ_OK : factor_dense(request, sketched, scale, shift, K);
}

int orthogonal_precond(const precond_request *request, bool sketched, int64_t most_null, precond **K,
                       int64_t *rank)
{
    linop *T = request->T;
    const uint64_t seed = option_seed(request->options);
    column_scaling columns;
    double size = 0;
    TRY(scale_columns(request->pool, T, &columns));
    TRY(estimate_norm(T, columns.scale, 3, seed, &size));
    /* A cut-off that the caller gives is on T itself; the default one ignores the scale of the columns. */
    if (option_given(request->options, OPT_RANK_TOL)) {
        columns.scale = uniform_scale(request->pool, &columns, columns_of(T), columns.largest);
        TRY(arena_status(request->pool));
        TRY(estimate_norm(T, columns.scale, 10, seed, &size));
    }
    const double cut =
        fmax(option_rank_tol(request->options, rows_of(T), columns_of(T)), 32 * EPS) * fmax(size, 0.5);
    TRY(factor(request, sketched, columns.scale, square(cut), K));
    const int64_t fitting =
        (int64_t)fmin((double)most_null, request->memory_limit / scalar_bytes(columns_of(T) + 1, 2));
    int64_t nullity = 0;
    TRY(deflate(request->pool, &(rank_test){T, *K, columns.scale, cut, sketched ? 200 : 30, seed}, fitting, K,
                &nullity));
    *rank = nullity < 0 ? -1 : columns.live - nullity;
    if (nullity <= 0)
        return KRYLSQ_OK;
    /* So small a shift amplifies the rounding of the projection. One midway, on a log scale, between the
     * cut-off and the least singular value does not, and changes that value as little. */
    double least = 0;
    TRY(estimate_least_singular_value(*K, false, columns.scale, 4, seed, &least));
    return factor(request, sketched, columns.scale, cut * fmax(least, cut), deflated_inner(*K));
}

int build_qr(const precond_request *request, precond **K)
{
    int64_t rank = 0;
    return orthogonal_precond(request, false, INT32_MAX, K, &rank);
}

int build_sketch(const precond_request *request, precond **K)
{
    int64_t rank = 0;
    return orthogonal_precond(request, true, INT32_MAX, K, &rank);
}
