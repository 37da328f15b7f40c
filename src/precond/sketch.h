/* The QR of S T, where S adds each row of a tall T, with random signs, to a few rows of a short matrix.
 * Whatever the condition of T, that of T R⁻¹ is about (1 + √(n/s)) / (1 - √(n/s)) for s rows. */
#ifndef KRYLSQ_PRECOND_SKETCH_H
#define KRYLSQ_PRECOND_SKETCH_H

#include "backend/operator.h"

typedef struct row_sketch {
    linop *T;
    int32_t *targets;    /* S, as `scatter_rows` takes it */
    block QR, triangles; /* as `geqrt` leaves them */
} row_sketch;

int64_t sketch_height(const linop *T) TYPED(sketch_height);
int sketch_factor(arena *pool, linop *T, uint64_t seed, double memory_limit, row_sketch *S)
    TYPED(sketch_factor);
/* The x that minimises ‖S (b - T x)‖, for T of full rank. Its residual is within a small factor of the least.
 */
int sketch_solve(const row_sketch *S, arena *work, const scalar *b, scalar *x) TYPED(sketch_solve);

#endif
