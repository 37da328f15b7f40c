/* A fast guess at the active set of a bounded fit. It sees the equalities as heavy rows, and other heavy rows
 * made lighter, so its x is only nearly right. Real numbers only. */
#ifndef KRYLSQ_CONSTRAIN_PROPOSAL_H
#define KRYLSQ_CONSTRAIN_PROPOSAL_H

#include "constrain/active_set.h"
#include "constrain/compression.h"
#include "constrain/face.h"

/* The set-up that right-hand sides share. It starts as 0. */
typedef struct proposer {
    fit_system relaxed; /* with its heavy rows made lighter; or, for gradient steps, with no equalities */
    recombined heavy;   /* those, as the last rows of what is solved */
    reduced dense;      /* its matrix is set once it is needed */
    compression *top;   /* of its first rows: the shared one, */
    compression own;    /* or this, whose pool the owner frees */
    bool is_ready;
    bool is_exact; /* `relaxed` is the fit itself */
} proposer;

/* `shared` is for the rows of A in s, and may be NULL. */
int prepare_proposer(arena *pool, const fit_system *s, bool is_dense, compression *shared, proposer *p)
    INTERNAL(prepare_proposer);
/* A provisional set-up leaves out a reduction that only a long solve would repay. */
int prepare_active_set(arena *pool, proposer *p, bool is_provisional) INTERNAL(prepare_active_set);

/* Each improves the one column of c.X, which is within the bounds. The first adds its steps to *steps, and
 * may run on several threads at once. */
int propose_by_active_set(const proposer *p, arena *work, box bounds, fit_columns c, int64_t limit,
                          int64_t *steps) INTERNAL(propose_by_active_set);
/* `f` is a face of p->relaxed, with a watcher. tol is 0 for full accuracy. It declines once it
 * has cost as much as `budget` steps. */
int propose_by_projection(const proposer *p, const fit_system *s, face *f, arena *work, box bounds,
                          fit_columns c, double tol, double budget) INTERNAL(propose_by_projection);

#endif
