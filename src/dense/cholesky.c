/* Cholesky of a dense Gram or Hermitian matrix: plain, or with pivoting that stops at a floor. The scaled
 * matrix stays in the lower triangle, so a second attempt does not form it again. */
#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/factors.h"
#include "dense/tall_qr.h"

/* Copies one strict triangle of G to the other. */
static void mirror(block G, triangle_part from)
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

static int form_from_qr(arena *pool, linop *T, dense_triangle *triangle)
{
    const block R = take_block(pool, columns_of(T), columns_of(T));
    arena scratch = {0};
    tall_qr QR;
    TRY(arena_status(pool));
    const int status = tall_qr_factor(&scratch, T, NULL, false, &QR);
    if (status == KRYLSQ_OK) {
        copy_upper_triangle(QR.R, triangle->of_qr = R);
        herk(1, R, true, 0, triangle->R, UPPER);
    }
    return arena_finish(&scratch, status);
}

static int form(linop *T, const factor_request *request, dense_triangle *triangle)
{
    const double *scale = triangle->base.scaling.column;
    if (request->analysis->subject == OF_HERMITIAN)
        copy_window(T, 0, 0, triangle->R);
    else if (request->keeps_triangle)
        TRY(form_from_qr(request->pool, T, triangle));
    else
        TRY(T->table->gram(T, false, triangle->R));
    for (int64_t j = 0; j < triangle->R.columns; j++) {
        scalar *column = column_of(triangle->R, j);
        for (int64_t i = 0; scale && i <= j; i++)
            column[i] *= scale[i] * scale[j];
        triangle->diagonal[j] = real_part(column[j]);
    }
    mirror(triangle->R, UPPER);
    return KRYLSQ_OK;
}

static int factor_with_pivots(const factor_request *request, dense_triangle *triangle)
{
    /* Up to this order, LAPACK's exact pivots cost no more. */
    enum { LARGEST_BY_ROWS = 256 };
    const block R = triangle->R;
    double work[2 * LARGEST_BY_ROWS];
    pivots_taken taken = {.next = request->pivot_floor};
    if (R.columns <= LARGEST_BY_ROWS)
        taken.count = pstrf(R, request->pivot_floor, triangle->order, work);
    else
        TRY(pivoted_cholesky(R, request->pivot_floor, triangle->order, &taken));
    triangle->basic = taken.count;
    triangle->base.next_pivot = taken.next;
    triangle->base.smallest_pivot = taken.count > 0 ? INFINITY : 0;
    for (int64_t k = 0; k < taken.count; k++)
        triangle->base.smallest_pivot = fmin(triangle->base.smallest_pivot, squared(*entry(R, k, k)));
    return KRYLSQ_OK;
}

int dense_cholesky(linop *T, const factor_request *request, factor **F)
{
    const int64_t n = columns_of(T);
    const double *scale = request->scaling.column;
    const bool is_formed = *F && ((dense_triangle *)*F)->scale == scale;
    TRY(dense_triangle_new(T, request, sizeof(dense_triangle), F));
    dense_triangle *triangle = (dense_triangle *)*F;
    if (is_formed)
        mirror(triangle->R, LOWER);
    else
        TRY(form(T, request, triangle));
    triangle->base.has_qr_triangle = triangle->of_qr.at != NULL;
    int64_t empty = 0;
    for (int32_t j = 0; j < n; j++) {
        const bool is_empty = scale_at(scale, j) == 0;
        *entry(triangle->R, j, j) =
            is_empty ? request->pivot_floor == 0 : triangle->diagonal[j] + request->shift;
        empty += is_empty;
    }
    triangle->base.rounding = gram_rounding(rows_of(T), n);
    if (request->pivot_floor > 0)
        TRY(factor_with_pivots(request, triangle));
    else if (!potrf(triangle->R, UPPER))
        return DECLINE("a pivot is not positive");
    triangle->base.deferred = request->pivot_floor > 0 ? n - triangle->basic - empty : 0;
    triangle->base.rank = n - empty - triangle->base.deferred;
    return KRYLSQ_OK;
}
