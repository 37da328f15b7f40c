/* A rule with a sparse A and a sparse penalty L, from sparse factors alone. */
#ifndef KRYLSQ_REGULARIZE_SPARSE_RULE_H
#define KRYLSQ_REGULARIZE_SPARSE_RULE_H

#include "backend/factor.h"
#include "krylov/meter.h"
#include "regularize/rules.h"

typedef struct sparse_rule {
    linop *M;            /* A above L */
    int64_t fitted;      /* rows of A */
    const double *roots; /* of the rows of M; for those of L, only whether they are 0 counts */
    const scalar *b;     /* weighted */
    double memory_limit;
    meter *meter; /* hears of each factor */
} sparse_rule;

/* Whether a dense decomposition of this shape would take more than a moment. */
static inline bool outgrows_dense_rule(int64_t rows, int64_t columns)
{
    const double cheap = 3e7;
    return (double)rows * (double)columns * (double)columns > cheap;
}

int choose_by_factors(arena *work, const sparse_rule *fit, rule_request request, path *p, choice *chosen)
    TYPED(choose_by_factors);

#endif
