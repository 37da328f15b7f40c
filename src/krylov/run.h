/* One solve by a Krylov method, and the one convergence test.
 *
 * A method is a cycle: it starts from run->x, whose true residual is in run->r, reports an estimate after
 * each step, and stops when told to. The run confirms every claim on the recomputed residual, keeps the best
 * iterate, and starts another cycle while that helps. */
#ifndef KRYLSQ_KRYLOV_RUN_H
#define KRYLSQ_KRYLOV_RUN_H

#include "precond/precond.h"

typedef struct run run;
typedef void (*cycle_fn)(run *run);
/* Adds to x what the method has not yet added to run->x. */
typedef void (*pending_fn)(void *method, scalar *x);

/* What a method's estimate measures. */
typedef struct gauge {
    bool normal;   /* Aᴴr, and not r */
    bool weighted; /* in the norm of a preconditioner, or otherwise only in proportion */
    bool erratic;  /* it rises and falls, so the last iterate need not be the best */
    bool energy;   /* the method minimises the A-norm of the error, whatever the residual does */
} gauge;

/* The recomputed quality of an iterate. */
typedef struct quality {
    double residual; /* ‖r‖ */
    double measure;  /* what the test compares: ‖r‖ or ‖Aᴴr‖ */
    double energy;   /* -Re xᴴ(b + r) */
} quality;

struct run {
    /* The problem and the settings. */
    linop *A;
    const scalar *b;
    scalar *x;
    precond *left, *right, *mapping; /* each may be NULL */
    block augmentation;
    arena *work;
    bool has_guess, stop_normal;
    bool left_is_optional; /* drop it if it keeps the method from converging */
    double tol, memory_limit;
    int64_t limit, restart;
    /* Called at the start, and after each step; false stops the run at the current iterate. */
    bool (*observer)(void *context, run *run, double estimate);
    void *observer_context;

    /* For the method. Confirming a claim overwrites r and s. */
    scalar *r, *s; /* s = Aᴴr, if stop_normal */
    int64_t steps;
    double small_residual, small_solution; /* |γ| and ‖y‖ of GMRES's small problem, if wanted */
    bool wants_small_problem;
    int64_t steps_back; /* makes GMRES form an earlier iterate of its cycle */

    /* The test's own state. */
    gauge gauge;
    pending_fn pending;
    void *method;
    scalar *trial, *best, *lowest;
    quality current, best_quality;
    double reference, ratio; /* the measure at x = 0; the measure over the estimate */
    double estimate, first_estimate, checked_estimate, lowest_estimate;
    int64_t first_step, checked_step;
    int status;
    bool finished, cut_short, was_cut_short; /* this cycle, or one before it */
    const char *breakdown;
};

/* Runs cycles to the end. Returns the status, with its message. */
int run_solve(run *run, cycle_fn cycle) TYPED(run_solve);

/* False if the method's vectors could not be taken. Collective. */
bool run_ready(run *run) TYPED(run_ready);
/* Both return whether to take a step. `pending` may be NULL. */
bool run_begin(run *run, gauge kind, double estimate, pending_fn pending, void *method) TYPED(run_begin);
bool run_step(run *run, double estimate) TYPED(run_step);
/* Ends a cycle that cannot go on; the reason completes "broke down: ". */
void run_breakdown(run *run, const char *reason) TYPED(run_breakdown);
/* A method with pending work calls this last. */
void run_end(run *run) TYPED(run_end);

/* Examines the current iterate now, whatever its estimate. Returns whether to take a step. */
bool run_examine_now(run *run) TYPED(run_examine_now);

/* The current iterate, for an observer. */
void run_iterate(run *run, scalar *x) TYPED(run_iterate);
/* Steps in a cycle that keeps `bases` vectors of the space for each: `restart`, within the memory limit. */
int64_t run_cycle_length(const run *run, const space *s, int bases) TYPED(run_cycle_length);
/* x = B r, with the caller's B or B = right Aᴴ left. The scratch vectors are of the range and the domain. */
void run_map(run *run, const scalar *r, scalar *x, scalar *in_range, scalar *in_domain) TYPED(run_map);

static inline scalar *domain_vector(run *run)
{
    return take_vector(run->work, &run->A->domain);
}

static inline scalar *range_vector(run *run)
{
    return take_vector(run->work, &run->A->range);
}

/* The one preconditioner of a square method that takes no split. */
static inline precond *sole_precond(const run *run)
{
    return run->right ? run->right : run->left;
}

/* An inner product that is zero to rounding, beside the product of the two squared norms. */
static inline bool vanishes(scalar product, double squares)
{
    return !(magnitude(product) > square(EPS) * sqrt(squares));
}

#endif
