/* What a preconditioner K of TᴴT can tell about the null space of T, and how to keep out of it. */
#ifndef KRYLSQ_PRECOND_NULL_SPACE_H
#define KRYLSQ_PRECOND_NULL_SPACE_H

#include "precond/precond.h"

typedef enum rank_verdict { RANK_FULL, RANK_DEFICIENT, RANK_UNDECIDED } rank_verdict;

typedef struct rank_test {
    linop *T;
    precond *K;
    const double *scale; /* D, 0 at the empty columns, which do not count as lost rank */
    double cut;          /* a unit vector v is null if ‖T D v‖ ≤ cut */
    int64_t steps;       /* allowed for each vector */
    uint64_t seed;
} rank_test;

/* Minimises ‖T D v‖ from a random v, which ends at 0 unless there is a null space. */
int test_rank(const rank_test *test, rank_verdict *verdict) TYPED(test_rank);
/* Finds an orthonormal basis N of the null space, of at most `most` vectors, and gives P K P ≈ (TᴴT)⁺ with
 * P = I - N Nᴴ. *nullity is -1, and *deflated is K, if that does not succeed. */
int deflate(arena *pool, const rank_test *test, int64_t most, precond **deflated, int64_t *nullity)
    TYPED(deflate);

/* Where a deflated preconditioner keeps its K. */
precond **deflated_inner(precond *deflated) TYPED(deflated_inner);

#endif
