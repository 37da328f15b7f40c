#include "dense/blas.h"

#ifdef KRYLSQ_HAS_MKL
#include <mkl.h>
#else
#include <cblas.h>
#include <lapacke.h>
#endif
#include <strings.h>

#include "core/isa.h"
#include "core/parallel.h"
#include "dense/block.h"
#include "dense/multiply.h"

#ifdef KRYLSQ_COMPLEX
#define BLAS(name) cblas_z##name
#define LAPACK(name) LAPACKE_z##name##_work
#define BLAS_HERK cblas_zherk
#define FACTOR(value) (&(const scalar){value})
#else
#define BLAS(name) cblas_d##name
#define LAPACK(name) LAPACKE_d##name##_work
#define BLAS_HERK cblas_dsyrk
#define FACTOR(value) (value)
#endif

/* Constructors refuse dense matrices whose sides or stride exceed an int. */
#define ARRAY(M) (M).at, (int)(M).stride
#define SHAPE(M) (int)(M).rows, (int)(M).columns

static bool is_empty(block M)
{
    return M.rows == 0 || M.columns == 0;
}

static enum CBLAS_TRANSPOSE form(bool adjoint)
{
    return !adjoint ? CblasNoTrans : IS_COMPLEX ? CblasConjTrans : CblasTrans;
}

static enum CBLAS_UPLO half(triangle part)
{
    return part == UPPER ? CblasUpper : CblasLower;
}

/* OpenBLAS wakes its team for work that is over before that pays, so each call says whether it is large. */
#define GUARDED(is_large, call)                                                                              \
    do {                                                                                                     \
        const int entered = enter_blas(is_large);                                                            \
        call;                                                                                                \
        leave_blas(entered);                                                                                 \
    } while (0)

static const double MANY_TERMS = 1.6e7;

static double terms_of(block C, int64_t inner)
{
    return (double)C.rows * (double)C.columns * (double)inner;
}

#ifdef KRYLSQ_HAS_OPENBLAS
/* Debian's cblas.h may be that of another BLAS, and not declare these. */
int openblas_get_parallel(void),
    openblas_get_num_threads(void); /* NOLINT(readability-redundant-declaration) */
char *openblas_get_corename(void);  /* NOLINT(readability-redundant-declaration) */
#endif

bool blas_has_own_threads(void)
{
#ifdef KRYLSQ_HAS_OPENBLAS
    enum { BY_PTHREADS = 1 };
    return openblas_get_parallel() == BY_PTHREADS && openblas_get_num_threads() > 1;
#else
    return false;
#endif
}

#if defined(__x86_64__) && !defined(KRYLSQ_COMPLEX) && defined(KRYLSQ_HAS_OPENBLAS) &&                       \
    !defined(KRYLSQ_BLAS_ONLY)
#define MAY_MULTIPLY_WIDE
static bool blas_is_narrow(void)
{
    static const char *const narrow[] = {"Haswell", "Zen", "Sandybridge", "Nehalem", "Prescott"};
    const char *core = openblas_get_corename();
    for (int k = 0; k < COUNT_OF(narrow); k++)
        if ((*core | ' ') == (*narrow[k] | ' ') && strcasecmp(core, narrow[k]) == 0)
            return true;
    return false;
}
#endif

/* Does the product with our kernel where that is the faster. */
static bool multiplied_wide(matrix_product product)
{
#ifdef MAY_MULTIPLY_WIDE
    const int64_t inner = product.transposed_a ? product.A.rows : product.A.columns;
    const bool is_long_gram = product.part != FILL_ALL && inner > 4 * product.C.rows;
    if (has_avx512() && inner > 0 && !blas_has_own_threads() && (is_long_gram || blas_is_narrow())) {
        wide_multiply(&product);
        return true;
    }
#endif
    (void)product;
    return false;
}

