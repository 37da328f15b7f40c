/* The complete Cholesky factor of a Hermitian A, or of TᴴT, with the least shift that makes it definite. */
#include "precond/gram.h"
#include "precond/null_space.h"

/* Where rank is lost, K amplifies rounding in the null space by eps over the shift. */
static const double SHIFT_WITHOUT_RANK = 1e-8;

typedef struct either_factor {
    sparse_factor *sparse;
    dense_factor *dense;
    block G;
} either_factor;

static int prepare(const precond_request *request, either_factor *f)
{
    linop *A = request->A, *T = request->T;
    if (A->is_sparse) {
        TRY(T ? sparse_factor_analyze(request->pool, T, true, request->memory_limit, &f->sparse)
              : sparse_factor_analyze_hermitian(request->pool, A, &f->sparse));
        return sparse_factor_allocate(request->pool, f->sparse, request->memory_limit);
    }
    TRY(dense_factor_new(request->pool, &A->domain, NULL, request->memory_limit / 2, &f->dense));
    f->G = take_block(request->pool, rows_of(A), rows_of(A));
    TRY(arena_status(request->pool));
    if (T)
        T->table->gram(T, false, f->G);
    else
        copy_window(A, 0, 0, f->G);
    return KRYLSQ_OK;
}

static int factor(const either_factor *f, const double *scale, double shift, precond **K)
{
    const double most = 1e6;
    bool definite = false;
    if (f->sparse) {
        TRY(sparse_factor_cholesky(f->sparse, scale, shift, most, &definite));
        *K = &f->sparse->base;
    } else {
        f->dense->scale = scale;
        while (!(definite = dense_factor_cholesky(f->dense, f->G, shift)) && shift < most)
            shift = fmax(32 * shift, 16 * EPS);
        *K = &f->dense->base;
    }
    return definite ? KRYLSQ_OK
                    : FAIL(KRYLSQ_ERROR_NUMERICAL,
                           "precond cholesky finds no shift that makes this matrix definite");
}

int build_cholesky(const precond_request *request, precond **K)
{
    either_factor f = {0};
    linop *T = request->T;
    if (!T) {
        double *scale = NULL;
        TRY(symmetric_scale(request->pool, request->A, &scale));
        if (!scale)
            return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                        "precond cholesky needs a positive diagonal; use diag, ilu or method auto");
        TRY(prepare(request, &f));
        return factor(&f, scale, 0, K);
    }
    column_scaling columns;
    rank_verdict verdict = RANK_UNDECIDED;
    const uint64_t seed = option_seed(request->options);
    TRY(scale_columns(request->pool, T, &columns));
    TRY(prepare(request, &f));
    TRY(factor(&f, columns.scale, 8 * EPS, K));
    TRY(test_rank(&(rank_test){T, *K, columns.scale, 16 * EPS * (double)rows_of(T), 20, seed}, &verdict));
    if (verdict != RANK_DEFICIENT)
        return KRYLSQ_OK;
    const double *uniform = uniform_scale(request->pool, &columns, columns_of(T), columns.largest);
    return uniform ? factor(&f, uniform, SHIFT_WITHOUT_RANK, K) : OUT_OF_MEMORY();
}
