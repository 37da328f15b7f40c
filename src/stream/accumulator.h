/* Takes rows piece by piece, in memory that does not grow with them, and gives their summary. */
#ifndef KRYLSQ_STREAM_ACCUMULATOR_H
#define KRYLSQ_STREAM_ACCUMULATOR_H

#include "core/parallel.h"
#include "stream/piece.h"
#include "stream/summary.h"

/* One thread's share of a class. Its triangle joins the total after a run of folds, so that no row goes
 * through more than a few times the root of their count. */
typedef struct lane {
    augmented T;
    tile pending; /* weighted, in the caller's units */
    int64_t filled, folds;
} lane;

typedef struct open_class {
    arena pool;
    class_of_rows total; /* its depth is the most that came in with a piece */
    int cell;            /* its place on the scale of sizes */
    int64_t runs, longest_run;
    lane *lanes[MAX_PARTS];
} open_class;

/* It starts with its first two fields, and zeros. */
typedef struct accumulator {
    int64_t n, columns;
    int count;
    open_class classes[MOST_CLASSES];
    int anchor; /* the exponent of the first piece's largest row */
    arena pool;
    double *outside;
    double rows;
} accumulator;

/* After a failure it is as it was. With a team, all processes get the same classes. */
int accumulate(accumulator *all, const piece *rows, team *t) TYPED(accumulate);
/* With a team, of the rows of all its processes. */
int summarize(const accumulator *all, arena *pool, team *t, summary *out) TYPED(summarize);
void accumulator_free(accumulator *all) TYPED(accumulator_free);

#endif
