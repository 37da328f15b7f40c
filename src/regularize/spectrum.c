#include "regularize/spectrum.h"

enum { PER_DECADE = 20 };

static candidate tikhonov_candidate(const spectrum *s, double lambda, bool with_risk)
{
    candidate c = {.parameter = lambda, .residual = s->rest};
    for (int64_t i = 0; i < s->count; i++) {
        const double kept = filter(s->sigma[i], lambda), removed = square(lambda / s->sigma[i]) * kept;
        const double coordinate = s->data[i] / square(s->sigma[i]);
        c.residual += square(removed) * s->data[i];
        c.solution += square(kept) * coordinate;
        c.change += square(kept * removed) * coordinate;
        c.risk += with_risk ? square(kept - s->signal[i]) * coordinate : 0;
        c.freedom += s->weight ? 0 : kept;
    }
    for (int64_t j = 0; s->weight && j < s->nodes; j++)
        c.freedom += s->weight[j] * filter(s->node[j], lambda);
    c.residual = sqrt(c.residual);
    c.solution = sqrt(c.solution);
    /* Outside the spectrum x stops changing whatever the data. */
    c.change = lambda <= s->sigma[0] && lambda >= s->sigma[s->count - 1] / 2 ? sqrt(c.change) : INFINITY;
    return c;
}

/* The largest lambda in [low, high] whose residual is within the noise. */
static double match_noise(const spectrum *s, double noise, double low, double high)
{
    for (int halving = 0; halving < 50; halving++) {
        const double middle = (low + high) / 2;
        if (tikhonov_candidate(s, middle, false).residual <= noise)
            low = middle;
        else
            high = middle;
    }
    return low;
}

/* By golden sections of [low, high]. */
static double minimize_gcv(const spectrum *s, double rows, double low, double high)
{
    const double share = (3 - sqrt(5)) / 2;
    double best = low + share * (high - low), least = gcv_score(tikhonov_candidate(s, best, false), rows);
    for (int section = 0; section < 24; section++) {
        const double trial = low + high - best, score = gcv_score(tikhonov_candidate(s, trial, false), rows),
                     worse = score < least ? best : trial;
        best = score < least ? trial : best;
        least = fmin(least, score);
        *(worse < best ? &low : &high) = worse;
    }
    return best;
}

int choose_lambda(arena *work, const spectrum *s, rule_request request, path *p, choice *chosen)
{
    *chosen = (choice){.noise = request.noise};
    path_clear(p);
    if (s->count == 0) {
        chosen->status = request.rule == RULE_DISCREPANCY && sqrt(s->rest) > request.noise
                             ? no_candidate(request.rule)
                             : KRYLSQ_OK;
        return KRYLSQ_OK;
    }
    if (request.rule == RULE_AUTO)
        TRY(separate_noise(work, s, &chosen->noise));
    const int steps = (int)(PER_DECADE * (4 + log10(s->sigma[0] / s->sigma[s->count - 1])));
    for (int k = 0; k <= steps + 1; k++) {
        const double lambda = k > steps ? 0 : s->sigma[0] * pow(10, 1 - (double)k / PER_DECADE);
        if (!path_append(p, tikhonov_candidate(s, lambda, request.rule == RULE_AUTO)))
            return OUT_OF_MEMORY();
    }
    const int64_t k = choose_candidate(p, request);
    chosen->status = k < 0 ? no_candidate(request.rule) : KRYLSQ_OK;
    chosen->parameter = k < 0 ? 0 : p->parameter.values[k];
    if (k > 0 && k < steps && request.rule == RULE_GCV && isfinite(score_of_candidate(p, request, k + 1)))
        chosen->parameter =
            minimize_gcv(s, request.rows, p->parameter.values[k + 1], p->parameter.values[k - 1]);
    if (k >= 0 && request.rule == RULE_DISCREPANCY)
        chosen->parameter = match_noise(s, request.noise, chosen->parameter,
                                        k > 0 ? p->parameter.values[k - 1] : s->sigma[0] / sqrt(EPS));
    return KRYLSQ_OK;
}
