#include "krylov/run.h"

/* Cycles in a row without progress that end a run. */
enum { STRIKES = 3 };

static quality assess(run *run, const scalar *x, bool is_zero)
{
    linop *A = run->A;
    double sums[3] = {0};
    copy(&A->range, run->b, run->r);
    if (run->stop_normal && is_zero)
        apply_adjoint(A, run->r, run->s);
    else if (run->stop_normal)
        apply_twice(A, -1, x, 1, run->r, run->s);
    else if (!is_zero)
        apply_add(A, -1, x, 1, run->r);
    sums[0] = local_real_dot(&A->range, run->r, run->r);
    sums[1] = run->stop_normal ? local_real_dot(&A->domain, run->s, run->s) : sums[0];
    if (run->gauge.energy)
        sums[2] = -local_real_dot(&A->domain, x, run->b) - local_real_dot(&A->domain, x, run->r);
    /* A NaN in x can hide behind an empty column. */
    if (!is_zero && isnan(largest_part(as_column((scalar *)x, columns_of(A)))))
        sums[0] = sums[1] = INFINITY;
    team_sum(A->range.team, sums, 3);
    return (quality){sqrt(sums[0]), sqrt(sums[1]), sums[2]};
}

/* The methods minimise different things. A lower residual with a far higher measure comes from rounding. */
static bool is_better(const run *run, quality a, quality b)
{
    if (!isfinite(a.residual + a.measure))
        return false;
    return a.measure < b.measure || (a.residual < (1 - 1e-10) * b.residual && a.measure < 1e3 * b.measure) ||
           (run->gauge.energy && !run->breakdown && a.energy < b.energy - 1e-13 * fabs(b.energy));
}

static void finish(run *run, int status)
{
    run->status = status;
    run->finished = true;
}

static bool meets_tolerance(const run *run, quality q)
{
    return q.measure <= run->tol * run->reference && !team_failed(run->A->range.team);
}

/* Recomputes the residual of x, and remembers x if it is the best so far. */
static quality examine(run *run, const scalar *x)
{
    const quality q = assess(run, x, false);
    if (meets_tolerance(run, q) || is_better(run, q, run->best_quality)) {
        copy(&run->A->domain, x, run->best);
        run->best_quality = q;
    }
    if (meets_tolerance(run, q))
        finish(run, KRYLSQ_OK);
    return q;
}

bool run_ready(run *run)
{
    return team_agree(run->A->range.team, arena_status(run->work)) == KRYLSQ_OK;
}

void run_breakdown(run *run, const char *reason)
{
    run->breakdown = reason;
    run->cut_short = true;
}

bool run_begin(run *run, gauge kind, double estimate, pending_fn pending, void *method)
{
    run->gauge = kind;
    run->pending = pending;
    run->method = method;
    run->first_estimate = run->checked_estimate = run->lowest_estimate = estimate;
    run->ratio = run->current.measure / estimate;
    if (!(estimate > 0 && estimate < INFINITY))
        run_breakdown(run, run->left || run->right || run->mapping
                               ? "the preconditioner or mapping is singular or indefinite"
                               : "Aᴴr is zero, so x already minimises the residual");
    return !run->cut_short && !team_failed(run->A->range.team);
}

void run_iterate(run *run, scalar *x)
{
    copy(&run->A->domain, run->x, x);
    if (run->pending)
        run->pending(run->method, x);
}

static bool check_is_due(const run *run, double estimate)
{
    if (estimate * run->ratio <= run->tol * run->reference)
        return true;
    if (run->left_is_optional && run->left && estimate > 100 * run->checked_estimate &&
        run->checked_estimate < 1e-6 * run->first_estimate)
        return true;
    /* An estimate of the other quantity may level off while the measure still falls. */
    if (run->gauge.normal != run->stop_normal &&
        run->steps - run->checked_step >= 4 + (run->steps - run->first_step) / 16)
        return true;
    return (run->gauge.weighted || run->gauge.normal != run->stop_normal) &&
           estimate <= 0.01 * run->checked_estimate;
}

/* Weighting the rows of an inconsistent problem makes another problem. The sign is a residual that stays
 * while the weighted gradient is all but gone: it has left the true one behind, or has turned back up. */
static bool rows_mislead(const run *run, double estimate, quality q)
{
    const double fallen = run->lowest_estimate / run->first_estimate;
    if (!run->left || !run->left_is_optional || !run->gauge.normal || fallen > 1e-6 ||
        q.residual < 1e-3 * run->current.residual)
        return false;
    return estimate > 100 * run->lowest_estimate ||
           (fallen < 1e-8 && q.measure > 1e4 * fallen * run->current.measure);
}

