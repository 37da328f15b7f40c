/* The rules that choose among candidate solutions, whether those differ by step, truncation or lambda. */
#ifndef KRYLSQ_REGULARIZE_RULES_H
#define KRYLSQ_REGULARIZE_RULES_H

#include "core/arena.h"
#include "core/options.h"

typedef struct candidate {
    double parameter;
    double residual, solution; /* norms */
    double freedom;            /* the trace of the map from b to A x */
    double change;             /* of x, for a change of the parameter by a fixed factor; Inf if unknown */
    double risk;               /* the estimated error, up to a constant; for rule auto */
} candidate;

/* Candidates from the most regularised to the least. */
typedef struct path {
    series parameter, residual, solution, freedom, change, risk;
} path;

bool path_append(path *p, candidate c) INTERNAL(path_append);
void path_clear(path *p) INTERNAL(path_clear);
void path_free(path *p) INTERNAL(path_free);

typedef struct rule_request {
    rule_id rule;
    double noise; /* NaN if unknown */
    double rows;
} rule_request;

static inline double gcv_score(candidate c, double rows)
{
    return rows - c.freedom >= 0.5 ? c.residual / (rows - c.freedom) : INFINITY;
}

/* What the rule minimises, unless it is the discrepancy principle or the L-curve. */
double score_of_candidate(const path *p, rule_request request, int64_t k) INTERNAL(score_of_candidate);
/* The index of the chosen candidate, or -1 if none qualifies. */
int64_t choose_candidate(const path *p, rule_request request) INTERNAL(choose_candidate);
/* The status and message for a rule that found none. */
int no_candidate(rule_id rule) INTERNAL(no_candidate);

/* What a rule decided. */
typedef struct choice {
    int status;
    double parameter;
    double noise; /* given or estimated; NaN if neither */
} choice;

#endif
