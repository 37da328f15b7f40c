/* A ≈ Q B, with orthonormal Q and as few rows in B as a fit needs. It does not depend on λ, so every λ that a
 * rule tries shares it. Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_COMPRESSION_H
#define KRYLSQ_CONSTRAIN_COMPRESSION_H

#include "backend/operator.h"
#include "dense/reflectors.h"

enum { COMPRESSION_BLOCK = 32, MOST_COMPRESSION_BLOCKS = 32 };

/* It starts as its first group, with the rest 0. */
typedef struct compression {
    linop *A;
    uint64_t seed;
    double memory_limit;

    arena pool;
    block B;      /* without entries until something is known */
    int64_t rank; /* the rows of B that `Q` stands for; 0 while B is A itself */
    int count;
    reflectors Q[MOST_COMPRESSION_BLOCKS]; /* each acts below the rows of those before it */
    block rows[MOST_COMPRESSION_BLOCKS];   /* the adjoint of each one's part of B */
    double left_out;                       /* the Frobenius norm of A - Q B, about */
    bool is_whole;                         /* that is rounding, in each column */
    bool is_best;                          /* and no shorter B is to be had */
} compression;

/* From products alone, until no more than `level` is left out. Declines where that would take over `most`
 * rows.
 */
int compress_to_level(compression *c, double level, int64_t most) INTERNAL(compress_to_level);
/* B = A, for a stored one, unless B is whole already. */
int copy_whole(compression *c) INTERNAL(copy_whole);
/* The shortest whole B: at the numerical rank if that is low, or else the triangle of a tall A. */
int compress_whole(compression *c) INTERNAL(compress_whole);
/* B above the rows of S that follow those of A, and above `bottom`, which may have more columns. It is B
 * itself if that is all. */
int stack_compressed_rows(arena *pool, const compression *c, linop *S, const csr *bottom, block *M)
    INTERNAL(stack_compressed_rows);
/* b = Qᵀb, in its first B.rows entries. */
void compress_rhs(const compression *c, double *b) INTERNAL(compress_rhs);

#endif
