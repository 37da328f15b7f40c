#include "refine/decision.h"

/* A correction that is not shorter than this share of the one before has stalled (Demmel, Hida, Li and Riedy,
 * "Extra-precise iterative refinement for overdetermined least squares problems", 2009). */
static const double STALLED = 0.5;
/* The next ratio of corrections may be this much worse than the last one. */
static const double RATE_MARGIN = 10;
/* CG contracts ‖A e‖ and not ‖e‖. On a Gram factor, the two rates are taken to differ by at most this. */
static const double CG_RATE_MARGIN = 100;
/* One lucky ratio is not believed beyond this share of the factor's own contraction. */
static const double BEST_SHARE_OF_CONTRACTION = 1e-3;
/* And the reported error takes no rate below this share; for a stable solve, none below the whole. */
static const double REPORTED_SHARE_OF_CONTRACTION = 0.1;
/* A correction within this factor of the floor is rounding. */
static const double NEAR_FLOOR = 4;

/* Corrections can shrink far more slowly in the caller's units than in the factor's. */
static double last_ratio(refinement_state state, const correction *now)
{
    return fmax(now->length / state.last_length, state.last_change > 0 ? now->change / state.last_change : 0);
}

static double error_after(const refinement_rules *rules, refinement_state state, const correction *now)
{
    double rate = rules->contraction;
    if (rules->source == BY_CG)
        rate = now->rate * CG_RATE_MARGIN;
    else if (rules->source == BY_CG_ON_SKETCH)
        rate = now->rate / rules->sigma_min;
    else if (state.last_length < INFINITY)
        rate = fmax(RATE_MARGIN * last_ratio(state, now), BEST_SHARE_OF_CONTRACTION * rate);
    else if (state.doubled) /* no ratio has shown yet whether the error of dx lies in a short column */
        return fmin(now->change, fmax(now->change, now->worst_change) * rate);
    return now->change * fmin(1, rate);
}

double error_at_ratio(const correction *now, double ratio)
{
    const double far_above = 16;
    /* A small correction can also repeat because the rounding of x swallows it. */
    const double slowest = now->change > sqrt(EPS) ? fmin(now->change, 1e-3) : 1e-3;
    return now->change > far_above * now->floor ? now->change / fmin(1, fmax(fabs(1 - ratio), slowest))
                                                : now->change;
}

static double least_reported_rate(const refinement_rules *rules)
{
    if (rules->source == BY_CG || rules->source == BY_CG_ON_SKETCH)
        return 0;
    return fmin(1,
                (rules->source == BY_STABLE_SOLVE ? 1 : REPORTED_SHARE_OF_CONTRACTION) * rules->contraction);
}

static bool working_suffices(const refinement_rules *rules, const correction *now)
{
    return rules->doubling == DOUBLING_USELESS || now->floor <= fmax(rules->tol, WORKING_SUFFICES);
}

static bool needs_no_correction(const refinement_rules *rules, refinement_state state, const correction *now)
{
    if (state.has_x && (rules->has_no_gap || now->length == 0))
        return true;
    return now->backward <= rules->allowed && !state.doubled && working_suffices(rules, now) &&
           now->change <= fmax(NEAR_FLOOR * fmin(now->floor, WORKING_SUFFICES), rules->tol) &&
           now->length <= fmax(NEAR_FLOOR * now->noise / rules->sigma_min, rules->tol * now->size);
}

/* A correction that x does not need would spoil the norms that the report takes from this round. Without such
 * norms it costs nothing, and it brings a seminormal solve down to the backward error of a stable one. */
static bool is_free_gain(const refinement_rules *rules, const correction *now)
{
    return rules->source == BY_SEMINORMAL_SOLVE && !rules->has_no_gap &&
           (rules->ignores_norms || isnan(now->normal));
}

/* With Q, corrections of x and of the residual take turns, so one of them can be small by luck. */
static double error_by_turns(const refinement_rules *rules, refinement_state state, const correction *now)
{
    const double rate = least_reported_rate(rules),
                 before = state.last_length < INFINITY ? state.last_length / now->size : 0;
    return fmax(now->change * rate, before * square(REPORTED_SHARE_OF_CONTRACTION * rate));
}

static bool is_last_correction(const refinement_rules *rules, refinement_state state, const correction *now,
                               double error)
{
    const double goal = fmax(rules->tol, EPS);
    if (rules->is_inner)
        return error <= goal;
    if (!(now->backward <= rules->allowed))
        return false;
    if (state.doubled && rules->source == BY_STABLE_SOLVE &&
        error_by_turns(rules, state, now) > NEAR_FLOOR * goal)
        return false;
    return state.doubled ? error <= goal || now->is_final
                         : working_suffices(rules, now) && error <= fmax(goal, now->floor);
}

/* Doubled precision starts when the next correction would reach the floor of working precision, or when two
 * have not brought the backward error down. */
static bool calls_for_doubling(const refinement_rules *rules, refinement_state state, const correction *now,
                               double error)
{
    const bool is_gradual = rules->source == BY_SEMINORMAL_SOLVE || rules->source == BY_CG,
               nears_floor = !is_gradual || error * fmin(1, now->rate) <= now->floor;
    return (nears_floor && (rules->doubling == DOUBLING_EXPECTED || !working_suffices(rules, now))) ||
           (!(now->backward <= rules->allowed) && state.round > 1);
}

decision decide_refinement(const refinement_rules *rules, refinement_state state, const correction *now)
{
    const bool stalls = !(now->length < STALLED * state.last_length),
               may_double = !state.doubled && !rules->is_inner && rules->doubling != DOUBLING_USELESS;
    if (needs_no_correction(rules, state, now))
        return (decision){!stalls && is_free_gain(rules, now), true, now->change, {0}};
    if (stalls && !may_double)
        return (decision){.stops = true, .error = error_at_ratio(now, now->length / state.last_length)};
    const double error = stalls ? now->change : error_after(rules, state, now);
    decision d = {!stalls,
                  is_last_correction(rules, state, now, error),
                  fmax(error, now->change * least_reported_rate(rules)),
                  {state.round + 1, true, state.doubled, now->length, now->change}};
    if (may_double && (stalls || calls_for_doubling(rules, state, now, error))) {
        d.next.doubled = true;
        if (rules->source == BY_STABLE_SOLVE || stalls || error <= now->floor)
            d.next.last_length = INFINITY;
    }
    return d;
}
