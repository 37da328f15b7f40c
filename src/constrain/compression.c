/* The range of A is found from products with random blocks, and what a new block has outside it measures the
 * error (Halko, Martinsson and Tropp, "Finding structure with randomness", 2011). */
#include "constrain/compression.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/scaling.h"

/* What a product and its projection leave of a column that lies in the range. */
static const double ROUNDING_OF_A_SAMPLE = 16 * EPS;

static void apply_q(const compression *c, bool adjoint, block Y)
{
    for (int k = 0; k < c->count; k++) {
        const reflectors *Q = &c->Q[adjoint ? k : c->count - 1 - k];
        apply_reflectors(Q, adjoint, some_rows(Y, Y.rows - Q->V.rows, Q->V.rows));
    }
}

void compress_rhs(const compression *c, double *b)
{
    apply_q(c, true, as_column(b, rows_of(c->A)));
}

static void forget(compression *c)
{
    arena_free(&c->pool);
    *c = (compression){c->A, c->seed, .memory_limit = c->memory_limit};
}

/* Y = Qᵀ A diag(scale) Ω. Returns the norm of its rows below the rank, for each column of Ω. */
static double draw_sample(const compression *c, const double *scale, block random, block Y)
{
    for (int64_t j = 0; j < random.columns; j++)
        randomize(&c->A->domain, c->seed + (uint64_t)(c->rank + j), column_of(random, j));
    scale_block(random, scale, NULL);
    apply_block(c->A, false, random, Y);
    apply_q(c, true, Y);
    return weighted_norm(some_rows(Y, c->rank, Y.rows - c->rank), NULL) / sqrt((double)Y.columns);
}

/* Takes the sample Y over. `basis` is scratch. */
static int append_block(compression *c, block Y, block basis)
{
    const block rows = take_block(&c->pool, columns_of(c->A), Y.columns);
    TRY(householder_qr(&c->pool, some_rows(Y, c->rank, Y.rows - c->rank), &c->Q[c->count]));
    TRY(block_reflectors(&c->pool, &c->Q[c->count]));
    c->rows[c->count++] = rows;
    zero_block(basis);
    for (int64_t j = 0; j < Y.columns; j++)
        *entry(basis, c->rank++, j) = 1;
    apply_q(c, false, basis);
    apply_block(c->A, true, basis, rows);
    return KRYLSQ_OK;
}

static int join_rows(compression *c)
{
    const block B = take_block(&c->pool, c->rank, columns_of(c->A));
    TRY(arena_status(&c->pool));
    for (int k = 0; k < c->count; k++)
        copy_block(c->rows[k], true, some_rows(B, (int64_t)k * COMPRESSION_BLOCK, COMPRESSION_BLOCK));
    c->B = B;
    return KRYLSQ_OK;
}

/* Until no more than `level` of A diag(scale) is left out. Singular values seldom fall faster later, so the
 * last block's gain forecasts how many are needed. */
static int extend(compression *c, arena *scratch, const double *scale, double level, int64_t most)
{
    const int64_t m = rows_of(c->A), n = columns_of(c->A);
    const block random = take_block(scratch, n, COMPRESSION_BLOCK),
                basis = take_block(scratch, m, COMPRESSION_BLOCK);
    TRY(arena_status(scratch));
    most = min64(min64(most, min64(m, n)), (int64_t)COMPRESSION_BLOCK * MOST_COMPRESSION_BLOCKS);
    for (double before = INFINITY;;) {
        arena_slot *mark = c->pool.mark;
        const block Y = take_block(&c->pool, m, COMPRESSION_BLOCK);
        TRY(arena_status(&c->pool));
        const double left = draw_sample(c, scale, random, Y),
                     blocks = left < before ? fmax(1, log(left / level) / log(before / left)) : INFINITY,
                     rows = (double)c->rank + COMPRESSION_BLOCK * blocks;
        TRY(team_agree(c->A->domain.team, KRYLSQ_OK));
        if (left <= level || !(rows <= (double)most) || 2 * rows * scalar_bytes(m + n, 1) > c->memory_limit) {
            arena_rewind(&c->pool, mark);
            return left <= level ? join_rows(c) : DECLINE("its numerical rank is not low");
        }
        TRY(append_block(c, Y, basis));
        before = left;
    }
}

