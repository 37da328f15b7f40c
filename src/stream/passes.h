/* An operator whose rows are read in passes, from a file or on many processes. It holds B, and no vector of
 * its range is ever stored, so the refiner sees it through `residual_pass` alone.
 *
 * Process 0 leads, and sends each x to the others. So no two of them can take different decisions, whatever
 * their threads and instruction sets. */
#ifndef KRYLSQ_STREAM_PASSES_H
#define KRYLSQ_STREAM_PASSES_H

#include "stream/piece.h"

typedef struct passes {
    linop base; /* [A; damp I] times 2^exponent. A vector of its range is one number, a norm */
    team alone, *everyone;
    row_source source;
    int exponent;
    double damp;    /* times 2^exponent already */
    int64_t column; /* of B, which counts times 2^b_exponent */
    int b_exponent;
    double residual; /* of the last pass, without the damping */
    double *command; /* what the leader asks for, and then x */
    double *sums;    /* the squared residual, and then the gradient in two parts */
    double *bounds;
    arena scratch;
} passes;

/* For `rows` rows in all. Free p->scratch in the end. */
int open_passes(arena *pool, team *everyone, row_source source, int64_t n, double rows, passes *p)
    TYPED(open_passes);

/* Runs `work` on process 0, while the others serve its passes. All get its status and its message. */
int lead_passes(passes *p, int (*work)(void *job), void *job) TYPED(lead_passes);
/* Gives every process the values that process 0 has. */
void share_values(team *t, double *values, int64_t count) TYPED(share_values);
/* Likewise for a status that is no error, and its message. An error of any process goes before it. */
int share_status(team *t, int status) TYPED(share_status);

#endif
