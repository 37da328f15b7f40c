/* The end of refinement on a row-stable factor of a tall A. */
#ifndef KRYLSQ_REFINE_HEAVY_ROWS_H
#define KRYLSQ_REFINE_HEAVY_ROWS_H

#include "refine/fitting.h"

/* Improves x in doubled precision where that converges, and completes its certificate. `changes` has the
 * relative size of the correction of each x that working precision has gone through. */
int finish_beside_heavy_rows(const fitting *how, corrector *c, const scalar *b, scalar *x,
                             const double *changes, int count, certificate *out)
    TYPED(finish_beside_heavy_rows);

#endif
