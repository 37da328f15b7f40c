/* Method auto: a ladder of routes, from the fastest to the safest. A route may decline the matrix at its
 * set-up, or fail to confirm an answer; the next one then takes over, and stays for later solves. */
#ifndef KRYLSQ_SOLVER_LADDER_H
#define KRYLSQ_SOLVER_LADDER_H

#include "krylov/refine.h"
#include "precond/gram.h"
#include "precond/null_space.h"
#include "solver/engine.h"

/* The status of a route that passes the problem on. */
enum { DECLINED = KRYLSQ_STAGNATED };

/* How near a preconditioner is to the inverse. */
typedef enum strength {
    WEAK,     /* none, a scaling or an incomplete factor */
    SPECTRAL, /* within a small factor */
    EXACT     /* a complete factor */
} strength;

typedef struct route {
    int (*setup)(ladder *self);
    int (*solve)(ladder *self);
} route;

struct ladder {
    engine *e;
    const options *options;
    linop *A, *T; /* the system, and its tall view */
    double memory_limit, rank_tol;
    uint64_t seed;
    const route *const *rung; /* in a list that ends with NULL */
    bool is_set_up;

    /* What is known of A, for every route. */
    arena shared;
    column_scaling columns;
    double norm; /* ‖A‖₂, roughly, and seldom more */
    bool norm_is_sharp;
    sparse_factor *analysis;
    bool tried_analysis;
    rank_verdict verdict;
    bool is_hermitian, is_regular, may_be_regular;
    struct square_facts *square;

    /* The current route's own. */
    arena pool;
    const char *method, *precond_name;
    int64_t rank;
    precond *K;
    const dense_factor *triangle; /* K, if it is one; norms then cost no pass over A */
    strength strength;
    int64_t budget;      /* of steps */
    bool extrapolates;   /* give up early if the rate shows that they cannot suffice */
    double perturbation; /* the norm of what was left out of A */
    void *state;
};

/* Ladders. Each ends by stepping over to another, or with NULL. */
extern const route *const dense_ladder[] TYPED(dense_ladder);
extern const route *const sparse_ladder[] TYPED(sparse_ladder);
extern const route *const square_ladder[] TYPED(square_ladder);
extern const route *const chosen_precond_ladder[] TYPED(chosen_precond_ladder);
extern const route *const matrix_free_ladder[] TYPED(matrix_free_ladder);

/* Routes that several ladders share. */
extern const route revealing_route TYPED(revealing_route);
extern const route dense_lu_route TYPED(dense_lu_route);
extern const route deficient_route TYPED(deficient_route);
extern const route orthogonal_route TYPED(orthogonal_route);
extern const route unaided_route TYPED(unaided_route);

/* For a set-up that declines: go on with another ladder. */
int step_over_to(ladder *self, const route *const *other) TYPED(step_over_to);
/* Makes `A` the system, and finds its column norms if it has entries. */
int ladder_adopt(ladder *self, linop *A) TYPED(ladder_adopt);
/* Improves self->norm by the power method, once. */
int sharpen_norm(ladder *self) TYPED(sharpen_norm);
/* Declares a route that is LSQR, or CGLS with refinement if K is strong; K acts on the shorter side. */
void use_precond(ladder *self, const char *name, precond *K, strength trust, int64_t budget)
    TYPED(use_precond);
int solve_by_refinement(ladder *self) TYPED(solve_by_refinement);
/* For a regular square A with self->K ≈ A⁻¹: x += K r, with r in doubled precision. */
int solve_by_correction(ladder *self) TYPED(solve_by_correction);
/* Whether A is safely of full rank, given K = (TᴴT)⁻¹, or K = A⁻¹ if `of_square`. *condition is the norm
 * of the inverse once the columns have unit length. */
int has_full_rank(ladder *self, precond *K, bool of_square, bool *full, double *condition)
    TYPED(has_full_rank);
precond_request ladder_request(ladder *self) TYPED(ladder_request);

/* Factors self->analysis; declines if that needs a large shift. */
int factor_gram(ladder *self, const double *scale, double shift) TYPED(factor_gram);

/* A cut-off far above rounding drops singular values that an iteration would resolve. */
static inline bool ladder_truncates(const ladder *self)
{
    return self->rank_tol > 1e3 * EPS * (double)self->T->range.dimension;
}

static inline bool ladder_is_square(const ladder *self)
{
    return self->A->range.dimension == self->A->domain.dimension;
}

#endif
