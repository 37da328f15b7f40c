/* The triangle of [A B], which sums up any number of rows. Triangles merge by stacking and factoring again
 * (Demmel, Grigori, Hoemmen and Langou, "Communication-optimal parallel and sequential QR and LU
 * factorizations", 2012). */
#ifndef KRYLSQ_STREAM_AUGMENTED_H
#define KRYLSQ_STREAM_AUGMENTED_H

#include "backend/space.h"
#include "dense/reflectors.h"

/* ‖b - A x‖² = ‖c - R x‖² + outside², for each column b of B and c of C. R has its zeros stored. */
typedef struct augmented {
    block R, C;
    double *outside;
} augmented;

/* Room for the rows that one fold takes. */
typedef struct tile {
    block A, B;
    reflectors Q;
} tile;

/* It starts as that of no rows. */
int take_augmented(arena *pool, int64_t n, int64_t count, augmented *T) TYPED(take_augmented);
void clear_augmented(augmented T) TYPED(clear_augmented);
int take_tile(arena *pool, int64_t n, int64_t count, tile *room) TYPED(take_tile);
/* M = 2^exponent M */
void shift_block(block M, int exponent) TYPED(shift_block);
/* ‖x‖ of a column on one process, free of overflow and underflow. */
double length_of_column(block M, int64_t j) TYPED(length_of_column);

/* Adds the first `rows` rows of the tile, which are destroyed. */
void fold_tile(augmented T, const tile *room, int64_t rows) TYPED(fold_tile);
/* Adds the rows of 2^exponent M and of B, which stay as they are. */
void fold_rows(augmented T, const tile *room, block M, int exponent, block B) TYPED(fold_rows);
/* Likewise for a triangle. */
void fold_augmented(augmented T, const tile *room, augmented from, int exponent) TYPED(fold_augmented);
/* Each process's T becomes that of the rows of all. Collective, with n + 2 sums. */
int fold_across(team *t, augmented T) TYPED(fold_across);

#endif
