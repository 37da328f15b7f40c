/* A run from its first cycle to its last. */
#include "krylov/run.h"

/* Cycles in a row without progress that end a run. */
enum { STRIKES = 3 };

bool run_ready(run *run)
{
    return team_agree(run->A->range.team, arena_status(run->work)) == KRYLSQ_OK;
}

void run_end(run *run)
{
    if (run->pending && !(run->finished && run->status == KRYLSQ_OK))
        run->pending(run->method, run->x);
    run->pending = NULL;
}

/* After a cycle: x becomes the point to go on from, with its residual in run->r. */
static void settle(run *run)
{
    if (run->finished && run->status == KRYLSQ_OK)
        return;
    if (run->gauge.erratic && run->lowest_estimate < run->first_estimate)
        examine_iterate(run, run->lowest);
    run->current = examine_iterate(run, run->x);
    const bool lost = run->cut_short && !(run->breakdown && run->gauge.erratic) &&
                      is_better_iterate(run, run->best_quality, run->current) &&
                      run->current.measure > run->best_quality.measure;
    if (!run->finished && (lost || !isfinite(run->current.measure))) {
        copy(&run->A->domain, run->best, run->x);
        run->current = assess_iterate(run, run->x, false);
    }
}

static void run_cycles(run *run, cycle_fn cycle)
{
    arena_slot *mark = run->work->mark;
    double least_start = INFINITY, least_measure = run->current.measure;
    for (int strikes = 0; !run->finished && !team_failed(run->A->range.team);) {
        run->first_step = run->checked_step = run->steps;
        run->cut_short = false;
        run->breakdown = NULL;
        cycle(run);
        arena_rewind(run->work, mark);
        if (team_failed(run->A->range.team))
            return;
        settle(run);
        run->was_cut_short |= run->cut_short;
        /* A full cycle may gain little; one that was cut short must show that starting again pays. */
        const double needed = run->cut_short ? 0.9 : 1 - 1e-9;
        const bool gained =
            run->first_estimate < needed * least_start || run->current.measure < 0.9 * least_measure;
        strikes = run->steps == run->first_step ? STRIKES : gained ? 0 : strikes + 1;
        least_start = fmin(least_start, run->first_estimate);
        least_measure = fmin(least_measure, run->current.measure);
        if (!run->finished && strikes >= STRIKES)
            finish_run(run, run->breakdown ? KRYLSQ_BREAKDOWN : KRYLSQ_STAGNATED);
    }
}

static void start(run *run)
{
    const space *domain = &run->A->domain;
    const quality at_zero = assess_iterate(run, run->x, true);
    run->reference = at_zero.measure;
    run->current = at_zero;
    if (run->has_guess && at_zero.measure > 0)
        run->current = assess_iterate(run, run->x, false);
    if (!run->has_guess || at_zero.measure == 0 || !isfinite(run->current.measure)) {
        zero(domain, run->x);
        run->current = run->has_guess ? assess_iterate(run, run->x, true) : at_zero;
    }
    copy(domain, run->x, run->best);
    run->best_quality = run->current;
    if (run->observer)
        run->observer(run->observer_context, run,
                      run->reference > 0 ? run->current.measure / run->reference : 0);
    if (meets_tolerance(run, run->current))
        finish_run(run, KRYLSQ_OK);
    else if (run->steps >= run->limit)
        finish_run(run, KRYLSQ_ITERATION_LIMIT);
}

static int explain(const run *run)
{
    const double reached = run->best_quality.measure / run->reference;
    if (run->status == KRYLSQ_OK)
        return KRYLSQ_OK;
    if (run->status == KRYLSQ_BREAKDOWN)
        return FAIL(run->status, "broke down after %" PRId64 " steps at %.2e: %s", run->steps, reached,
                    run->breakdown);
    const char *what = run->status == KRYLSQ_STOPPED     ? "stopped by the monitor"
                       : run->status == KRYLSQ_STAGNATED ? "stagnated"
                                                         : "reached the iteration limit";
    return FAIL(run->status, "%s after %" PRId64 " steps at %.2e, short of tol %.2e", what, run->steps,
                reached, run->tol);
}

int run_solve(run *run, cycle_fn cycle)
{
    team *t = run->A->range.team;
    run->r = range_vector(run);
    run->s = domain_vector(run);
    run->trial = domain_vector(run);
    run->best = domain_vector(run);
    run->lowest = domain_vector(run);
    run->finished = run->was_cut_short = false;
    run->pending = NULL;
    if (!run_ready(run))
        return t->agreed;
    start(run);
    run_cycles(run, cycle);
    /* If the row weights may be what is in the way, finish without them. */
    if (run->left && run->left_is_optional &&
        (run->status == KRYLSQ_STAGNATED || run->status == KRYLSQ_BREAKDOWN)) {
        run->left = NULL;
        run->finished = false;
        copy(&run->A->domain, run->best, run->x);
        run->current = assess_iterate(run, run->x, false);
        run_cycles(run, cycle);
    }
    copy(&run->A->domain, run->best, run->x);
    TRY(team_agree(t, KRYLSQ_OK));
    return explain(run);
}

int64_t run_cycle_length(const run *run, const space *s, int bases)
{
    /* k vectors of the mean length, and the k² numbers of the small problem. */
    const double length = bases * (double)s->dimension / (double)max64(s->team->ranks, 1);
    const double fitting =
        (sqrt(square(length) + 4 * run->memory_limit / scalar_bytes(1, 1)) - length) / 2 - 1;
    const int64_t wanted = min64(run->restart > 0 ? run->restart : INT32_MAX, s->dimension);
    return max64(1, (int64_t)fmin((double)wanted, fitting));
}

void run_map(run *run, const scalar *r, scalar *x, scalar *in_range, scalar *in_domain)
{
    if (run->mapping) {
        run->mapping->apply(run->mapping, false, r, x);
        return;
    }
    apply_adjoint(run->A, preconditioned(run->left, r, in_range), run->right ? in_domain : x);
    preconditioned(run->right, in_domain, x);
}
