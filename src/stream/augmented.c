#include "stream/augmented.h"

#include "dense/block.h"
#include "dense/kernels.h"
#include "dense/vector.h"

void clear_augmented(augmented T)
{
    zero_block(T.R);
    zero_block(T.C);
    memset(T.outside, 0, (size_t)T.C.columns * sizeof *T.outside);
}

int take_augmented(arena *pool, int64_t n, int64_t count, augmented *T)
{
    *T = (augmented){take_block(pool, n, n), take_block(pool, n, count), TAKE(pool, double, count)};
    TRY(arena_status(pool));
    clear_augmented(*T);
    return KRYLSQ_OK;
}

int take_tile(arena *pool, int64_t n, int64_t count, tile *room)
{
    const block A = take_aligned_block(pool, PANEL_HEIGHT, n);
    *room = (tile){A, take_aligned_block(pool, PANEL_HEIGHT, count), take_reflectors(pool, A, FOLD)};
    return arena_status(pool);
}

void shift_block(block M, int exponent)
{
    const bool is_one_factor = exponent >= DBL_MIN_EXP && exponent < DBL_MAX_EXP;
    const double factor = ldexp(1, exponent);
    for (int64_t j = 0; j < M.columns && M.rows > 0 && exponent != 0; j++)
        if (is_one_factor)
            dense_kernels()->linear(M.rows, factor, column_of(M, j), 0, column_of(M, j), column_of(M, j));
        else
            shift_scalars(M.rows, column_of(M, j), exponent, column_of(M, j));
}

double length_of_column(block M, int64_t j)
{
    team alone = {0};
    const space s = local_space(&alone, M.rows);
    return M.rows > 0 ? safe_norm(&s, column_of(M, j)) : 0;
}

/* For rows whose entries before column `first` are 0, and are not in the tile. */
static void fold_from(augmented T, const tile *room, int64_t rows, int64_t first, reflector_shape shape)
{
    const int64_t width = T.R.columns - first;
    const block B = some_rows(room->B, 0, rows);
    reflectors Q = room->Q;
    Q.V = sub_block(room->A, 0, 0, rows, width);
    Q.shape = shape;
    if (rows > 0 && width > 0) {
        reduce_columns(&Q, sub_block(T.R, first, first, width, width));
        apply_to_split(&Q, true, (split_rows){some_rows(T.C, first, width), B});
    }
    for (int64_t c = 0; c < T.C.columns; c++)
        T.outside[c] = hypot(T.outside[c], length_of_column(B, c));
}

void fold_tile(augmented T, const tile *room, int64_t rows)
{
    fold_from(T, room, rows, 0, FOLD);
}

static void fold_copies(augmented T, const tile *room, augmented from, int exponent, bool is_triangle)
{
    for (int64_t i = 0; i < from.R.rows; i += room->A.rows) {
        const int64_t rows = min64(room->A.rows, from.R.rows - i), first = is_triangle ? i : 0;
        const block copy = sub_block(room->A, 0, 0, rows, T.R.columns - first);
        copy_block(sub_block(from.R, i, first, rows, copy.columns), false, copy);
        shift_block(copy, exponent);
        copy_block(some_rows(from.C, i, rows), false, some_rows(room->B, 0, rows));
        fold_from(T, room, rows, first, is_triangle && rows == copy.columns ? FOLD_OF_TRIANGLE : FOLD);
    }
}

void fold_rows(augmented T, const tile *room, block M, int exponent, block B)
{
    fold_copies(T, room, (augmented){M, B, NULL}, exponent, false);
}

void fold_augmented(augmented T, const tile *room, augmented from, int exponent)
{
    fold_copies(T, room, from, exponent, true);
    for (int64_t c = 0; c < T.C.columns; c++)
        T.outside[c] = hypot(T.outside[c], from.outside[c]);
}

/* Step j of modified Gram-Schmidt on the stack of all triangles, which is Householder's fold into an empty
 * triangle (Björck and Paige, "Loss and recapture of orthogonality in the modified Gram-Schmidt algorithm",
 * 1992). Of each process's rows, only the first j + 1 have an entry in that column. */
static void orthogonalize_across(team *t, block own, int64_t j, scalar *row)
{
    /* The columns had unit length, so this is far below their rounding. */
    const double negligible_squares = 0x1p-900;
    const block rest = sub_block(own, 0, j, j + 1, own.columns - j);
    zero_scalars(rest.columns, row);
    dense_kernels()->dots(rest, 1, rest.at, row);
    team_sum(t, (double *)row, rest.columns * DOUBLES_PER_SCALAR);
    const double squares = real_part(row[0]), length = sqrt(squares);
    for (int64_t c = 0; c < rest.columns; c++) {
        const scalar product = squares > negligible_squares ? conjugate(row[c]) : 0;
        if (c > 0 && product != 0)
            dense_kernels()->linear(rest.rows, -product / squares, rest.at, 1, column_of(rest, c),
                                    column_of(rest, c));
        row[c] = product == 0 ? 0 : c == 0 ? length : product / length;
    }
}

static int fold_scaled(arena *scratch, team *t, augmented T)
{
    const int64_t n = T.R.columns, count = T.C.columns;
    const block own = take_block(scratch, n, n + count);
    scalar *row = TAKE(scratch, scalar, n + count);
    double *size = TAKE(scratch, double, n + count);
    TRY(team_agree(t, arena_status(scratch)));
    copy_block(T.R, false, some_columns(own, 0, n));
    copy_block(T.C, false, some_columns(own, n, count));
    for (int64_t j = 0; j < n + count; j++)
        size[j] = hypot(length_of_column(own, j), j < n ? 0 : T.outside[j - n]);
    team_sum(t, size, n + count);
    for (int64_t j = 0; j < n + count; j++)
        shift_block(some_columns(own, j, 1), -exponent_of(size[j]));
    for (int64_t i = 0; i < n; i++) {
        orthogonalize_across(t, own, i, row);
        for (int64_t j = i; j < n + count; j++)
            *(j < n ? entry(T.R, i, j) : entry(T.C, i, j - n)) = shifted(row[j - i], exponent_of(size[j]));
    }
    for (int64_t c = 0; c < count; c++)
        T.outside[c] =
            square(ldexp(T.outside[c], -exponent_of(size[n + c]))) + square(length_of_column(own, n + c));
    team_sum(t, T.outside, count);
    for (int64_t c = 0; c < count; c++)
        T.outside[c] = ldexp(sqrt(T.outside[c]), exponent_of(size[n + c]));
    return KRYLSQ_OK;
}

int fold_across(team *t, augmented T)
{
    arena scratch = {0};
    return t->ranks > 1 ? arena_finish(&scratch, fold_scaled(&scratch, t, T)) : KRYLSQ_OK;
}
