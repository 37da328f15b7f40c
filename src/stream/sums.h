/* The two summaries that cost less than a QR, of stored rows on any number of processes. Both are collective.
 */
#ifndef KRYLSQ_STREAM_SUMS_H
#define KRYLSQ_STREAM_SUMS_H

#include "stream/augmented.h"
#include "stream/piece.h"

/* The upper triangle of AᴴWA. */
int sum_gram(arena *pool, team *t, const piece *rows, block *G) TYPED(sum_gram);
/* The triangle of S [A B]. Each process sketches its own rows, so S is block diagonal and is never sent. */
int sum_sketch(arena *pool, team *t, const piece *rows, uint64_t seed, augmented *T) TYPED(sum_sketch);

#endif
