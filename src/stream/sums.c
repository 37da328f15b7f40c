#include "stream/sums.h"

#include "dense/block.h"
#include "dense/kernels.h"
#include "factor/factor.h"

static int weigh_piece(arena *scratch, const piece *rows, linop **A)
{
    *A = rows->A;
    return rows->roots ? weighted_view(scratch, rows->A, (diagonal_scaling){.row = rows->roots}, A)
                       : KRYLSQ_OK;
}

static int own_gram(arena *pool, arena *scratch, const piece *rows, block *G)
{
    const int64_t n = columns_of(rows->A);
    linop *A = NULL;
    *G = packed_block(TAKE(pool, scalar, n * n), n, n);
    TRY(arena_status(pool));
    zero_block(*G);
    TRY(weigh_piece(scratch, rows, &A));
    return rows_of(A) > 0 ? A->table->gram(A, false, *G) : KRYLSQ_OK;
}

int sum_gram(arena *pool, team *t, const piece *rows, block *G)
{
    const int64_t n = columns_of(rows->A);
    arena scratch = {0};
    TRY(team_agree(t, arena_finish(&scratch, own_gram(pool, &scratch, rows, G))));
    for (int64_t j = 0; j < n; j++)
        copy_scalars(j + 1, column_of(*G, j), G->at + j * (j + 1) / 2);
    team_sum(t, (double *)G->at, n * (n + 1) / 2 * DOUBLES_PER_SCALAR);
    for (int64_t j = n - 1; j >= 0; j--)
        copy_scalars(j + 1, G->at + j * (j + 1) / 2, column_of(*G, j));
    return KRYLSQ_OK;
}

/* The processes share the height that the whole would get, which grows as the root of its rows. But each must
 * keep the least that serves by itself, since its rows may be all that holds some directions. */
static int64_t own_height(const linop *A, int ranks)
{
    linop share = *A;
    share.entries /= max64(1, ranks);
    return min64(rows_of(A), sketch_height(&share));
}

static int own_sketch(arena *pool, arena *scratch, const piece *rows, const team *t, uint64_t seed,
                      augmented *T)
{
    const int64_t m = rows_of(rows->A), n = columns_of(rows->A), count = rows->B.columns;
    const int64_t height = own_height(rows->A, t->ranks);
    const block S = take_block(scratch, height, n), C = take_block(scratch, height, count);
    int32_t *targets = TAKE(scratch, int32_t, height < m ? m * SKETCH_SPREAD : 0);
    scalar *b = TAKE(scratch, scalar, m);
    linop *A = NULL;
    tile room;
    TRY(take_tile(scratch, n, count, &room));
    TRY(take_augmented(pool, n, count, T));
    TRY(weigh_piece(scratch, rows, &A));
    if (height < m)
        TRY(draw_sketch(A, seed + (uint64_t)t->rank, targets, S));
    else if (m > 0)
        copy_window(A, 0, 0, S);
    for (int64_t c = 0; c < count; c++) {
        for (int64_t i = 0; i < m; i++)
            b[i] = scale_at(rows->roots, i) > 0 ? scale_at(rows->roots, i) * *entry(rows->B, i, c) : 0;
        if (height < m)
            sketch_column(targets, m, b, height, column_of(C, c));
        else
            copy_scalars(m, b, column_of(C, c));
    }
    fold_rows(*T, &room, S, 0, C);
    return KRYLSQ_OK;
}

int sum_sketch(arena *pool, team *t, const piece *rows, uint64_t seed, augmented *T)
{
    arena scratch = {0};
    TRY(team_agree(t, arena_finish(&scratch, own_sketch(pool, &scratch, rows, t, seed, T))));
    return fold_across(t, *T);
}
