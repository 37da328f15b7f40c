/* A triangle R with RᴴR near AᴴA, for rows that are read in passes, and the refinement that it serves. Only
 * the process that leads the passes makes one. Each function may decline. */
#ifndef KRYLSQ_STREAM_HELD_FACTOR_H
#define KRYLSQ_STREAM_HELD_FACTOR_H

#include "factor/factor.h"
#include "krylov/meter.h"
#include "stream/augmented.h"
#include "stream/passes.h"

typedef struct held_factor {
    /* The caller's: */
    passes *rows; /* with its exponent and damping set */
    double cut;
    bool cut_is_given;
    uint64_t seed;

    arena pool;
    factor *F;
    sizes sizes;
    augmented first; /* for the B that came with the rows; without columns once that is solved */
    double condition, inverse_norm;
} held_factor;

/* From the upper triangle of AᴴA, which is destroyed. */
int hold_gram(held_factor *h, block G) TYPED(hold_gram);
/* From rows M and C that stand for A and B, with `outside` beside them: a triangle, or that of a sketch. A
 * column of zeros is left out. */
int hold_rows(held_factor *h, augmented rows, factor_kind kind) TYPED(hold_rows);

typedef struct refined {
    double backward, error;
    double residual, normal; /* NaN unless they are those of the final x */
} refined;

/* Solves for one column of B, of norm `size`, in the caller's units. */
int refine_in_passes(held_factor *h, int64_t column, double size, meter *steps, scalar *x, refined *out)
    TYPED(refine_in_passes);
/* Fills in the two norms, for any x or for NULL as 0. `spare` has room for 2 n. */
void measure_in_pass(passes *rows, int64_t column, double size, const scalar *x, scalar *spare, refined *out)
    TYPED(measure_in_pass);

#endif
