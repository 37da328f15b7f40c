/* With μ = λ², the minimum J has J' = ‖L x‖², and μ (log det)' is the trace of the penalty's share of the
 * inverse. So two samples that lie close together give all that the rules need of a candidate. A coarse grid
 * finds the best one, and finer ones around that settle it. */
#include "regularize/sampled.h"

enum { MOST_POINTS = 320 };

/* Half the distance in log λ between two such samples: its square is their bias, and it divides their
 * rounding. */
static const double HALF_STEP = 1.0 / 512;
/* The decades that λ may lie above and below the balance. Beyond, the lighter term is lost in rounding. */
static const double DECADES_ABOVE = 13, DECADES_BELOW = 8;
/* Degrees of freedom that make no difference. */
static const double NEGLIGIBLE_FREEDOM = 1e-2;

typedef struct point {
    double t; /* log λ */
    double log_minimum, log_determinant;
    candidate c;
} point;

/* From the largest λ to the least. */
typedef struct search {
    const sampler *sampler;
    rule_request request;
    int64_t count;
    point at[MOST_POINTS];
} search;

static void insert(search *s, point new)
{
    int64_t k = s->count++;
    for (; k > 0 && s->at[k - 1].t < new.t; k--)
        s->at[k] = s->at[k - 1];
    s->at[k] = new;
}

static int add_points(search *s, int64_t count, const double *t)
{
    double lambda[2 * MOST_IN_A_BATCH] = {0}, minimum[2 * MOST_IN_A_BATCH],
                      log_determinant[2 * MOST_IN_A_BATCH];
    for (int64_t k = 0; k < 2 * count; k++)
        lambda[k] = exp(t[k / 2] + (k % 2 ? HALF_STEP : -HALF_STEP));
    TRY(s->sampler->sample(s->sampler->context, 2 * count, lambda, minimum, log_determinant));
    for (int64_t k = 0; k < count; k++) {
        const double low = fmax(minimum[2 * k], DBL_MIN), high = fmax(minimum[2 * k + 1], DBL_MIN),
                     of_penalty = fmin(1, fmax(0, log(high / low) / (4 * HALF_STEP))),
                     root = sqrt(sqrt(low) * sqrt(high)), *both = log_determinant + 2 * k;
        if (isfinite(root) && isfinite(both[1] - both[0]))
            insert(s, (point){t[k],
                              2 * log(root),
                              (both[0] + both[1]) / 2,
                              {exp(t[k]), root * sqrt(1 - of_penalty), root * sqrt(of_penalty) / exp(t[k]),
                               s->sampler->unknowns - (both[1] - both[0]) / (4 * HALF_STEP), INFINITY, 0}});
    }
    return KRYLSQ_OK;
}

/* The residual only grows with λ, so once it is past this no larger λ can win. */
static double hopeless_residual(const search *s)
{
    const double margin = s->request.rule == RULE_GCV ? 1 : 1.5;
    double best = INFINITY;
    if (s->request.rule == RULE_DISCREPANCY)
        return s->request.noise;
    for (int64_t k = 0; k < s->count && (s->request.rule == RULE_GCV || s->request.rule == RULE_AUTO); k++)
        best = fmin(best, gcv_score(s->at[k].c, s->request.rows));
    return margin * best * s->request.rows;
}

/* Whether nothing is to be gained beyond the largest λ so far, or the least. */
static bool is_at_end(const search *s, bool upwards)
{
    const point *end = &s->at[upwards ? 0 : s->count - 1];
    const double limit = upwards ? fmax(0, s->sampler->unknowns - s->sampler->penalty_rows)
                                 : fmin(s->sampler->unknowns, s->request.rows);
    if ((upwards ? end->c.freedom - limit : limit - end->c.freedom) <= NEGLIGIBLE_FREEDOM)
        return true;
    if (upwards ? end->c.residual > hopeless_residual(s)
                : s->request.rule == RULE_DISCREPANCY && end->c.residual <= s->request.noise)
        return true;
    for (int64_t k = 1; k < s->count; k++) {
        const point *inner = upwards ? end + k : end - k;
        if (fabs(inner->t - end->t) > 1.9 * log(10))
            return (upwards ? 1 : -1) * (inner->c.freedom - end->c.freedom) <= NEGLIGIBLE_FREEDOM;
    }
    return false;
}

