/* The QR of S T, where S adds each row of a tall T, with random signs, to a few rows of a short matrix.
 * Whatever the condition of T, that of T R⁻¹ is about (1 + √(n/s)) / (1 - √(n/s)) for s rows. */
#include "core/parallel.h"
#include "core/random.h"
#include "dense/blas.h"
#include "dense/dense.h"
#include "dense/factors.h"
#include "dense/kernels.h"
#include "dense/reflectors.h"
#include "factor/rank.h"

enum { BATCH_ROWS = 1024 };

/* A taller sketch saves steps, which cost m n each, and costs s n² to factor. */
int64_t sketch_height(const linop *T)
{
    const double n = (double)columns_of(T),
                 ratio = fmin(32, fmax(4, sqrt((double)T->entries / square(n + 1))));
    return ((int64_t)(ratio * n) / SKETCH_SPREAD + 8) * SKETCH_SPREAD;
}

typedef struct sketch_job {
    linop *T;
    const int32_t *targets;
    block sketch;
    block room; /* for each part: a strip of the sketch, then a batch of rows */
} sketch_job;

static void sketch_part(void *context, int part, int parts)
{
    const sketch_job *job = context;
    const block S = job->sketch;
    const range mine = share_of(S.columns, part, parts);
    scalar *strip = column_of(job->room, part), *batch = strip + S.rows * STRIP;
    for (int64_t first = mine.begin; first < mine.end; first += STRIP) {
        const int64_t width = min64(STRIP, mine.end - first);
        zero_scalars(S.rows * STRIP, strip);
        for (int64_t i = 0; i < rows_of(job->T); i += BATCH_ROWS) {
            const block rows = {batch, min64(BATCH_ROWS, rows_of(job->T) - i), width, BATCH_ROWS + 8};
            copy_window(job->T, i, first, rows);
            dense_kernels()->scatter_rows(rows, job->targets + i * SKETCH_SPREAD, strip);
        }
        for (int64_t j = 0; j < width; j++)
            for (int64_t i = 0; i < S.rows; i++)
                *entry(S, i, first + j) = strip[i * STRIP + j] / sqrt(SKETCH_SPREAD);
    }
}

typedef struct sketch {
    dense_triangle triangle;
    factor_table table;
    int32_t *targets; /* S, as `scatter_rows` takes it */
    block QR;
    reflectors Q;
    scalar *c;
} sketch;

void sketch_column(const int32_t *targets, int64_t m, const scalar *b, int64_t height, scalar *c)
{
    zero_scalars(height, c);
    for (int64_t k = 0; k < m * SKETCH_SPREAD; k++)
        c[targets[k] >> 1] += (targets[k] & 1 ? -1 : 1) / sqrt(SKETCH_SPREAD) * b[k / SKETCH_SPREAD];
}

/* The x that minimises ‖S (b - T x)‖. Its error starts at the size of the residual instead of that of b. */
static double solve_sketched(factor *F, const scalar *b, scalar *x)
{
    const sketch *S = (sketch *)F;
    const int64_t height = S->QR.rows, n = S->QR.columns;
    sketch_column(S->targets, rows_of(F->T), b, height, S->c);
    apply_reflectors(&S->Q, true, as_column(S->c, height));
    copy_scalars(n, S->c, x);
    solve_triangle(some_rows(S->QR, 0, n), UPPER, false, x);
    return weighted_norm(as_column(S->c + n, height - n), NULL);
}

int draw_sketch(linop *T, uint64_t seed, int32_t *targets, block S)
{
    const int64_t band = S.rows / SKETCH_SPREAD;
    const int parts = parts_for(rows_of(T) * S.columns);
    arena scratch = {0};
    sketch_job job = {T, targets, S, take_block(&scratch, (S.rows + BATCH_ROWS + 8) * STRIP, parts)};
    TRY(arena_status(&scratch));
    random_stream stream = random_start(seed, 0);
    for (int64_t k = 0; k < rows_of(T) * SKETCH_SPREAD; k++) /* one row from each band, so that they differ */
        targets[k] = (int32_t)(2 * band * (k % SKETCH_SPREAD) + random_below(&stream, 2 * band));
    run_parts(parts, sketch_part, &job);
    return arena_finish(&scratch, KRYLSQ_OK);
}

static int draw_and_factor(linop *T, const factor_request *request, sketch *S)
{
    const int64_t height = sketch_height(T);
    arena *pool = request->pool;
    S->targets = TAKE(pool, int32_t, rows_of(T) * SKETCH_SPREAD);
    S->QR = take_block(pool, height, columns_of(T));
    S->Q = take_reflectors(pool, S->QR, IN_PLACE);
    S->c = TAKE(pool, scalar, height);
    TRY(arena_status(pool));
    TRY(draw_sketch(T, request->seed, S->targets, S->QR));
    reduce_columns(&S->Q, S->QR);
    return KRYLSQ_OK;
}

int sketch_triangle(linop *T, const factor_request *request, factor **F)
{
    const int64_t n = columns_of(T);
    const bool is_drawn = *F != NULL;
    if (sketch_height(T) >= rows_of(T))
        return dense_qr(T, request, F);
    TRY(check_memory("the sketch", scalar_bytes(sketch_height(T) + 2 * n, n), request->memory_limit));
    TRY(dense_triangle_new(T, request, sizeof(sketch), F));
    sketch *S = (sketch *)*F;
    if (!is_drawn)
        TRY(draw_and_factor(T, request, S));
    TRY(dense_triangle_adopt(&S->triangle, S->QR));
    S->table = *(*F)->table;
    S->table.guess = (*F)->rank == n && request->shift == 0 ? solve_sketched : NULL;
    (*F)->table = &S->table;
    (*F)->bytes += scalar_bytes(S->QR.rows, n);
    return KRYLSQ_OK;
}

int sketch_factor(const factoring *how, factor **F)
{
    const factor_request request = request_for(how, (diagonal_scaling){.column = how->sizes->scale});
    TRY(sketch_triangle(how->sizes->T, &request, F));
    (*F)->contraction = 1;
    (*F)->kind = FACTOR_SKETCH;
    return check_kept(how, *F);
}
