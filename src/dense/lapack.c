/* LAPACK's factorisations. Those of middle size are halved, which leaves most of their work to our team. */
#include "dense/blas.h"
#include "dense/vendor.h"

/* Below this a half is not worth a team's time. */
static bool is_halved(double terms)
{
    return terms > 8 * FEW_TERMS && parts_for_terms(terms) > 1;
}

bool potrf(block A, triangle_part part) /* NOLINT(misc-no-recursion) */
{
    const int64_t first = A.rows / 16 * 8, rest = A.rows - first;
    if (is_halved(terms_of(A, A.rows) / 6)) {
        const block head = sub_block(A, 0, 0, first, first), tail = sub_block(A, first, first, rest, rest),
                    side = part == UPPER ? sub_block(A, 0, first, first, rest)
                                         : sub_block(A, first, 0, rest, first);
        if (!potrf(head, part))
            return false;
        trsm(head, part, true, part == LOWER, side);
        herk(-1, side, part == UPPER, 1, tail, part);
        return potrf(tail, part);
    }
    int info = 0;
    if (!is_empty(A))
        GUARDED(terms_of(A, A.rows) / 6,
                info = LAPACK(potrf)(LAPACK_COL_MAJOR, "UL"[part], (int)A.rows, ARRAY(A)));
    for (int64_t j = 0; j < A.columns && info == 0; j++) /* OpenBLAS lets a NaN through */
        info = !is_finite(*entry(A, j, j));
    return info == 0;
}

int64_t pstrf(block A, double floor, int32_t *order, double *work)
{
    int rank = 0;
    if (!is_empty(A))
        GUARDED(terms_of(A, A.rows) / 3,
                LAPACK(pstrf)(LAPACK_COL_MAJOR, 'U', (int)A.rows, ARRAY(A), order, &rank, floor, work));
    for (int64_t k = 0; k < A.rows; k++)
        order[k]--;
    return rank;
}

void trtri(block T, triangle_part part)
{
    if (!is_empty(T))
        GUARDED(terms_of(T, T.rows) / 3,
                LAPACK(trtri)(LAPACK_COL_MAJOR, "UL"[part], 'N', (int)T.rows, ARRAY(T)));
}

typedef struct swap_job {
    block M;
    const int32_t *pivots;
    range rows;
} swap_job;

static void swap_part(void *context, int part, int parts)
{
    const swap_job *job = context;
    const range mine = share_of(job->M.columns, part, parts);
    const block M = some_columns(job->M, mine.begin, mine.end - mine.begin);
    if (!is_empty(M))
        GUARDED(0, LAPACK(laswp)(LAPACK_COL_MAJOR, (int)M.columns, ARRAY(M), (int)job->rows.begin + 1,
                                 (int)job->rows.end, job->pivots, 1));
}

static void swap_rows(block M, const int32_t *pivots, int64_t begin, int64_t end)
{
    if (begin < end)
        run_parts(blas_has_own_threads() ? 1 : parts_for(2 * M.columns * (end - begin)), swap_part,
                  &(swap_job){M, pivots, {begin, end}});
}

void getrf(block A, int64_t done, int32_t *pivots) /* NOLINT(misc-no-recursion) */
{
    const block panel = some_columns(A, done, A.columns - done), rest = some_rows(panel, done, A.rows - done);
    swap_rows(panel, pivots, 0, done);
    solve_triangles(sub_block(A, 0, 0, done, done), UNIT_LOWER, false, some_rows(panel, 0, done));
    gemm(-1, sub_block(A, done, 0, rest.rows, done), false, some_rows(panel, 0, done), false, 1, rest);
    /* In OpenBLAS's pthreads build, getrf has a stack frame of 540 KB. So there the halving goes on, to
     * panels narrow enough for the unblocked getf2. */
    const bool avoids_getrf = blas_uses_pthreads();
    if (rest.columns >= 32 && (avoids_getrf || is_halved(terms_of(rest, rest.columns) / 2))) {
        getrf(some_columns(rest, 0, rest.columns / 16 * 8), 0, pivots + done);
        getrf(rest, rest.columns / 16 * 8, pivots + done);
    } else {
        GUARDED(terms_of(rest, rest.columns) / 2,
                (avoids_getrf ? LAPACK(getf2) : LAPACK(getrf))(LAPACK_COL_MAJOR, SHAPE(rest), ARRAY(rest),
                                                               pivots + done));
    }
    for (int64_t j = done; j < A.columns; j++)
        pivots[j] += (int32_t)done;
    swap_rows(some_columns(A, 0, done), pivots, done, A.columns);
}

scalar larfg(scalar *head, int64_t n, scalar *x)
{
    scalar tau = 0;
    GUARDED(0, LAPACK(larfg)((int)n + 1, head, x, 1, &tau));
    return tau;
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

/* Divide and conquer can fail on clusters of singular values; the slower QR iteration then takes over. */
static int call_gesvd(block A, double *sigma, block U, block V_adjoint, scalar *work, int length,
                      double *real_work)
{
#ifdef KRYLSQ_COMPLEX
    return LAPACK(gesvd)(LAPACK_COL_MAJOR, 'S', 'S', SHAPE(A), ARRAY(A), sigma, ARRAY(U), ARRAY(V_adjoint),
                         work, length, real_work);
#else
    (void)real_work;
    return LAPACK(gesvd)(LAPACK_COL_MAJOR, 'S', 'S', SHAPE(A), ARRAY(A), sigma, ARRAY(U), ARRAY(V_adjoint),
                         work, length);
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
    const int room = (int)max64((int64_t)real_part(length), 5 * k + longer);
    /* OpenBLAS's zgemv can read one stride past a row, so whatever LAPACK takes rows of has a spare column.
     */
    scalar *work = TAKE(pool, scalar, room + longer);
    const block copy = some_columns(take_block(pool, A.rows, A.columns + 1), 0, A.columns),
                right =
                    IS_COMPLEX ? some_columns(take_block(pool, k, A.columns + 1), 0, A.columns) : V_adjoint;
    TRY(arena_status(pool));
    copy_block(A, false, copy);
    int info = 0;
    GUARDED(4 * terms_of(A, k),
            info = call_gesdd(copy, sigma, U, right, work, room, real_work, integer_work));
    if (info > 0) {
        copy_block(A, false, copy);
        GUARDED(4 * terms_of(A, k), info = call_gesvd(copy, sigma, U, right, work, room, real_work));
    }
    if (IS_COMPLEX)
        copy_block(right, false, V_adjoint);
    arena_release(pool, mark);
    return info == 0 ? KRYLSQ_OK
                     : FAIL(KRYLSQ_ERROR_NUMERICAL, "LAPACK's SVD did not converge (info %d)", info);
}

bool bdsqr(int64_t n, double *d, double *e, double *c, double *work)
{
    double unused = 0;
    return LAPACKE_dbdsqr_work(LAPACK_COL_MAJOR, 'L', (int)n, 0, 0, c != NULL, d, e, &unused, 1, &unused, 1,
                               c ? c : &unused, (int)max64(n, 1), work) == 0;
}

double smallest_eigenvalue(int64_t n, double *d, double *e)
{
    return LAPACKE_dsterf_work((int)n, d, e) == 0 ? d[0] : NAN;
}