/* A filter factor turns within a decade. */
static int scan(search *s)
{
    const int64_t batch = s->sampler->batch, per_decade = batch > 2 ? 2 : 1;
    for (int upwards = 0; upwards < 2; upwards++) {
        const int64_t last = (int64_t)(upwards ? DECADES_ABOVE : DECADES_BELOW) * per_decade;
        for (int64_t next = upwards; next <= last && (s->count == 0 || !is_at_end(s, upwards));
             next += batch) {
            const int64_t count = min64(batch, last + 1 - next);
            double t[MOST_IN_A_BATCH] = {0};
            for (int64_t k = 0; k < count; k++)
                t[k] = log(s->sampler->balance) +
                       (upwards ? 1 : -1) * log(10) * (double)(next + k) / (double)per_decade;
            TRY(add_points(s, count, t));
        }
    }
    return KRYLSQ_OK;
}

/* ‖μ L x'‖² = μ² η'' / 6 for η = ‖L x‖², from differences of its logarithm. Outside the spectrum x stops
 * changing whatever the data. */
static double change_at(const search *s, int64_t k)
{
    const point *p = &s->at[k];
    if (k == 0 || k + 1 == s->count || p->c.freedom < s->at[0].c.freedom + 0.5 ||
        p->c.freedom > s->at[s->count - 1].c.freedom - 0.2)
        return INFINITY;
    const double above = p[-1].t - p->t, below = p->t - p[1].t,
                 first = log(p[-1].c.solution / p->c.solution) / above,
                 second = log(p->c.solution / p[1].c.solution) / below,
                 slope = (first * below + second * above) / (above + below),
                 share = (square(slope) - slope + (first - second) / (above + below)) / 6;
    return share > 0 ? p->c.solution * sqrt(share) : INFINITY;
}

/* -2 log likelihood, if L x and the noise are white (Wahba, "A comparison of GCV and GML for choosing the
 * smoothing parameter in the generalized spline smoothing problem", 1985). */
static double likelihood_score(const search *s, const point *p, double unpenalised)
{
    const double rows = s->request.rows, variance = square(s->request.noise) / rows;
    return (variance > 0 ? exp(p->log_minimum) / variance : (rows - unpenalised) * p->log_minimum) +
           p->log_determinant - 2 * (s->sampler->unknowns - unpenalised) * p->t;
}

static int fill_path(const search *s, path *p)
{
    /* A scan that has ended early has not seen the null space of L, but its shape bounds that. */
    const double left = s->at[0].c.freedom, least = fmax(0, s->sampler->unknowns - s->sampler->penalty_rows),
                 unpenalised = s->count > 1 && s->at[1].c.freedom - left < 0.5 ? round(left) : least;
    path_clear(p);
    for (int64_t k = 0; k < s->count; k++) {
        candidate c = s->at[k].c;
        c.change = change_at(s, k);
        c.risk = likelihood_score(s, &s->at[k], unpenalised);
        if (!path_append(p, c))
            return OUT_OF_MEMORY();
    }
    return KRYLSQ_OK;
}

