#include "solver/stream.h"

#include <stdlib.h>

#include "stream/state.h"

static const stream_table *table_of(const krylsq_stream *stream)
{
    return stream->info.is_complex ? &complex_streams : &real_streams;
}

int krylsq_stream_new(krylsq_stream **stream, int64_t n, int64_t nrhs)
{
    enum { MOST = 1 << 24 }; /* so that a state has 32-bit indices */
    REQUIRE(stream);
    *stream = NULL;
    if (n < 0 || nrhs < 0 || n > MOST || nrhs > MOST)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "a stream has from 0 to 2^24 unknowns and right-hand sides, not %" PRId64 " and %" PRId64,
                    n, nrhs);
    TRY(check_memory("a stream", 2 * scalar_bytes(n, n + nrhs), default_memory_limit()));
    *stream = calloc(1, sizeof **stream);
    if (!*stream)
        return OUT_OF_MEMORY();
    (*stream)->info = (krylsq_stream_info){.columns = n,
                                           .right_hand_sides = nrhs,
                                           .state_rows = rows_of_state(0, n),
                                           .state_columns = n + nrhs + STATE_EXTRA_COLUMNS};
    (*stream)->shape.info = (krylsq_info){.columns = n, .storage = KRYLSQ_DENSE};
    return KRYLSQ_OK;
}

void krylsq_stream_free(krylsq_stream *stream)
{
    if (stream)
        table_of(stream)->release(stream);
    free(stream);
}

const krylsq_stream_info *krylsq_stream_get_info(const krylsq_stream *stream)
{
    return stream ? &stream->info : NULL;
}

static int take_state_of(arena *pool, const krylsq_stream *from, arrival *state)
{
    const int64_t rows = from->info.state_rows;
    double *values = TAKE(pool, double, rows * from->info.state_columns * (1 + from->info.is_complex));
    TRY(arena_status(pool));
    *state = (arrival){NULL, values, rows, rows, .is_complex = from->info.is_complex};
    return table_of(from)->write_state(from, values);
}

int copy_as_complex(const krylsq_stream *stream, krylsq_stream *copy)
{
    arena scratch = {0};
    arrival state;
    *copy = *stream;
    copy->accumulator = NULL;
    copy->info.is_complex = copy->shape.info.is_complex = true;
    const int status = take_state_of(&scratch, stream, &state);
    return arena_finish(&scratch, status == KRYLSQ_OK ? complex_streams.add(copy, &state) : status);
}

static int add_to_complex_copy(krylsq_stream *stream, const arrival *rows)
{
    krylsq_stream copy;
    int status = copy_as_complex(stream, &copy);
    status = status == KRYLSQ_OK ? complex_streams.add(&copy, rows) : status;
    (status == KRYLSQ_OK ? &real_streams : &complex_streams)->release(status == KRYLSQ_OK ? stream : &copy);
    if (status == KRYLSQ_OK)
        *stream = copy;
    return status;
}

static int add(krylsq_stream *stream, const arrival *rows)
{
    const bool is_complex = rows->is_complex || (rows->A && rows->A->info.is_complex);
    if (stream->pass && (!rows->A || is_complex > stream->info.is_complex))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "a replay must add the same rows again, and no state");
    if (rows->stride < rows->rows || rows->stride > INT32_MAX || rows->rows < 0)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the leading dimension %" PRId64 " must be at least the %" PRId64 " rows, and below 2^31",
                    rows->stride, rows->rows);
    if (!rows->values && rows->rows > 0 && (!rows->A || stream->info.right_hand_sides > 0))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument %s is NULL", rows->A ? "b" : "state");
    return is_complex > stream->info.is_complex ? add_to_complex_copy(stream, rows)
                                                : table_of(stream)->add(stream, rows);
}

static int add_rows(krylsq_stream *stream, arrival rows, const double *sigma)
{
    const krylsq_matrix *A = rows.A;
    REQUIRE(stream);
    REQUIRE(A);
    if (A->info.columns != stream->info.columns || A->info.storage == KRYLSQ_MATRIX_FREE || A->sum)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the rows must be a stored matrix on one process with %" PRId64
                    " columns, as the stream has; it has %" PRId64,
                    stream->info.columns, A->info.columns);
    if (rows.weights && sigma)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "weights and sigma do not combine");
    rows.rows = A->info.rows;
    rows.are_sigmas = sigma != NULL;
    rows.weights = sigma ? sigma : rows.weights;
    return add(stream, &rows);
}

int krylsq_stream_add(krylsq_stream *stream, const krylsq_matrix *A, const double *b, int64_t ldb,
                      const double *weights, const double *sigma)
{
    return add_rows(stream, (arrival){A, b, .stride = ldb, .weights = weights}, sigma);
}

int krylsq_stream_add_z(krylsq_stream *stream, const krylsq_matrix *A, const krylsq_complex *b, int64_t ldb,
                        const double *weights, const double *sigma)
{
    return add_rows(stream, (arrival){A, (const double *)b, 0, ldb, true, .weights = weights}, sigma);
}

int krylsq_stream_add_state(krylsq_stream *stream, int64_t rows, const double *state)
{
    REQUIRE(stream);
    return add(stream, &(arrival){NULL, state, rows, .stride = rows});
}

int krylsq_stream_add_state_z(krylsq_stream *stream, int64_t rows, const krylsq_complex *state)
{
    REQUIRE(stream);
    return add(stream, &(arrival){NULL, (const double *)state, rows, rows, .is_complex = true});
}

int krylsq_stream_merge(krylsq_stream *stream, const krylsq_stream *other)
{
    REQUIRE(stream);
    REQUIRE(other);
    if (other->info.columns != stream->info.columns ||
        other->info.right_hand_sides != stream->info.right_hand_sides)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "one stream has %" PRId64 " unknowns and %" PRId64
                    " right-hand sides, and the other %" PRId64 " and %" PRId64,
                    stream->info.columns, stream->info.right_hand_sides, other->info.columns,
                    other->info.right_hand_sides);
    arena scratch = {0};
    arrival state;
    const int status = take_state_of(&scratch, other, &state);
    return arena_finish(&scratch, status == KRYLSQ_OK ? add(stream, &state) : status);
}

static int write_state_of(const krylsq_stream *stream, bool as_complex, double *state)
{
    REQUIRE(stream);
    REQUIRE(state);
    return as_complex == stream->info.is_complex
               ? table_of(stream)->write_state(stream, state)
               : FAIL(KRYLSQ_ERROR_ARGUMENT, "the stream is %s: use krylsq_stream_state%s",
                      as_complex ? "real" : "complex", as_complex ? "" : "_z");
}

int krylsq_stream_state(const krylsq_stream *stream, double *state)
{
    return write_state_of(stream, false, state);
}

int krylsq_stream_state_z(const krylsq_stream *stream, krylsq_complex *state)
{
    return write_state_of(stream, true, (double *)state);
}

int krylsq_stream_set_threads(krylsq_stream *stream, int threads)
{
    REQUIRE(stream);
    if (threads < 0)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the count of threads is negative");
    stream->threads = threads;
    return KRYLSQ_OK;
}

int krylsq_stream_set_replay(krylsq_stream *stream, krylsq_replay_fn replay, void *context)
{
    REQUIRE(stream);
    stream->replay = replay;
    stream->context = context;
    stream->shape.version++;
    return KRYLSQ_OK;
}
