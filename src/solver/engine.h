/* A solver's engine: its set-up, for one scalar type.
 *
 * It works on b scaled to unit size by a power of two, and on A likewise if that is extreme, so no method
 * needs to guard against overflow. */
#ifndef KRYLSQ_SOLVER_ENGINE_H
#define KRYLSQ_SOLVER_ENGINE_H

#include "auto/strategy.h"
#include "regularize/filtered.h"
#include "solver/tables.h"

typedef struct engine {
    krylsq_solver *solver;
    const options *options;
    uint64_t matrix_version, fit_version;
    plan plan;
    team team;
    arena setup, work;
    double seconds_setup; /* not yet reported */
    bool is_ready, is_trivial;
    int exponent; /* A here is the caller's times 2 to this */
    double damp;
    double *roots; /* of the weights, times 2 to `weight_exponent`; may be NULL */
    int weight_exponent;
    linop *original, *damped;

    /* Of a named Krylov method: */
    linop *system; /* `damped`, or its normal view */
    precond *left, *right, *mapping;
    /* Of a direct one: */
    decomposition F;
    bool has_decomposition;
    factor *factor; /* F, for the certificate */
    tikhonov tikhonov;
    /* Of auto: */
    strategy *strategy;
    pattern_memory pattern;
    attempt *factored; /* the route of the last solve, if it has a factor */

    struct job *monitored; /* while the monitor runs */
} engine;

/* Brings the solver's engine up to date with its settings. */
int engine_setup(krylsq_solver *solver, engine **result) TYPED(engine_setup);
/* Marks the solver busy and sets its threads; returns what `engine_leave` restores. */
int engine_enter(krylsq_solver *solver) TYPED(engine_enter);
void engine_leave(krylsq_solver *solver, int threads) TYPED(engine_leave);

extern const engine_table engines TYPED(engines);
int std_errors_of(krylsq_solver *solver, double *errors) TYPED(std_errors_of);
/* Sets e->factored, by a solve with a route that factors if the last one did not. */
int automatic_factor(engine *e) TYPED(automatic_factor);

/* Each family's set-up. */
int krylov_setup(engine *e) TYPED(krylov_setup);
int direct_setup(engine *e) TYPED(direct_setup);
int automatic_setup(engine *e) TYPED(automatic_setup);

#endif
