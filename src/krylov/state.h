/* The state of one solve by a Krylov method. */
#ifndef KRYLSQ_KRYLOV_STATE_H
#define KRYLSQ_KRYLOV_STATE_H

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

#endif
