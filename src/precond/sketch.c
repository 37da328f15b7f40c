/* R from the QR of S T, where S adds each row of T, with random signs, to a few rows of a short matrix.
 * Whatever the condition of T, that of T R⁻¹ is about (1 + √(n/s)) / (1 - √(n/s)) for s rows. */
#include "core/parallel.h"
#include "core/random.h"
#include "dense/dense.h"
#include "dense/kernels.h"
#include "precond/gram.h"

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

int dense_factor_sketch(dense_factor *K, linop *T, int64_t height, double shift, uint64_t seed,
                        double memory_limit)
{
    TRY(check_memory("precond sketch", scalar_bytes(2 * height, columns_of(T)), memory_limit));
    const int parts = parts_for(rows_of(T) * columns_of(T));
    const int64_t band = height / SKETCH_SPREAD;
    arena scratch = {0};
    int32_t *targets = TAKE(&scratch, int32_t, rows_of(T) * SKETCH_SPREAD);
    sketch_job job = {T, targets, take_block(&scratch, height, columns_of(T)),
                      take_block(&scratch, (height + BATCH_ROWS + 8) * STRIP, parts)};
    linop *sketch = scratch.failed ? NULL : dense_operator(&scratch, T->domain.team, job.sketch);
    if (!sketch)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    random_stream stream = random_start(seed, 0);
    for (int64_t k = 0; k < rows_of(T) * SKETCH_SPREAD; k++) /* one row from each band, so that they differ */
        targets[k] = (int32_t)(2 * band * (k % SKETCH_SPREAD) + random_below(&stream, 2 * band));
    run_parts(parts, sketch_part, &job);
    return arena_finish(&scratch, dense_factor_qr(K, sketch, shift));
}
