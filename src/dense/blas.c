#include "dense/blas.h"

#include "core/isa.h"
#include "core/number.h"
#include "dense/multiply.h"
#include "dense/vendor.h"

static enum CBLAS_TRANSPOSE form(bool adjoint)
{
    return !adjoint ? CblasNoTrans : IS_COMPLEX ? CblasConjTrans : CblasTrans;
}

static enum CBLAS_UPLO half(triangle_part part)
{
    return part == UPPER ? CblasUpper : CblasLower;
}

static enum CBLAS_DIAG diagonal(triangle_part part)
{
    return part == UNIT_LOWER ? CblasUnit : CblasNonUnit;
}

#if defined(__x86_64__) && !defined(KRYLSQ_COMPLEX) && defined(KRYLSQ_HAS_OPENBLAS) &&                       \
    !defined(KRYLSQ_BLAS_ONLY)
#define MAY_MULTIPLY_WIDE
/* Debian's cblas.h may be that of another BLAS, and not declare it. */
char *openblas_get_corename(void); /* NOLINT(readability-redundant-declaration) */

static bool blas_is_narrow(void)
{
    static const char *const narrow[] = {"haswell", "zen", "sandybridge", "nehalem", "prescott"};
    const char *core = openblas_get_corename();
    for (int k = 0; k < COUNT_OF(narrow); k++)
        if (after_word(core, narrow[k]))
            return true;
    return false;
}
#endif

static int64_t inner_of(const matrix_product *p)
{
    return p->transposed_a ? p->A.rows : p->A.columns;
}

/* Does the product with our kernel where that is the faster. */
static bool multiplied_wide(matrix_product product)
{
#ifdef MAY_MULTIPLY_WIDE
    const int64_t inner = inner_of(&product);
    const bool is_long_gram = product.part != FILL_ALL && inner > 4 * product.C.rows;
    if (has_avx512() && inner > 0 && !blas_has_own_threads() && (is_long_gram || blas_is_narrow())) {
        wide_multiply(&product);
        return true;
    }
#endif
    (void)product;
    return false;
}

static matrix_product tile_of(matrix_product p, range rows, range columns)
{
    const int64_t height = rows.end - rows.begin, width = columns.end - columns.begin;
    p.A = (p.transposed_a ? some_columns : some_rows)(p.A, rows.begin, height);
    p.B = (p.transposed_b ? some_rows : some_columns)(p.B, columns.begin, width);
    p.C = sub_block(p.C, rows.begin, columns.begin, height, width);
    return p;
}

static void call_gemm(matrix_product p)
{
    if (!is_empty(p.C))
        GUARDED(terms_of(p.C, inner_of(&p)),
                BLAS(gemm)(CblasColMajor, form(p.transposed_a), form(p.transposed_b), SHAPE(p.C),
                           (int)inner_of(&p), FACTOR(p.alpha), ARRAY(p.A), ARRAY(p.B), FACTOR(p.beta),
                           ARRAY(p.C)));
}

/* The tiles of C are as near to square as the parts allow, so that each reads the least of A and B. */
static void gemm_part(void *context, int part, int parts)
{
    const matrix_product *p = context;
    int down = 1;
    for (int more = 2; more <= parts; more++)
        if (parts % more == 0 && p->C.rows * parts > p->C.columns * more * down)
            down = more;
    call_gemm(tile_of(*p, share_of(p->C.rows, part % down, down),
                      share_of(p->C.columns, part / down, parts / down)));
}

void gemm(double alpha, block A, bool adjoint_a, block B, bool adjoint_b, double beta, block C)
{
    matrix_product product = {alpha, beta, A, B, C, adjoint_a, adjoint_b, FILL_ALL};
    const int64_t inner = inner_of(&product);
    if (inner == 0 && beta == 1)
        return;
    if (inner == 0 && beta == 0)
        zero_block(C);
    else if (!is_empty(C) && !multiplied_wide(product))
        run_parts(parts_for_terms(terms_of(C, inner)), gemm_part, &product);
}

/* Strips of equal area: a triangle on the diagonal, and the rectangle above it or to its left. */
static void herk_part(void *context, int part, int parts)
{
    const matrix_product *p = context;
    const double n = (double)p->C.rows;
    const range own = {(int64_t)(n * sqrt((double)part / parts)),
                       (int64_t)(n * sqrt((double)(part + 1) / parts))},
                before = {0, own.begin};
    const matrix_product corner = tile_of(*p, own, own);
    call_gemm(p->part == FILL_UPPER ? tile_of(*p, before, own) : tile_of(*p, own, before));
    if (!is_empty(corner.C))
        GUARDED(terms_of(corner.C, inner_of(p)) / 2,
                BLAS_HERK(CblasColMajor, p->part == FILL_UPPER ? CblasUpper : CblasLower,
                          form(p->transposed_a), (int)corner.C.rows, (int)inner_of(p), p->alpha,
                          ARRAY(corner.A), p->beta, ARRAY(corner.C)));
}

void herk(double alpha, block A, bool adjoint, double beta, block C, triangle_part part)
{
    matrix_product product = {alpha, beta,    A,        A,
                              C,     adjoint, !adjoint, part == UPPER ? FILL_UPPER : FILL_LOWER};
    if (!is_empty(C) && !multiplied_wide(product))
        run_parts(parts_for_terms(terms_of(C, inner_of(&product)) / 2), herk_part, &product);
}

void trmv(block T, triangle_part part, bool adjoint, scalar *x)
{
    if (!is_empty(T))
        GUARDED(terms_of(T, 1), BLAS(trmv)(CblasColMajor, half(part), form(adjoint), diagonal(part),
                                           (int)T.columns, ARRAY(T), x, 1));
}

typedef struct triangular_job {
    block T, B;
    triangle_part part;
    bool adjoint, from_right, solves;
} triangular_job;

static void triangular_part(void *context, int part, int parts)
{
    const triangular_job *job = context;
    const range mine = share_of(job->from_right ? job->B.rows : job->B.columns, part, parts);
    const block B = (job->from_right ? some_rows : some_columns)(job->B, mine.begin, mine.end - mine.begin);
    if (!is_empty(B))
        GUARDED(terms_of(B, job->T.rows) / 2,
                (job->solves ? BLAS(trsm) : BLAS(trmm))(
                    CblasColMajor, job->from_right ? CblasRight : CblasLeft, half(job->part),
                    form(job->adjoint), diagonal(job->part), SHAPE(B), FACTOR(1), ARRAY(job->T), ARRAY(B)));
}

void trsm(block T, triangle_part part, bool adjoint, bool from_right, block B)
{
    run_parts(parts_for_terms(terms_of(B, T.rows) / 2), triangular_part,
              &(triangular_job){T, B, part, adjoint, from_right, true});
}

void trmm(block T, triangle_part part, bool adjoint, bool from_right, block B)
{
    run_parts(parts_for_terms(terms_of(B, T.rows) / 2), triangular_part,
              &(triangular_job){T, B, part, adjoint, from_right, false});
}
