/* The public solver: the caller's settings, and the results. Its engine does the work. */
#ifndef KRYLSQ_SOLVER_SOLVER_H
#define KRYLSQ_SOLVER_SOLVER_H

#include "core/trail.h"
#include "regularize/rules.h"
#include "solver/features.h"

typedef struct engine_table {
    int (*std_errors)(krylsq_solver *solver, double *errors);
    int (*singular_values)(krylsq_solver *solver, double *values);
    int (*setup)(krylsq_solver *solver);
    void (*destroy)(void *engine);
    /* Only for rows in pieces, whose `std_errors` is NULL: sets solver->inner for the last solve, and tells
     * whether that solve was of the problem as it is now. */
    int (*find_inner)(krylsq_solver *solver);
    bool (*is_up_to_date)(const krylsq_solver *solver);
} engine_table;

struct krylsq_solver {
    const krylsq_matrix *A;
    const krylsq_stream *stream; /* if set, A is only its shape */
    krylsq_solver *inner;        /* for rows in pieces, that of their triangle if the last solve had one */
    options options;
    callback_pair preconditioner[2], mapping; /* by krylsq_side */
    krylsq_monitor_fn monitor;
    void *monitor_context;
    kept_vectors guess, augmentation;
    problem problem;

    void *engine; /* real or complex, as its table */
    const engine_table *table;
    bool stale; /* a setting that the set-up depends on has changed */
    bool busy;  /* inside a call, where a callback must not change it */

    krylsq_report report;
    series estimates, diagonal;
    path path;
    int64_t expected_columns; /* of the call that a set-up is for */
    void *leading;            /* of the engine's scalar type, for a rule's solve to fill; may be NULL */
    const char *only_route;   /* for tests */
    bool is_ill_conditioned;  /* as the small kernels have found */
    double data_rounding;     /* as in factor/factor.h */
    double null_noise;        /* by how much the rounding that made A can have turned a null vector */
    double entry_error;  /* the share of its columns that this rounding may be, where multipliers must allow
                            for it */
    double inverse_norm; /* 1 / the least singular value of the free columns in the last constrained solve, or
                            0 */
    bool trail_is_reported; /* so the next set-up or solve starts a new one */
    trail trail;            /* last, as it is large and needs no clearing */
};

extern const engine_table real_engine LINK_NAME("krylsq_d_engines");
extern const engine_table complex_engine LINK_NAME("krylsq_z_engines");
extern const engine_table real_engine_in_pieces LINK_NAME("krylsq_d_engines_in_pieces");
extern const engine_table complex_engine_in_pieces LINK_NAME("krylsq_z_engines_in_pieces");

static inline bool is_in_pieces(const krylsq_solver *solver)
{
    return solver->stream || (solver->A->sum && solver->A->info.storage != KRYLSQ_MATRIX_FREE);
}

/* An error for NULL, or for a solver that is inside a call. */
int solver_check_idle(const krylsq_solver *solver) INTERNAL(solver_check_idle);
void solver_drop_engine(krylsq_solver *solver) INTERNAL(solver_drop_engine);
void solver_clear_results(krylsq_solver *solver) INTERNAL(solver_clear_results);

/* Sets up a solver that the caller has room for, and releases what it holds. */
void solver_init(krylsq_solver *solver, const krylsq_matrix *A) INTERNAL(solver_init);
void solver_release(krylsq_solver *solver) INTERNAL(solver_release);
/* The degrees of freedom and the residual's deviation, for a fit with so many parameters. */
void report_deviation(krylsq_solver *solver, double parameters) INTERNAL(report_deviation);
/* The same from the rows less those parameters. */
void report_freedom(krylsq_solver *solver, double freedom) INTERNAL(report_freedom);
/* For rows in pieces, before and after a call for covariance that goes to solver->inner. */
int prepare_inner(krylsq_solver *solver) INTERNAL(prepare_inner);
int adopt_deviation(krylsq_solver *solver, int status) INTERNAL(adopt_deviation);

static inline int solver_features(const krylsq_solver *solver)
{
    return features_of(&solver->problem, solver->A, &solver->options,
                       solver->mapping.plain || solver->augmentation.values ||
                           solver->preconditioner[0].plain || solver->preconditioner[1].plain);
}

/* It grows with each change of the problem or of its matrices that the set-up depends on. */
static inline uint64_t problem_version(const krylsq_solver *solver)
{
    const problem *p = &solver->problem;
    return p->version + solver->A->version + (p->equal ? p->equal->version : 0) +
           (p->inequal ? p->inequal->version : 0) + (p->penalty ? p->penalty->version : 0);
}

void solver_start_trail(krylsq_solver *solver) INTERNAL(solver_start_trail);
/* Lets method auto take only the routes in this list of names, which must outlive the solver; for tests. */
void solver_force_route(krylsq_solver *solver, const char *name) INTERNAL(solver_force_route);

#endif
