/* A problem in its singular basis: all that the choice of lambda needs. */
#ifndef KRYLSQ_REGULARIZE_SPECTRUM_H
#define KRYLSQ_REGULARIZE_SPECTRUM_H

#include "regularize/rules.h"

typedef struct spectrum {
    int64_t count;
    const double *sigma; /* positive and decreasing */
    const double *data;  /* |u_iᴴ b|² */
    double rest;         /* the squared norm of b outside those u_i */
    double rows;
    /* Where the singular values lie: `weight` of them at each node. With weight NULL, one at each sigma.
     * In a projected problem one sigma may stand for thousands. */
    int64_t nodes;
    const double *node, *weight;
    double *signal; /* room for `count` numbers: the share of each coefficient that is not noise */
} spectrum;

/* Fills s->signal, and estimates the noise if *noise is NaN. */
int separate_noise(arena *work, const spectrum *s, double *noise) INTERNAL(separate_noise);
/* Fills the path with Tikhonov solutions, and chooses one. Fails only for want of memory. */
int choose_lambda(arena *work, const spectrum *s, rule_request request, path *p, choice *chosen)
    INTERNAL(choose_lambda);

/* Tikhonov's filter factor. */
static inline double filter(double sigma, double lambda)
{
    return 1 / (1 + square(lambda / sigma));
}

#endif