/* Confirms the estimate, and either recalibrates it or, if it has lost touch with x, ends the cycle. */
static void check(run *run, double estimate)
{
    run_iterate(run, run->trial);
    const quality q = examine(run, run->trial);
    const bool comparable = !run->gauge.weighted && (!run->gauge.normal || run->stop_normal);
    const double slack = run->gauge.normal == run->stop_normal ? 2 : 1.01;
    if (!isfinite(q.measure) ||
        (comparable && (run->gauge.normal ? q.measure : q.residual) > slack * estimate))
        run->cut_short = true;
    if (!run->finished && rows_mislead(run, estimate, q))
        finish(run, KRYLSQ_STAGNATED);
    run->ratio = q.measure / estimate;
    run->checked_estimate = estimate;
    run->checked_step = run->steps;
}

bool run_examine_now(run *run)
{
    if (run->steps > run->checked_step)
        check(run, run->estimate);
    return !run->finished && !run->cut_short;
}

void run_count_step(run *run, double estimate)
{
    const team *t = run->A->range.team;
    run->steps++;
    if ((run->observer && !run->observer(run->observer_context, run, estimate)) || t->agreed != KRYLSQ_OK)
        run->status = KRYLSQ_STOPPED;
    else if (run->steps >= run->limit)
        run->status = KRYLSQ_ITERATION_LIMIT;
}

int run_conclude(run *run, bool converged)
{
    const int status = run->status != KRYLSQ_OK ? run->status : KRYLSQ_STAGNATED;
    TRY(team_agree(run->A->range.team, KRYLSQ_OK));
    return converged ? KRYLSQ_OK
                     : FAIL(status, "did not reach full accuracy: %s after %" PRId64 " steps",
                            krylsq_status_name(status), run->steps);
}

bool run_step(run *run, double estimate)
{
    const team *t = run->A->range.team;
    if (team_failed(t))
        return false;
    if (!isfinite(estimate)) {
        run_breakdown(run, "the iteration overflowed");
        return false;
    }
    run->steps++;
    run->estimate = estimate;
    const bool stopped =
        run->observer && !run->observer(run->observer_context, run, estimate * run->ratio / run->reference);
    if (run->gauge.erratic && estimate < run->lowest_estimate)
        run_iterate(run, run->lowest);
    run->lowest_estimate = fmin(run->lowest_estimate, estimate);
    if (check_is_due(run, estimate))
        check(run, estimate);
    if (!run->finished && (stopped || t->agreed == KRYLSQ_STOPPED))
        finish(run, KRYLSQ_STOPPED);
    if (!run->finished && run->steps >= run->limit)
        finish(run, KRYLSQ_ITERATION_LIMIT);
    if (estimate <= EPS * run->first_estimate) /* beyond this it is rounding that falls */
        run->cut_short = true;
    return !run->finished && !run->cut_short && !team_failed(t);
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
        examine(run, run->lowest);
    run->current = examine(run, run->x);
    const bool lost = run->cut_short && !(run->breakdown && run->gauge.erratic) &&
                      is_better(run, run->best_quality, run->current) &&
                      run->current.measure > run->best_quality.measure;
    if (!run->finished && (lost || !isfinite(run->current.measure))) {
        copy(&run->A->domain, run->best, run->x);
        run->current = assess(run, run->x, false);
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
            finish(run, run->breakdown ? KRYLSQ_BREAKDOWN : KRYLSQ_STAGNATED);
    }
}

static void start(run *run)
{
    const space *domain = &run->A->domain;
    const quality at_zero = assess(run, run->x, true);
    run->reference = at_zero.measure;
    run->current = at_zero;
    if (run->has_guess && at_zero.measure > 0)
        run->current = assess(run, run->x, false);
    if (!run->has_guess || at_zero.measure == 0 || !isfinite(run->current.measure)) {
        zero(domain, run->x);
        run->current = run->has_guess ? assess(run, run->x, true) : at_zero;
    }
    copy(domain, run->x, run->best);
    run->best_quality = run->current;
    if (run->observer)
        run->observer(run->observer_context, run,
                      run->reference > 0 ? run->current.measure / run->reference : 0);
    if (meets_tolerance(run, run->current))
        finish(run, KRYLSQ_OK);
    else if (run->steps >= run->limit)
        finish(run, KRYLSQ_ITERATION_LIMIT);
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
        run->current = assess(run, run->x, false);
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
