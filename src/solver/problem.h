/* The one problem that every call poses, with some parts absent:
 *
 *   minimise Σ wᵢ |b - A x|ᵢ² + λ² ‖L x‖²  such that  C x = d,  G x ≥ h  and  l ≤ x ≤ u. */
#ifndef KRYLSQ_SOLVER_PROBLEM_H
#define KRYLSQ_SOLVER_PROBLEM_H

#include "core/scalar.h"
#include "solver/matrix.h"

/* A copy of the caller's columns, packed. */
typedef struct kept_vectors {
    arena pool;
    double *values; /* NULL if there are none */
    int64_t count;
    bool is_complex;
} kept_vectors;

static inline scalar kept_entry(const kept_vectors *kept, int64_t i)
{
    return !kept->values      ? 0
           : kept->is_complex ? make_scalar(kept->values[2 * i], kept->values[2 * i + 1])
                              : kept->values[i];
}

/* All but A, and λ and a named L, which are options. */
typedef struct problem {
    kept_vectors roots;        /* of the weights */
    const double *root_errors; /* relative; NULL if every root is a power of two, and so rounds no product */
    int64_t absent_rows;       /* of weight 0 */
    bool has_sigma;
    kept_vectors bounds; /* the lower ones, and then the upper */
    kept_vectors equal_rhs, inequal_rhs;
    kept_vectors damped; /* 0 for each unknown that damp and the rules leave out, and else 1 */
    const krylsq_matrix *equal, *inequal, *penalty;
    uint64_t version; /* grows with each change that the set-up depends on */
} problem;

/* From the weights of m rows, or from their standard deviations; NULL removes them. */
int problem_set_roots(problem *p, int64_t m, const double *values, bool are_sigmas)
    INTERNAL(problem_set_roots);

static inline void problem_free(problem *p)
{
    arena_free(&p->roots.pool);
    arena_free(&p->bounds.pool);
    arena_free(&p->equal_rhs.pool);
    arena_free(&p->inequal_rhs.pool);
    arena_free(&p->damped.pool);
}

#endif
