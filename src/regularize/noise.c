/* Rule auto. The coefficient u_iᴴb is taken as normal with variance eta² (1 + (sigma_i / knee)^p): white
 * noise, and a signal that decays as the Picard condition demands. Every knee and p is weighted by its
 * likelihood, which gives the expected share of signal in each coefficient; the rule then takes the
 * candidate nearest to that expected solution.
 *
 * GCV fails wildly when a few noise coefficients happen to be large. Here no decaying signal explains them,
 * so they get no weight. Only ratios enter, so the units of A and b do not matter. */
#include "regularize/spectrum.h"

enum { KNEES_PER_DECADE = 8 };

/* p = 2 is a solution with no decay at all: right for a well-posed problem, but believed only on evidence. */
static const struct {
    double power, log_prior;
} decays[] = {{2, -3}, {2.5, 0}, {3, 0}, {3.5, 0}, {4, 0}, {5, 0}, {6, 0}, {8, 0}};

typedef struct model {
    const spectrum *s;
    double known_variance;      /* eta², or NaN */
    double *at_sigma, *at_node; /* (sigma / sigma_0)^p */
} model;

static void set_decay(const model *m, double power)
{
    const spectrum *s = m->s;
    for (int64_t i = 0; i < s->count; i++)
        m->at_sigma[i] = pow(s->sigma[i] / s->sigma[0], power);
    for (int64_t j = 0; s->weight && j < s->nodes; j++)
        m->at_node[j] = pow(s->node[j] / s->sigma[0], power);
}

/* (sigma_0 / knee)^p */
static double gain_at(int knee, double power)
{
    return pow(10, fmin(300, power * ((double)knee / KNEES_PER_DECADE - 0.5)));
}

/* With the likeliest eta², unless that is known. */
static double log_likelihood(const model *m, double gain, double *variance)
{
    const spectrum *s = m->s;
    double whitened = s->rest, log_determinant = 0;
    for (int64_t i = 0; i < s->count; i++) {
        whitened += s->data[i] / (1 + gain * m->at_sigma[i]);
        log_determinant += s->weight ? 0 : log(1 + gain * m->at_sigma[i]);
    }
    for (int64_t j = 0; s->weight && j < s->nodes; j++)
        log_determinant += s->weight[j] * log(1 + gain * m->at_node[j]);
    *variance = isnan(m->known_variance) ? fmax(whitened / s->rows, DBL_MIN) : m->known_variance;
    return -0.5 * (s->rows * log(*variance) + whitened / *variance + log_determinant);
}

int separate_noise(arena *work, const spectrum *s, double *noise)
{
    arena_slot *mark = work->mark;
    const model m = {s, isnan(*noise) ? NAN : fmax(square(*noise) / s->rows, 1e-200),
                     TAKE(work, double, s->count), TAKE(work, double, s->nodes)};
    TRY(arena_status(work));
    /* Below the spectrum the knee stands for noise down to rounding. */
    const int knees = (int)(KNEES_PER_DECADE * fmax(12, 4 + log10(s->sigma[0] / s->sigma[s->count - 1])));
    double highest = -INFINITY, total = 0, log_variance = 0;
    memset(s->signal, 0, (size_t)s->count * sizeof *s->signal);
    for (int d = 0; d < COUNT_OF(decays); d++) {
        set_decay(&m, decays[d].power);
        for (int knee = 0; knee <= knees; knee++) {
            double variance = 0;
            const double gain = gain_at(knee, decays[d].power),
                         score = log_likelihood(&m, gain, &variance) + decays[d].log_prior;
            if (!(score > highest - 8))
                continue;
            /* The sums are kept relative to the highest score so far; one far below a new high is dropped. */
            const double old = score > highest + 8 ? 0 : exp(fmin(0, highest - score)),
                         weight = exp(fmin(0, score - highest));
            highest = fmax(highest, score);
            total = old * total + weight;
            log_variance = old * log_variance + weight * log(variance);
            for (int64_t i = 0; i < s->count; i++)
                s->signal[i] = old * s->signal[i] + weight / (1 + 1 / (gain * m.at_sigma[i]));
        }
    }
    for (int64_t i = 0; i < s->count; i++)
        s->signal[i] = total > 0 ? s->signal[i] / total : 1;
    if (isnan(*noise))
        *noise = sqrt(s->rows * exp(log_variance / total));
    arena_rewind(work, mark);
    return KRYLSQ_OK;
}
