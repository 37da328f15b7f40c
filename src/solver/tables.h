/* The table of methods, and the plan that the settings amount to. */
#ifndef KRYLSQ_SOLVER_TABLES_H
#define KRYLSQ_SOLVER_TABLES_H

#include "krylov/run.h"
#include "precond/table.h"
#include "solver/solver.h"

/* Of a named method. */
static const double DEFAULT_TOL = 1e-8;

typedef enum family { AUTOMATIC, LEAST_SQUARES, SQUARE, DIRECT, PENALISED, BASELINE } family;

enum method_trait {
    NEEDS_DEFINITE = 1, /* a Hermitian positive definite preconditioner */
    NEEDS_HERMITIAN = 2,
    NEEDS_ADJOINT = 4,
    TAKES_MAPPING = 8,
    TAKES_SPLIT = 16,
    TAKES_AUGMENTATION = 32,
    GIVES_SMALL_PROBLEM = 64
};

typedef struct method_row {
    const char *name;
    family family;
    cycle_fn cycle;
    int traits;
    option_set options;
    int64_t restart; /* the default */
} method_row;

extern const method_row methods[METHOD_COUNT] TYPED(methods);

typedef struct plan {
    method_id method;
    precond_id precond;
    rule_id rule;
    bool is_constrained; /* src/constrain solves it, with method auto on its faces */
    bool uses_adjoint;   /* of A, for more than the report */
    bool was_auto;       /* the method is our choice */
} plan;

/* Resolves the defaults, and refuses settings that are invalid together or would be ignored. */
int make_plan(const krylsq_solver *solver, const linop *A, plan *p) TYPED(make_plan);
const char *rule_name(rule_id rule) TYPED(rule_name);

#endif
