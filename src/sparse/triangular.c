/* Rows are cut into chunks that the threads take in turn, and a chunk starts when those it reads are done.
 * On a grid in its natural order, with a plane shared among the threads, that is a pipeline. The order of
 * the rows is kept, so the factor is the one that a single thread would use. */
#include "sparse/triangular.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "sparse/compact.h"

enum { SHORTEST_CHUNK = 256, SPINS_BEFORE_YIELD = 4096, WORTH_TUNING = 1 << 15 };

static int64_t chunk_count(const triangular *T)
{
    return (T->strict.rows + T->chunk - 1) / T->chunk;
}

/* The place of a chunk in the order of the solve, and back. */
static int64_t turn_of(const triangular *T, int64_t chunk)
{
    return T->upper ? chunk_count(T) - 1 - chunk : chunk;
}

static range rows_of_turn(const triangular *T, int64_t turn)
{
    const int64_t first = turn_of(T, turn) * T->chunk;
    return (range){first, min64(T->strict.rows, first + T->chunk)};
}

/* needs[owner] = 1 + the last turn of that owner which this turn reads. */
static void find_needs(const triangular *T, int64_t turn, int32_t *needs)
{
    const range rows = rows_of_turn(T, turn);
    range known = rows;
    for (int32_t k = T->strict.start[rows.begin]; k < T->strict.start[rows.end]; k++) {
        const int64_t j = T->strict.index[k];
        if ((j >= known.begin && j < known.end) || (j >= rows.begin && j < rows.end))
            continue;
        const int64_t read = turn_of(T, j / T->chunk);
        needs[read % T->parts] = (int32_t)max64(needs[read % T->parts], read + 1);
        known = rows_of_turn(T, read);
    }
}

/* Fills T->needs, and keeps the threads only if a simulation shows that they overlap. */
static int schedule(arena *pool, triangular *T)
{
    const int64_t turns = chunk_count(T);
    T->needs = ZEROS(pool, int32_t, turns * T->parts);
    int64_t *finish = ZEROS(pool, int64_t, turns + 1); /* of turn t, at t + 1 */
    TRY(arena_status(pool));
    int64_t longest = 0;
    for (int64_t turn = 0; turn < turns; turn++) {
        int32_t *needs = T->needs + turn * T->parts;
        int64_t start = turn >= T->parts ? finish[turn + 1 - T->parts] : 0;
        find_needs(T, turn, needs);
        for (int owner = 0; owner < T->parts; owner++)
            start = max64(start, finish[needs[owner]]);
        finish[turn + 1] = start + 1;
        longest = max64(longest, start + 1);
    }
    if (4 * longest > 3 * turns)
        T->parts = 1;
    return KRYLSQ_OK;
}

int triangular_init(arena *pool, csr strict, bool upper, triangular *T)
{
    *T = (triangular){.strict = strict, .upper = upper, .parts = 1};
    if (csr_entries(&strict) < WORTH_TUNING)
        return KRYLSQ_OK;
    TRY(store_by_diagonals(pool, &(stored_rows){.M = strict}, false, &T->banded));
    if (T->banded.values.columns > 1 && llabs(T->banded.offset[1]) < 8) /* too near for the vector kernel */
        T->banded.values.at = NULL;
    int64_t bandwidth = 0;
    for (int64_t i = 0; i < strict.rows; i++)
        if (strict.start[i] < strict.start[i + 1])
            bandwidth = max64(bandwidth, upper ? strict.index[strict.start[i + 1] - 1] - i
                                               : i - strict.index[strict.start[i]]);
    T->parts = (int)max64(1, min64(parts_for(csr_entries(&strict)), bandwidth / SHORTEST_CHUNK));
    while (bandwidth % T->parts != 0)
        T->parts--;
    T->chunk = bandwidth / T->parts;
    return T->parts > 1 ? schedule(pool, T) : KRYLSQ_OK;
}

typedef struct solve_job {
    const triangular *T;
    const scalar *weight, *v;
    scalar *z;
    struct {
        _Alignas(64) atomic_int turns;
    } done[MAX_PARTS];
} solve_job;

static void solve_rows(const solve_job *job, range rows)
{
    const triangular *T = job->T;
    if (T->banded.values.at)
        sparse_kernels()->substitute_diagonals(&T->banded, rows, T->upper, job->weight, job->v, job->z);
    else
        sparse_kernels()->substitute(&T->strict, rows, T->upper, job->weight, job->v, job->z);
}

static void solve_part(void *context, int part, int parts)
{
    solve_job *job = context;
    const triangular *T = job->T;
    /* Both sweeps give a thread the same rows, which it then finds in its own cache. */
    const int64_t first_turn = T->upper ? (chunk_count(T) - 1 - part + parts) % parts : part;
    for (int64_t turn = first_turn; turn < chunk_count(T); turn += parts) {
        for (int owner = 0; owner < parts; owner++)
            for (int64_t spins = 1; atomic_load_explicit(&job->done[owner].turns, memory_order_acquire) <
                                    T->needs[turn * parts + owner];
                 spins++)
                if (spins % SPINS_BEFORE_YIELD == 0)
                    yield_core();
        solve_rows(job, rows_of_turn(T, turn));
        atomic_store_explicit(&job->done[first_turn].turns, (int)turn + 1, memory_order_release);
    }
}

void triangular_solve(const triangular *T, const scalar *weight, const scalar *v, scalar *z)
{
    solve_job job = {.T = T, .weight = weight, .v = v, .z = z};
    if (T->parts == 1)
        solve_rows(&job, (range){0, T->strict.rows});
    else if (!run_parts_together(T->parts, solve_part, &job))
        for (int64_t turn = 0; turn < chunk_count(T); turn++) /* the same cuts give the same bits */
            solve_rows(&job, rows_of_turn(T, turn));
}
