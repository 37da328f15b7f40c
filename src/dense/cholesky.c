/* Cholesky of a dense Gram or Hermitian matrix: plain, or with pivoting that stops at a floor. The scaled
 * matrix stays in the lower triangle, so a second attempt does not form it again. */
#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/factors.h"

/* Copies one strict triangle of G to the other. */
static void mirror(block G, triangle from)
{
    enum { TILE = 256 };
    for (int64_t first = 0; first < G.columns; first += TILE) {
        const int64_t width = min64(TILE, G.columns - first);
        const block upper = sub_block(G, 0, first, first, width),
                    lower = sub_block(G, first, 0, width, first);
        copy_block(from == UPPER ? upper : lower, true, from == UPPER ? lower : upper);
        for (int64_t j = first; j < first + width; j++)
            for (int64_t i = first; i < j; i++)
                if (from == UPPER)
                    *entry(G, j, i) = conjugate(*entry(G, i, j));
                else
                    *entry(G, i, j) = conjugate(*entry(G, j, i));
    }
}

static int form(linop *T, subject what, dense_root *root)
{
    const double *scale = root->base.units.column;
    if (what == OF_HERMITIAN)
        copy_window(T, 0, 0, root->R);
    else
        TRY(T->table->gram(T, false, root->R));
    for (int64_t j = 0; j < root->R.columns; j++) {
        scalar *column = column_of(root->R, j);
        for (int64_t i = 0; scale && i <= j; i++)
            column[i] *= scale[i] * scale[j];
        root->diagonal[j] = real_part(column[j]);
    }
    mirror(root->R, UPPER);
    return KRYLSQ_OK;
}

static int factor_with_pivots(const factor_request *request, dense_root *root)
{
    const int64_t n = root->R.columns;
    arena_slot *mark = request->pool->mark;
    double *work = TAKE(request->pool, double, 2 * n);
    TRY(arena_status(request->pool));
    root->basic = pstrf(root->R, request->pivot_floor, root->order, work);
    arena_release(request->pool, mark);
    root->base.least_pivot = root->basic > 0 ? squared(*entry(root->R, root->basic - 1, root->basic - 1)) : 0;
    return KRYLSQ_OK;
}

int dense_cholesky(linop *T, const factor_request *request, factor **F)
{
    const int64_t n = columns_of(T);
    const double *scale = request->units.column;
    const bool is_formed = *F && ((dense_root *)*F)->scale == scale;
    TRY(dense_root_new(T, request, sizeof(dense_root), F));
    dense_root *root = (dense_root *)*F;
    if (is_formed)
        mirror(root->R, LOWER);
    else
        TRY(form(T, request->analysis->subject, root));
    int64_t empty = 0;
    for (int32_t j = 0; j < n; j++) {
        const bool is_empty = unit_at(scale, j) == 0;
        *entry(root->R, j, j) = is_empty ? request->pivot_floor == 0 : root->diagonal[j] + request->shift;
        empty += is_empty;
    }
    /* Rounding errors add up like a random walk, along each sum and across the matrix. */
    root->base.rounding = 4 * EPS * (sqrt((double)rows_of(T)) + sqrt((double)n));
    if (request->pivot_floor > 0)
        TRY(factor_with_pivots(request, root));
    else if (!potrf(root->R, UPPER))
        return DECLINE("a pivot is not positive");
    root->base.deferred = request->pivot_floor > 0 ? n - root->basic - empty : 0;
    root->base.rank = n - empty - root->base.deferred;
    return KRYLSQ_OK;
}