/* Between the points around k: where the residual meets the noise, or the vertex of the score's parabola. */
static double interpolate(const search *s, const path *path, rule_request request, int64_t k)
{
    /* More than the bias of the samples, so that the residual stays within the noise. */
    const double margin = 2e-5;
    const point *p = &s->at[k];
    if (k > 0 && request.rule == RULE_DISCREPANCY && p->c.residual > 0) {
        const double share = (log(request.noise / p->c.residual) -
                              margin * log(p[-1].c.residual / p->c.residual) / (p[-1].t - p->t)) /
                             log(p[-1].c.residual / p->c.residual);
        return p->t + share * (p[-1].t - p->t);
    }
    if (k == 0 || k + 1 == s->count || (request.rule != RULE_GCV && request.rule != RULE_AUTO))
        return p->t;
    const double own = score_of_candidate(path, request, k), above = p[-1].t - p->t, below = p->t - p[1].t,
                 up = (score_of_candidate(path, request, k - 1) - own) / above,
                 down = (score_of_candidate(path, request, k + 1) - own) / below,
                 move = (down * above - up * below) / (2 * (up + down));
    return isfinite(move) ? p->t + move : p->t;
}

/* Sets *k to the best candidate, or -1, and *t to the logarithm of the λ near it. */
static int settle(search *s, rule_request request, path *p, int64_t *k, double *t)
{
    /* In log λ. The last two rules interpolate, with an error of about the square of this. */
    const double finest = request.rule == RULE_L_CURVE || request.rule == RULE_QUASI_OPTIMAL ? 0.15
                          : request.rule == RULE_DISCREPANCY                                 ? 0.003
                                                                                             : 0.01;
    for (;;) {
        TRY(fill_path(s, p));
        if ((*k = choose_candidate(p, request)) < 0)
            return KRYLSQ_OK;
        const double own = s->at[*k].t,
                     gap[2] = {*k > 0 ? s->at[*k - 1].t - own : 0,
                               *k + 1 < s->count && request.rule != RULE_DISCREPANCY ? s->at[*k + 1].t - own
                                                                                     : 0};
        const int64_t sides = (gap[0] > finest) + (-gap[1] > finest),
                      each = max64(1, s->sampler->batch / max64(1, sides)), before = s->count;
        double more[MOST_IN_A_BATCH] = {0};
        int64_t count = 0;
        for (int side = 0; side < 2; side++)
            for (int64_t q = 1; q <= each && fabs(gap[side]) > finest; q++)
                more[count++] = own + gap[side] * (double)q / (double)(each + 1);
        if (count > 0 && before + count <= MOST_POINTS)
            TRY(add_points(s, count, more));
        if (count == 0 || s->count < before + count) {
            TRY(fill_path(s, p));
            *k = choose_candidate(p, request);
            *t = *k < 0 ? own : interpolate(s, p, request, *k);
            return KRYLSQ_OK;
        }
    }
}

/* Rule auto has no singular values to model. GCV and the likelihood both err by too small a λ, and seldom
 * together, so it takes the larger. */
static int choose(search *s, path *p, choice *chosen)
{
    rule_request by_gcv = s->request;
    int64_t k = -1, other = -1;
    double t = 0, of_other = 0;
    by_gcv.rule = RULE_GCV;
    TRY(scan(s));
    if (s->count > 0)
        TRY(settle(s, s->request, p, &k, &t));
    if (k >= 0 && s->request.rule == RULE_AUTO) {
        TRY(settle(s, by_gcv, p, &other, &of_other));
        t = other >= 0 ? fmax(t, of_other) : t;
        for (k = 0; k + 1 < s->count && s->at[k].t > t;)
            k++;
        if (isnan(chosen->noise))
            chosen->noise =
                s->at[k].c.residual * sqrt(s->request.rows / fmax(1, s->request.rows - s->at[k].c.freedom));
    }
    chosen->status = k < 0 ? no_candidate(s->request.rule) : KRYLSQ_OK;
    chosen->parameter = k < 0 ? 0 : exp(t);
    return KRYLSQ_OK;
}

int choose_from_samples(const sampler *s, rule_request request, path *p, choice *chosen)
{
    arena scratch = {0};
    search *state = ZEROS(&scratch, search, 1);
    *chosen = (choice){.noise = request.noise};
    if (!state)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    state->sampler = s;
    state->request = request;
    return arena_finish(&scratch, choose(state, p, chosen));
}