static void gemm_part(void *context, int part, int parts)
{
    matrix_product p = *(matrix_product *)context;
    const bool by_rows = p.C.rows > p.C.columns;
    const int64_t inner = p.transposed_a ? p.A.rows : p.A.columns;
    const range mine = share_of(by_rows ? p.C.rows : p.C.columns, part, parts);
    block *cut = by_rows ? &p.A : &p.B;
    *cut = ((by_rows ? !p.transposed_a : p.transposed_b) ? some_rows : some_columns)(*cut, mine.begin,
                                                                                     mine.end - mine.begin);
    p.C = (by_rows ? some_rows : some_columns)(p.C, mine.begin, mine.end - mine.begin);
    if (!is_empty(p.C))
        GUARDED(parts == 1 && terms_of(p.C, inner) > MANY_TERMS,
                BLAS(gemm)(CblasColMajor, form(p.transposed_a), form(p.transposed_b), SHAPE(p.C), (int)inner,
                           FACTOR(p.alpha), ARRAY(p.A), ARRAY(p.B), FACTOR(p.beta), ARRAY(p.C)));
}

/* Our own team takes the products of middle size, since it yields when the cores are busy. */
void gemm(double alpha, block A, bool adjoint_a, block B, bool adjoint_b, double beta, block C)
{
    const int64_t inner = adjoint_a ? A.rows : A.columns;
    const double terms = terms_of(C, inner);
    matrix_product product = {alpha, beta, A, B, C, adjoint_a, adjoint_b, FILL_ALL};
    if (inner == 0 && beta == 1)
        return;
    if (inner == 0 && beta == 0)
        zero_block(C);
    else if (!is_empty(C) && !multiplied_wide(product))
        run_parts(
            terms < 1e6 || terms > MANY_TERMS || blas_has_own_threads() ? 1 : parts_for((int64_t)terms / 32),
            gemm_part, &product);
}

void herk(double alpha, block A, bool adjoint, double beta, block C, triangle part)
{
    if (!is_empty(C) && !multiplied_wide((matrix_product){alpha, beta, A, A, C, adjoint, !adjoint,
                                                          part == UPPER ? FILL_UPPER : FILL_LOWER}))
        GUARDED(terms_of(A, C.rows) > MANY_TERMS,
                BLAS_HERK(CblasColMajor, half(part), form(adjoint), (int)C.rows,
                          (int)(adjoint ? A.rows : A.columns), alpha, ARRAY(A), beta, ARRAY(C)));
}

void trmv(block T, triangle part, bool adjoint, scalar *x)
{
    if (!is_empty(T))
        GUARDED(T.rows > 1024, BLAS(trmv)(CblasColMajor, half(part), form(adjoint), CblasNonUnit,
                                          (int)T.columns, ARRAY(T), x, 1));
}

void trsm(block T, triangle part, bool adjoint, bool from_right, block B)
{
    if (is_empty(B))
        return;
    GUARDED(terms_of(B, T.rows) > MANY_TERMS,
            BLAS(trsm)(CblasColMajor, from_right ? CblasRight : CblasLeft, half(part), form(adjoint),
                       CblasNonUnit, SHAPE(B), FACTOR(1), ARRAY(T), ARRAY(B)));
}

void trmm(block T, triangle part, bool adjoint, bool from_right, block B)
{
    if (!is_empty(B))
        GUARDED(terms_of(B, T.rows) > MANY_TERMS,
                BLAS(trmm)(CblasColMajor, from_right ? CblasRight : CblasLeft, half(part), form(adjoint),
                           CblasNonUnit, SHAPE(B), FACTOR(1), ARRAY(T), ARRAY(B)));
}

bool potrf(block A, triangle part)
{
    const int entered = enter_blas(A.rows > 512);
    const int info = is_empty(A) ? 0 : LAPACK(potrf)(LAPACK_COL_MAJOR, "UL"[part], (int)A.rows, ARRAY(A));
    leave_blas(entered);
    if (info != 0)
        return false;
    for (int64_t j = 0; j < A.columns; j++) /* OpenBLAS lets a NaN through */
        if (!is_finite(*entry(A, j, j)))
            return false;
    return true;
}