int compress_to_level(compression *c, double level, int64_t most)
{
    arena scratch = {0};
    if (c->B.at && (c->is_whole || c->left_out <= level))
        return c->B.rows <= most ? KRYLSQ_OK : DECLINED;
    const int status = arena_finish(&scratch, extend(c, &scratch, NULL, level, most));
    c->left_out = level;
    if (status != KRYLSQ_OK)
        forget(c);
    return status;
}

int copy_whole(compression *c)
{
    block B;
    if (c->is_whole)
        return KRYLSQ_OK;
    forget(c);
    TRY(copy_dense_of(&c->pool, c->A, c->memory_limit, &B));
    c->B = B;
    c->is_whole = true;
    return KRYLSQ_OK;
}

static int compress_to_rank(compression *c, arena *scratch)
{
    /* A lower order is cheap to factor, and a higher share of it costs as much as that. */
    enum { SMALLEST_ORDER = 256, SHARE = 4 };
    const int64_t n = columns_of(c->A), order = min64(rows_of(c->A), n);
    double *scale = order >= SMALLEST_ORDER ? TAKE(scratch, double, n) : NULL;
    TRY(arena_status(scratch));
    if (!scale)
        return DECLINED;
    column_squares(c->A, scale);
    for (int64_t j = 0; j < n; j++)
        scale[j] = scale[j] > 0 ? 1 / sqrt(scale[j]) : 0;
    compression own = {c->A, c->seed, .memory_limit = c->memory_limit};
    const int status = extend(&own, scratch, scale, ROUNDING_OF_A_SAMPLE * sqrt((double)n), order / SHARE);
    arena_free(status == KRYLSQ_OK ? &c->pool : &own.pool);
    *c = status == KRYLSQ_OK ? own : *c;
    return status;
}

static int compress_to_triangle(compression *c)
{
    TRY(copy_whole(c));
    const block M = c->B;
    if (4 * M.rows <= 5 * M.columns)
        return KRYLSQ_OK;
    const block R = take_block(&c->pool, M.columns, M.columns);
    TRY(arena_status(&c->pool));
    TRY(householder_qr(&c->pool, M, &c->Q[0]));
    zero_block(R);
    for (int64_t j = 0; j < M.columns; j++)
        copy_scalars(j + 1, column_of(M, j), column_of(R, j));
    c->B = R;
    c->rank = R.rows;
    c->count = 1;
    return KRYLSQ_OK;
}

int compress_whole(compression *c)
{
    arena scratch = {0};
    if (c->is_best)
        return KRYLSQ_OK;
    int status = arena_finish(&scratch, compress_to_rank(c, &scratch));
    status = status == DECLINED ? compress_to_triangle(c) : status;
    if (status != KRYLSQ_OK)
        forget(c);
    c->is_whole = c->is_best = status == KRYLSQ_OK;
    return status;
}

int stack_compressed_rows(arena *pool, const compression *c, linop *S, const csr *bottom, block *M)
{
    const int64_t m = rows_of(c->A), n = c->B.columns, k = c->B.rows, above = k + rows_of(S) - m,
                  rows = above + bottom->rows, columns = max64(n, bottom->columns);
    *M = c->B;
    if (rows == k && columns == n)
        return KRYLSQ_OK;
    TRY(check_memory("a dense copy", scalar_bytes(rows, columns), c->memory_limit));
    *M = take_block(pool, rows, columns);
    TRY(arena_status(pool));
    zero_block(some_rows(*M, above, bottom->rows));
    zero_block(some_columns(*M, n, columns - n));
    copy_block(c->B, false, sub_block(*M, 0, 0, k, n));
    if (above > k)
        copy_window(S, m, 0, sub_block(*M, k, 0, above - k, n));
    for (int64_t i = 0; i < bottom->rows; i++)
        for (int32_t q = bottom->start[i]; q < bottom->start[i + 1]; q++)
            *entry(*M, above + i, bottom->index[q]) = bottom->value[q];
    return KRYLSQ_OK;
}
