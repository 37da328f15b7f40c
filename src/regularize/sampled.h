/* The rules for a fit that has no singular basis at hand, but a cheap factor for each λ. */
#ifndef KRYLSQ_REGULARIZE_SAMPLED_H
#define KRYLSQ_REGULARIZE_SAMPLED_H

#include "regularize/rules.h"

enum { MOST_IN_A_BATCH = 16 };

/* Of minimise ‖b - A x‖² + λ²‖L x‖². */
typedef struct sampler {
    void *context;
    /* For an even count of λ, up to twice MOST_IN_A_BATCH: the minimum, and log det(AᴴA + λ²LᴴL) up to a
     * constant. */
    int (*sample)(void *context, int64_t count, const double *lambda, double *minimum,
                  double *log_determinant);
    int64_t batch;  /* of candidates that cost no more than one */
    double balance; /* the λ at which A and λL are alike in size */
    double unknowns, penalty_rows;
} sampler;

/* Fills the path with the candidates that it has tried. */
int choose_from_samples(const sampler *s, rule_request request, path *p, choice *chosen)
    INTERNAL(choose_from_samples);

#endif
