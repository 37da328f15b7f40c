/* A solver's engine: the set-up and the solve, for one scalar type.
 *
 * It works on b scaled to unit size by a power of two, and on A likewise if that is extreme, so no method
 * needs to guard against overflow. */
#ifndef KRYLSQ_SOLVER_ENGINE_H
#define KRYLSQ_SOLVER_ENGINE_H

#include "precond/estimate.h"
#include "regularize/filtered.h"
#include "solver/tables.h"

typedef struct ladder ladder;

/* Recomputed from x. */
typedef struct norms {
    double residual;        /* ‖b - A x‖ */
    double damped_residual; /* with damp ‖x‖ */
    double normal, solution;
    bool known;
} norms;

typedef struct engine {
    krylsq_solver *solver;
    const options *options;
    uint64_t matrix_version;
    plan plan;
    team team;
    arena setup, work;
    double seconds_setup; /* not yet reported */
    bool is_ready, is_trivial;

    int exponent, b_exponent; /* A and b here are the caller's times 2 to these */
    double damp;
    linop *original, *damped;
    linop *system; /* what a Krylov method sees: `damped`, or its normal view */
    precond *left, *right, *mapping;
    decomposition F;
    bool has_decomposition;
    tikhonov tikhonov;
    ladder *ladder;

    /* During a solve: */
    run run;
    scalar *b;     /* of damped's range */
    scalar *guess; /* or NULL */
    scalar *r, *s;
    choice chosen;
    norms norms;
    bool in_monitor;
} engine;

/* Brings the solver's engine up to date with its settings. */
int engine_setup(krylsq_solver *solver, engine **result) TYPED(engine_setup);
/* Marks the solver busy and sets its threads; returns what `engine_leave` restores. */
int engine_enter(krylsq_solver *solver) TYPED(engine_enter);
void engine_leave(krylsq_solver *solver, int threads) TYPED(engine_leave);

/* Measures e->run.x into e->norms. */
void engine_measure(engine *e) TYPED(engine_measure);
/* Whether x solves a problem within `perturbation`, in norm, of this one; size is about ‖A‖. */
bool engine_confirms(engine *e, double size, double perturbation) TYPED(engine_confirms);
/* Puts e->run.x back to the guess. */
void engine_restart(engine *e) TYPED(engine_restart);
/* The rule's inputs, in the engine's units. */
rule_request engine_rule(const engine *e) TYPED(engine_rule);
void engine_report_precond(engine *e, const char *name, const precond *K) TYPED(engine_report_precond);
/* Exactly for a sparse matrix; by a random product otherwise. Collective. */
int is_hermitian(linop *A, uint64_t seed, bool *hermitian) TYPED(is_hermitian);

/* Each family's set-up, and its solve into e->run.x. */
int krylov_setup(engine *e) TYPED(krylov_setup);
int krylov_solve(engine *e) TYPED(krylov_solve);
int direct_setup(engine *e) TYPED(direct_setup);
int direct_solve(engine *e) TYPED(direct_solve);
int ladder_setup(engine *e) TYPED(ladder_setup);
int ladder_solve(engine *e) TYPED(ladder_solve);
void ladder_free(ladder *self) TYPED(ladder_free);

#endif
