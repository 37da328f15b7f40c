/* From the caller's rows to pieces, for one scalar type. */
#ifndef KRYLSQ_SOLVER_INTAKE_H
#define KRYLSQ_SOLVER_INTAKE_H

#include "solver/problem.h"
#include "solver/stream.h"
#include "stream/piece.h"
#include "stream/summary.h"

/* A stored A with the weights of `p`, and as yet no B. `alone` is a team of one. */
int open_piece(arena *pool, team *alone, const krylsq_matrix *A, const problem *p, piece *out)
    TYPED(open_piece);
int summarize_stream(const krylsq_stream *stream, arena *pool, summary *out) TYPED(summarize_stream);
/* For a stream that has a replay. */
row_source source_of_stream(const krylsq_stream *stream) TYPED(source_of_stream);

#endif
