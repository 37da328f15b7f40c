/* A problem whose files are read in passes, into a stream. Functions return an exit status. */
#ifndef KRYLSQ_CLI_PASSES_H
#define KRYLSQ_CLI_PASSES_H

#include "feed.h"

typedef struct passes {
    const arguments *args;
    source *A; /* which starts with its first piece */
    feed b, weights;
    krylsq_stream *stream;
    int64_t count, parts; /* right-hand sides, and doubles to a number */
    int done;
    bool has_complained;    /* during a replay, so the library's message adds nothing */
    int64_t weighed_out;    /* rows with a missing value, which have got the weight 0 */
    double seconds_summing; /* of the first pass, without the reading */
} passes;

/* Opens b and the weights, and makes the stream. */
int passes_open(passes *all, source *A, const arguments *args);
/* The first pass. The others are replays, where the files can be read again. */
int passes_sum_rows(passes *all);
void passes_free(passes *all);

#endif
