/* The state of the engine for bounds and inequalities, and the stages of one column's solve. */
#ifndef KRYLSQ_CONSTRAIN_WORKER_H
#define KRYLSQ_CONSTRAIN_WORKER_H

#include "constrain/newton.h"
#include "constrain/proposal.h"
#include "constrain/request.h"
#include "constrain/working.h"
#include "core/parallel.h"

/* What one thread needs to solve columns. Its face keeps its factor while the active set stays. */
typedef struct worker {
    arena pool, work;
    team team;
    fit_system system; /* with the slacks */
    working_set set;
    trail trail;
    double seconds;
    int64_t failed; /* the first column that did not succeed, or -1 */
    int status;
    char message[MESSAGE_LENGTH];
} worker;

typedef struct bounded {
    constrained *engine;
    bool is_dense;
    proposer proposer;
    face relaxed;                      /* of the proposer's system, if that has equalities among its rows */
    newton_system newton;              /* its T is set once it is needed */
    bool skips_dual, skips_projection; /* which have declined a column */
    worker *workers[MAX_PARTS];
    /* Of the present solve: */
    fit_request *request;
    const verdict *verdicts; /* on the solutions without bounds */
    int64_t count;           /* of those that it has not accepted */
} bounded;

/* Whether the columns go to the active-set method alone, and so may share threads. */
bool suits_threads(const bounded *self) INTERNAL(suits_threads);
/* Does the set-up that the first column is sure to need. */
int prepare_engines(bounded *self) INTERNAL(prepare_engines);
/* Tries the engines that suit the fit, from the cheapest on. Declines if A should be stored in another way.
 */
int solve_by_engines(bounded *self, worker *w, box bounds, fit_columns c, fit_outcome *out)
    INTERNAL(solve_by_engines);

/* The walk from a proposal, and the search for a feasible point if that has none. */
int finish_column(worker *w, box bounds, fit_columns c, fit_outcome *out) INTERNAL(finish_column);
/* The caller's tolerance is for the steepest slope, beside b. Declines if x does not meet it. */
int check_tolerance(worker *w, const fit_request *r, box bounds, fit_columns c, fit_outcome *out)
    INTERNAL(check_tolerance);

#endif
