#include "solver/intake.h"

#include <stdlib.h>

#include "backend/factor.h"
#include "dense/dense.h"
#include "dense/vector.h"
#include "solver/entries.h"
#include "sparse/sparse.h"
#include "stream/accumulator.h"
#include "stream/row_sizes.h"
#include "stream/state.h"

typedef struct replaying {
    piece_fn each;
    void *job;
    int64_t rows;
    team failure; /* so that the caller cannot hide one */
} replaying;

int open_piece(arena *pool, team *alone, const krylsq_matrix *A, const problem *p, piece *out)
{
    krylsq_matrix present = *A;
    const csr *rows = NULL;
    *out = (piece){.B = {.rows = A->info.rows}, .roots = p->roots.values, .root_errors = p->root_errors};
    TRY(matrix_check_usable(A));
    if (p->absent_rows > 0)
        TRY(clear_absent_rows(pool, p->roots.values, &present));
    TRY(matrix_check_finite(&present));
    TRY(open_operator(&present, pool, alone, 0, false, &out->A));
    out->largest = present.largest;
    if (!out->A->is_sparse || !present.stored.transposed)
        return KRYLSQ_OK;
    TRY(compressed_rows(out->A, &rows)); /* since tiles of rows are slow to find in columns */
    out->A = sparse_operator(pool, alone, *rows, 0, false);
    return arena_status(pool);
}

static int open_values(arena *pool, const arrival *rows, int64_t columns, block *M)
{
    *M = (block){(scalar *)rows->values, rows->rows, columns, max64(1, rows->stride)};
    if (rows->is_complex == IS_COMPLEX)
        return KRYLSQ_OK;
    *M = take_block(pool, rows->rows, columns);
    TRY(arena_status(pool));
    for (int64_t c = 0; c < columns; c++)
        for (int64_t i = 0; i < rows->rows; i++)
            *entry(*M, i, c) = rows->values[i + c * rows->stride];
    return KRYLSQ_OK;
}

static int read_extra_columns(arena *pool, block extra, piece *out, bool *has_sigma)
{
    const double most_rows = 0x1p62;
    const int64_t m = extra.rows;
    double *values = TAKE(pool, double, m *STATE_EXTRA_COLUMNS), rows = 0;
    TRY(arena_status(pool));
    for (int64_t k = 0; k < STATE_EXTRA_COLUMNS; k++)
        for (int64_t i = 0; i < m; i++) {
            const double value = values[i + k * m] = real_part(*entry(extra, i, k));
            rows += k == STATE_COUNT ? value : 0;
            if (!(value >= 0) || *entry(extra, i, k) != value || rows > most_rows ||
                (k != STATE_SIZE && k != STATE_DEPTH && value != floor(value)) ||
                (k == STATE_SIGMA && (value > 1 || value != values[k * m])))
                return FAIL(KRYLSQ_ERROR_ARGUMENT,
                            "row %" PRId64 " (counting from 1) is not one of a stream's state: its last %d "
                            "columns are damaged",
                            i + 1, STATE_EXTRA_COLUMNS);
        }
    out->sizes = values + STATE_SIZE * m;
    out->counts = values + STATE_COUNT * m;
    out->depths = values + STATE_DEPTH * m;
    *has_sigma = m > 0 && values[STATE_SIGMA * m] != 0;
    return KRYLSQ_OK;
}

static int open_state(arena *pool, team *alone, const krylsq_stream_info *info, const arrival *rows,
                      piece *out, bool *has_sigma)
{
    block state;
    TRY(open_values(pool, rows, info->state_columns, &state));
    if (isnan(largest_part(state)))
        return FAIL(KRYLSQ_ERROR_NOT_FINITE, "the state holds NaN or Inf");
    const block A = some_columns(state, 0, info->columns);
    *out = (piece){dense_operator(pool, alone, A), some_columns(state, info->columns, info->right_hand_sides),
                   .largest = largest_part(A)};
    TRY(arena_status(pool));
    return read_extra_columns(
        pool, some_columns(state, state.columns - STATE_EXTRA_COLUMNS, STATE_EXTRA_COLUMNS), out, has_sigma);
}

static bool brings_rows(const piece *rows)
{
    for (int64_t i = 0; i < rows->B.rows; i++)
        if (scale_at(rows->roots, i) > 0 && scale_at(rows->counts, i) > 0)
            return true;
    return false;
}

