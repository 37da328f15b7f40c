/* The public stream. Its accumulator is real until the first complex number arrives. */
#ifndef KRYLSQ_SOLVER_STREAM_H
#define KRYLSQ_SOLVER_STREAM_H

#include "solver/matrix.h"

/* What one call brings: rows of A with those of B, or with A NULL a state in the place of B. */
typedef struct arrival {
    const krylsq_matrix *A;
    const double *values;
    int64_t rows, stride;
    bool is_complex; /* the values are */
    const double *weights;
    bool are_sigmas;
} arrival;

struct krylsq_stream {
    krylsq_stream_info info;
    krylsq_matrix shape; /* what its solvers take for A; it has no entries */
    void *accumulator;   /* NULL before the first rows */
    int threads;
    krylsq_replay_fn replay;
    void *context;
    struct replaying *pass; /* if set, this stream only hands its rows on to a pass */
};

/* The parts that depend on the scalar type. */
typedef struct stream_table {
    int (*add)(krylsq_stream *stream, const arrival *rows);
    int (*write_state)(const krylsq_stream *stream, double *state);
    void (*release)(krylsq_stream *stream);
} stream_table;

extern const stream_table real_streams LINK_NAME("krylsq_d_streams");
extern const stream_table complex_streams LINK_NAME("krylsq_z_streams");

/* *copy holds the same rows in complex numbers; complex_streams releases it. */
int copy_as_complex(const krylsq_stream *stream, krylsq_stream *copy) INTERNAL(copy_as_complex);

#endif
