/* A summary as one plain array. Its rows are a least-squares problem with the same answers: they have the
 * columns of A, those of B, and then the columns below. */
#ifndef KRYLSQ_STREAM_STATE_H
#define KRYLSQ_STREAM_STATE_H

#include "stream/summary.h"

enum { STATE_SIZE, STATE_COUNT, STATE_DEPTH, STATE_SIGMA, STATE_EXTRA_COLUMNS };

/* Each class has its triangle and a row for what lies outside; the last row is for the rows of zeros. */
static inline int64_t rows_of_state(int classes, int64_t n)
{
    return classes * (n + 1) + 1;
}

void write_state(const summary *s, bool has_sigma, block state) TYPED(write_state);

#endif