static int keep_piece(krylsq_stream *stream, team *alone, const piece *rows, bool has_sigma)
{
    krylsq_stream_info *info = &stream->info;
    accumulator *all = stream->accumulator;
    const bool has_rows = brings_rows(rows);
    if (has_rows && info->rows > 0 && has_sigma != info->has_sigma)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "rows with sigma do not combine with rows that have none");
    if (!all && (all = stream->accumulator = malloc(sizeof *all)))
        *all = (accumulator){.n = info->columns, .columns = info->right_hand_sides};
    TRY(all ? accumulate(all, rows, alone) : OUT_OF_MEMORY());
    info->has_sigma = has_rows ? has_sigma : info->has_sigma;
    info->rows = (int64_t)fmin(all->rows, 0x1p62);
    info->state_rows = rows_of_state(all->count, info->columns);
    stream->shape.version++;
    return KRYLSQ_OK;
}

static int open_and_add(arena *scratch, problem *weighting, krylsq_stream *stream, const arrival *given)
{
    team alone = {0};
    piece rows;
    bool has_sigma = given->are_sigmas;
    if (given->A) {
        TRY(problem_set_roots(weighting, given->rows, given->weights, given->are_sigmas));
        TRY(open_piece(scratch, &alone, given->A, weighting, &rows));
        TRY(open_values(scratch, given, stream->info.right_hand_sides, &rows.B));
    } else {
        TRY(open_state(scratch, &alone, &stream->info, given, &rows, &has_sigma));
    }
    if (!stream->pass)
        return keep_piece(stream, &alone, &rows, has_sigma);
    TRY(check_right_sides(&rows));
    stream->pass->rows += given->rows - weighting->absent_rows;
    return stream->pass->each(stream->pass->job, &rows);
}

/* Inside a solve, the solver's count stays unless the stream has its own. */
static thread_setting use_threads_of(const krylsq_stream *stream)
{
    const thread_setting threads = begin_threads(stream->threads);
    if (stream->threads == 0)
        use_threads(threads.before);
    return threads;
}

static int add(krylsq_stream *stream, const arrival *rows)
{
    arena scratch = {0};
    problem weighting = {0};
    const thread_setting threads = use_threads_of(stream);
    const int status = arena_finish(&scratch, open_and_add(&scratch, &weighting, stream, rows));
    end_threads(threads);
    problem_free(&weighting);
    if (stream->pass)
        team_note(&stream->pass->failure, status);
    return status;
}

static int summarize_own(const krylsq_stream *stream, arena *pool, summary *out)
{
    const accumulator none = {.n = stream->info.columns, .columns = stream->info.right_hand_sides};
    const thread_setting threads = use_threads_of(stream);
    const int status = summarize(stream->accumulator ? stream->accumulator : &none, pool, &(team){0}, out);
    end_threads(threads);
    return status;
}

static int write_own_state(const krylsq_stream *stream, double *state)
{
    arena scratch = {0};
    summary all;
    const int status = summarize_own(stream, &scratch, &all);
    if (status == KRYLSQ_OK)
        write_state(&all, stream->info.has_sigma,
                    packed_block((scalar *)state, stream->info.state_rows, stream->info.state_columns));
    return arena_finish(&scratch, status);
}

static void release(krylsq_stream *stream)
{
    if (stream->accumulator)
        accumulator_free(stream->accumulator);
    free(stream->accumulator);
    stream->accumulator = NULL;
}

extern const stream_table streams TYPED(streams);
const stream_table streams = {add, write_own_state, release};

int summarize_stream(const krylsq_stream *stream, arena *pool, summary *out)
{
    krylsq_stream copy;
    if (stream->info.is_complex == IS_COMPLEX)
        return summarize_own(stream, pool, out);
    if (stream->info.is_complex)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the stream is complex: use the function whose name ends in _z");
    int status = copy_as_complex(stream, &copy);
    status = status == KRYLSQ_OK ? summarize_own(&copy, pool, out) : status;
    release(&copy);
    return status;
}

static int visit_by_replay(void *context, piece_fn each, void *job)
{
    const krylsq_stream *stream = context;
    replaying pass = {each, .job = job};
    krylsq_stream again = {stream->info, .pass = &pass};
    again.info.is_complex = IS_COMPLEX;
    const int code = stream->replay(stream->context, &again);
    TRY(team_agree(&pass.failure, KRYLSQ_OK));
    if (code != 0)
        return FAIL(KRYLSQ_ERROR_CALLBACK, "the replay callback failed with code %d", code);
    return pass.rows == stream->info.rows
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_CALLBACK, "the stream has %" PRId64 " rows, and its replay gave %" PRId64,
                      stream->info.rows, pass.rows);
}

row_source source_of_stream(const krylsq_stream *stream)
{
    return (row_source){visit_by_replay, (void *)stream};
}