int64_t pstrf(block A, double floor, int32_t *order, double *work)
{
    int rank = 0;
    const int entered = enter_blas(A.rows > 512);
    if (!is_empty(A))
        LAPACK(pstrf)(LAPACK_COL_MAJOR, 'U', (int)A.rows, ARRAY(A), order, &rank, floor, work);
    leave_blas(entered);
    for (int64_t k = 0; k < A.rows; k++)
        order[k]--;
    return rank;
}

void trtri(block T, triangle part)
{
    if (!is_empty(T))
        GUARDED(T.rows > 256, LAPACK(trtri)(LAPACK_COL_MAJOR, "UL"[part], 'N', (int)T.rows, ARRAY(T)));
}

static void swap_rows(block M, const int32_t *pivots, int64_t begin, int64_t end)
{
    if (!is_empty(M) && begin < end)
        GUARDED(M.columns * (end - begin) > 1 << 17, LAPACK(laswp)(LAPACK_COL_MAJOR, (int)M.columns, ARRAY(M),
                                                                   (int)begin + 1, (int)end, pivots, 1));
}

void getrf(block A, int64_t done, int32_t *pivots)
{
    const block panel = some_columns(A, done, A.columns - done), rest = some_rows(panel, done, A.rows - done);
    swap_rows(panel, pivots, 0, done);
    solve_triangles(sub_block(A, 0, 0, done, done), UNIT_LOWER, false, some_rows(panel, 0, done));
    gemm(-1, sub_block(A, done, 0, rest.rows, done), false, some_rows(panel, 0, done), false, 1, rest);
    GUARDED(terms_of(rest, rest.columns) > MANY_TERMS,
            LAPACK(getrf)(LAPACK_COL_MAJOR, SHAPE(rest), ARRAY(rest), pivots + done));
    for (int64_t j = done; j < A.columns; j++)
        pivots[j] += (int32_t)done;
    swap_rows(some_columns(A, 0, done), pivots, done, A.columns);
}

scalar larfg(int64_t n, scalar *x)
{
    scalar tau = 0;
    if (n < 4096) /* which no BLAS gives to threads */
        LAPACK(larfg)((int)n, x, x + 1, 1, &tau);
    else
        GUARDED(false, LAPACK(larfg)((int)n, x, x + 1, 1, &tau));
    return tau;
}

/* The unit triangle on top of V goes by trmm, and all below it by our gemm. */
void larfb(block V, block T, bool adjoint, block C, scalar *work)
{
    const int64_t k = V.columns;
    if (is_empty(V) || is_empty(C))
        return;
    const block W = packed_block(work, k, C.columns), V_below = some_rows(V, k, V.rows - k),
                C_below = some_rows(C, k, C.rows - k);
    copy_block(some_rows(C, 0, k), false, W);
    GUARDED(terms_of(W, k) > MANY_TERMS, BLAS(trmm)(CblasColMajor, CblasLeft, CblasLower, form(true),
                                                    CblasUnit, SHAPE(W), FACTOR(1), ARRAY(V), ARRAY(W)));
    gemm(1, V_below, true, C_below, false, 1, W);
    trmm(sub_block(T, 0, 0, k, k), UPPER, adjoint, false, W);
    gemm(-1, V_below, false, W, false, 1, C_below);
    GUARDED(terms_of(W, k) > MANY_TERMS, BLAS(trmm)(CblasColMajor, CblasLeft, CblasLower, form(false),
                                                    CblasUnit, SHAPE(W), FACTOR(1), ARRAY(V), ARRAY(W)));
    for (int64_t j = 0; j < C.columns; j++)
        for (int64_t i = 0; i < k; i++)
            *entry(C, i, j) -= *entry(W, i, j);
}

