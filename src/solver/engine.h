/* A solver's engine: its set-up, for one scalar type.
 *
 * It works on b scaled to unit size by a power of two, and on A likewise if that is extreme, so no method
 * needs to guard against overflow. */
#ifndef KRYLSQ_SOLVER_ENGINE_H
#define KRYLSQ_SOLVER_ENGINE_H

#include "auto/strategy.h"
#include "core/parallel.h"
#include "regularize/filtered.h"
#include "solver/tables.h"

typedef struct engine {
    krylsq_solver *solver;
    const options *options;
    uint64_t version; /* of the problem */
    plan plan;
    team team;
    arena setup, work;
    double seconds_setup; /* not yet reported */
    bool is_ready, is_trivial;
    int exponent; /* A here is the caller's times 2 to this */
    double damp;
    double typical_gain; /* of a matrix-free A, before its weights: ‖A x‖ for a random unit x */
    double *roots;       /* of the weights, times 2 to `weight_exponent`; may be NULL */
    int weight_exponent;
    linop *unweighted, *original, *damped;

    /* Of a named Krylov method: */
    linop *system; /* `damped`, or its normal view */
    precond *left, *right, *mapping;
    /* Of a direct one: */
    decomposition F;
    bool has_decomposition;
    factor *factor; /* F, for the certificate */
    tikhonov tikhonov;
    /* Of gelsd: */
    double *driver_sigma; /* room for the singular values of `damped` */
    const double *sigma;  /* those values, once a solve has left them; else NULL */
    /* Of auto: */
    strategy *strategy;
    pattern_memory pattern;
    attempt *factored; /* the route of the last solve, if it has a factor */
    /* Of bounds, equalities or a penalty: */
    struct constrained_fit *constrained;

    struct job *monitored; /* while the monitor runs */
} engine;

/* What scales a matrix of this size: 0 within 2^±60, where fourth powers of its norm and of the inverse of
 * that stay far from the ends of the range. */
static inline int safe_exponent(double size)
{
    enum { SAFE_EXPONENT = 60 };
    const int exponent = exponent_of(size);
    return exponent > SAFE_EXPONENT || exponent < -SAFE_EXPONENT ? -exponent : 0;
}

/* Brings the solver's engine up to date with its settings. */
int engine_setup(krylsq_solver *solver, engine **result) TYPED(engine_setup);
/* Marks the solver busy and sets its threads; returns what `engine_leave` restores. */
thread_setting engine_enter(krylsq_solver *solver) TYPED(engine_enter);
void engine_leave(krylsq_solver *solver, thread_setting threads) TYPED(engine_leave);

extern const engine_table engines TYPED(engines);
int std_errors_of(krylsq_solver *solver, double *errors) TYPED(std_errors_of);
/* Of A with its rows weighted, in the caller's units; for an engine with no damping or constraints. */
int find_singular_values(engine *e, double *values) TYPED(find_singular_values);

/* Each family's set-up. */
int baseline_setup(engine *e) TYPED(baseline_setup);
int krylov_setup(engine *e) TYPED(krylov_setup);
int direct_setup(engine *e) TYPED(direct_setup);
int automatic_setup(engine *e) TYPED(automatic_setup);
int constrained_setup(engine *e) TYPED(constrained_setup);
void constrained_release(engine *e) TYPED(constrained_release);
/* The size that the bounds and equalities force on some entry of x, about. */
double implied_size(const engine *e) TYPED(implied_size);

#endif
