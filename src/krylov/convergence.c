/* The one convergence test: when to confirm a method's estimate, and what the recomputed residual then says.
 */
#include "krylov/convergence.h"

#include "core/judge.h"

quality assess_iterate(run *run, const scalar *x, bool is_zero)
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
bool is_better_iterate(const run *run, quality a, quality b)
{
    if (!isfinite(a.residual + a.measure))
        return false;
    return a.measure < b.measure || (a.residual < (1 - 1e-10) * b.residual && a.measure < 1e3 * b.measure) ||
           (run->gauge.energy && !run->breakdown && a.energy < b.energy - 1e-13 * fabs(b.energy));
}

void finish_run(run *run, int status)
{
    run->status = status;
    run->finished = true;
}

bool meets_tolerance(const run *run, quality q)
{
    return judge_accepts(q.measure, run->tol * run->reference) && !team_failed(run->A->range.team);
}

quality examine_iterate(run *run, const scalar *x)
{
    const quality q = assess_iterate(run, x, false);
    if (meets_tolerance(run, q) || is_better_iterate(run, q, run->best_quality)) {
        copy(&run->A->domain, x, run->best);
        run->best_quality = q;
    }
    if (meets_tolerance(run, q))
        finish_run(run, KRYLSQ_OK);
    return q;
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
    const quality q = examine_iterate(run, run->trial);
    const bool comparable = !run->gauge.weighted && (!run->gauge.normal || run->stop_normal);
    const double slack = run->gauge.normal == run->stop_normal ? 2 : 1.01;
    if (!isfinite(q.measure) ||
        (comparable && (run->gauge.normal ? q.measure : q.residual) > slack * estimate))
        run->cut_short = true;
    if (!run->finished && rows_mislead(run, estimate, q))
        finish_run(run, KRYLSQ_STAGNATED);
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
        finish_run(run, KRYLSQ_STOPPED);
    if (!run->finished && run->steps >= run->limit)
        finish_run(run, KRYLSQ_ITERATION_LIMIT);
    if (estimate <= EPS * run->first_estimate) /* beyond this it is rounding that falls */
        run->cut_short = true;
    return !run->finished && !run->cut_short && !team_failed(t);
}