void geqrt(block A, block T, scalar *work)
{
    const int64_t steps = min64(A.rows, A.columns);
    for (int64_t j = 0; j < steps; j += T.rows) {
        const block V = sub_block(A, j, j, A.rows - j, min64(T.rows, steps - j)),
                    triangle = some_columns(T, j, V.columns);
        GUARDED(terms_of(V, V.columns) > MANY_TERMS,
                LAPACK(geqrt3)(LAPACK_COL_MAJOR, SHAPE(V), ARRAY(V), ARRAY(triangle)));
        larfb(V, triangle, true, sub_block(A, j, j + V.columns, V.rows, A.columns - j - V.columns), work);
    }
}

void tpqrt(block R, block B, block T, scalar *work)
{
    if (!is_empty(B))
        GUARDED(terms_of(B, B.columns) > MANY_TERMS,
                LAPACK(tpqrt)(LAPACK_COL_MAJOR, SHAPE(B), 0, (int)min64(T.rows, B.columns), ARRAY(R),
                              ARRAY(B), ARRAY(T), work));
}

static int call_gesdd(block A, double *sigma, block U, block V_adjoint, scalar *work, int length,
                      double *real_work, int32_t *integer_work)
{
#ifdef KRYLSQ_COMPLEX
    return LAPACK(gesdd)(LAPACK_COL_MAJOR, 'S', SHAPE(A), ARRAY(A), sigma, ARRAY(U), ARRAY(V_adjoint), work,
                         length, real_work, integer_work);
#else
    (void)real_work;
    return LAPACK(gesdd)(LAPACK_COL_MAJOR, 'S', SHAPE(A), ARRAY(A), sigma, ARRAY(U), ARRAY(V_adjoint), work,
                         length, integer_work);
#endif
}

int gesdd(arena *pool, block A, double *sigma, block U, block V_adjoint)
{
    const int64_t k = min64(A.rows, A.columns), longer = max64(A.rows, A.columns);
    const int64_t real_length = IS_COMPLEX ? max64(5 * k * k + 5 * k, 2 * longer * k + 2 * k * k + k) : 0;
    if (k == 0)
        return KRYLSQ_OK;
    if ((IS_COMPLEX ? real_length : 4 * k * k + 7 * k + longer) > INT32_MAX)
        return FAIL(KRYLSQ_ERROR_MEMORY, "the workspace of this SVD is too large for LAPACK's 32-bit sizes");
    arena_slot *mark = pool->mark;
    scalar length = 0;
    double *real_work = TAKE(pool, double, real_length);
    int32_t *integer_work = TAKE(pool, int32_t, 8 * k);
    TRY(arena_status(pool));
    call_gesdd(A, sigma, U, V_adjoint, &length, -1, real_work, integer_work);
    scalar *work = TAKE(pool, scalar, (int64_t)real_part(length));
    TRY(arena_status(pool));
    int info = 0;
    GUARDED(terms_of(A, k) > MANY_TERMS,
            info = call_gesdd(A, sigma, U, V_adjoint, work, (int)real_part(length), real_work, integer_work));
    arena_release(pool, mark);
    return info == 0 ? KRYLSQ_OK
                     : FAIL(KRYLSQ_ERROR_NUMERICAL, "LAPACK's SVD did not converge (info %d)", info);
}

bool bdsqr(int64_t n, double *d, double *e, double *c, double *work)
{
    double unused = 0;
    return LAPACKE_dbdsqr_work(LAPACK_COL_MAJOR, 'L', (int)n, 0, 0, 1, d, e, &unused, 1, &unused, 1, c,
                               (int)max64(n, 1), work) == 0;
}

double smallest_eigenvalue(int64_t n, double *d, double *e)
{
    return LAPACKE_dsterf_work((int)n, d, e) == 0 ? d[0] : NAN;
}
