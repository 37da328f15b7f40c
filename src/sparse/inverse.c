/* Selected inversion (Takahashi, Fagan and Chin 1973): the entries of Z = L⁻ᴴ L⁻¹ on the pattern of L need no
 * others. For a supernode with Y = L₂₁ L₁₁⁻¹, Z₂₁ = -Z₂₂ Y and Z₁₁ = L₁₁⁻ᴴ L₁₁⁻¹ - Yᴴ Z₂₁. */
#include "dense/dense.h"
#include "sparse/factors.h"

static int64_t position_in(const supernodal *L, int32_t s, int32_t row)
{
    int64_t low = 0, high = height_of_panel(L, s) - 1;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (rows_of_panel(L, s)[middle] < row)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void gather_inverse(const supernodal *L, scalar *Z, const int32_t *rows, int64_t *position, block to)
{
    for (int64_t j = 0; j < to.columns; j++) {
        const int32_t s = L->owner[rows[j]];
        for (int64_t i = j; i < to.rows && (j == 0 || s != L->owner[rows[j - 1]]); i++)
            position[i] = position_in(L, s, rows[i]);
        const scalar *from = column_of(panel_of(L, Z, s), rows[j] - L->first[s]);
        for (int64_t i = j; i < to.rows; i++) {
            *entry(to, i, j) = from[position[i]];
            *entry(to, j, i) = conjugate(from[position[i]]);
        }
    }
}

static int invert_selected(arena *scratch, const sparse_triangle *triangle, double *diagonal)
{
    const supernodal *L = triangle->L;
    scalar *Z = ZEROS(scratch, scalar, L->value_start[L->count]),
           *room = TAKE(scratch, scalar, L->tallest * L->tallest);
    int64_t *position = TAKE(scratch, int64_t, L->tallest), deferred = triangle->base.deferred;
    TRY(arena_status(scratch));
    for (int64_t s = L->count - 1; s >= 0; s--) {
        const block panel = panel_of(L, triangle->value, s), own = panel_of(L, Z, s);
        const int64_t width = panel.columns, below = panel.rows - width;
        const block inverse = packed_block(room, width, width),
                    Y = packed_block(room + width * width, below, width),
                    known = packed_block(room + width * panel.rows, below, below);
        zero_block(inverse);
        for (int64_t j = 0; j < width; j++)
            copy_scalars(width - j, entry(panel, j, j), entry(inverse, j, j));
        trtri(inverse, LOWER);
        gemm(1, some_rows(panel, width, below), false, inverse, false, 0, Y);
        for (; deferred > 0 && triangle->deferred[deferred - 1] >= L->first[s]; deferred--)
            zero_block(some_rows(inverse, triangle->deferred[deferred - 1] - L->first[s], 1));
        gather_inverse(L, Z, rows_of_panel(L, s) + width, position, known);
        gemm(-1, known, false, Y, false, 0, some_rows(own, width, below));
        herk(1, inverse, true, 0, some_rows(own, 0, width), LOWER);
        gemm(-1, Y, true, some_rows(own, width, below), false, 1, some_rows(own, 0, width));
        for (int64_t j = 0; j < width; j++) {
            const int32_t column = L->order[L->first[s] + j];
            diagonal[column] = square(triangle->scale[column]) * real_part(*entry(own, j, j));
        }
    }
    return KRYLSQ_OK;
}

int sparse_inverse_diagonal(factor *F, double memory_limit, double *diagonal)
{
    const sparse_triangle *triangle = (sparse_triangle *)F;
    arena scratch = {0};
    if (F->dense_rows > 0 ||
        2 * F->bytes + scalar_bytes(triangle->L->tallest, triangle->L->tallest) > memory_limit)
        return DECLINED;
    return arena_finish(&scratch, invert_selected(&scratch, triangle, diagonal));
}
