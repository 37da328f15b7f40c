/* LSQR to a backward error at rounding level: ‖Aᴴr‖ ≤ eps ‖A‖ ‖r‖ or ‖r‖ ≤ eps ‖A‖ ‖x‖. The recurrences go
 * on falling where true residuals cannot, so each round's claim is compared with the recomputed residual. */
#include "krylov/lsqr.h"

enum { MOST_ROUNDS = 6, STEPS_TO_JUDGE = 6 };

typedef struct attempt {
    run *run;
    lsqr state;
    double cut;
    int64_t first_step, budget;
    bool extrapolates;
    double x_norm;    /* before this round */
    double goal;      /* for the caller's tolerance, as a share of the next; 0 without one */
    double reference; /* the first estimate of the measure */
    double first_normal;
    scalar *r, *best;
} attempt;

static double measure_of(const attempt *a)
{
    return a->run->stop_normal ? a->state.normal : a->state.residual;
}

static bool at_rounding(const attempt *a)
{
    const lsqr *s = &a->state;
    return s->normal <= 2 * EPS * s->size * s->residual ||
           s->residual <= 0.5 * EPS * s->size * fmax(a->x_norm, s->solution);
}

static bool may_go_on(const attempt *a)
{
    const double taken = (double)(a->run->steps - a->first_step),
                 progress = a->state.normal / a->first_normal;
    return taken < (double)a->budget && !(a->extrapolates && taken >= STEPS_TO_JUDGE &&
                                          progress > pow(fmax(a->goal, 64 * EPS), taken / (double)a->budget));
}

/* Singular values below the cut-off leave a gradient that LSQR would go on to remove, by a huge x. So once
 * the gradient is that low the best x is kept, and it returns if what follows moves x along such a value. */
static bool run_round(attempt *a)
{
    run *run = a->run;
    lsqr *s = &a->state;
    double least = INFINITY, best_solution = 0, gain = 0; /* gain: ‖A (x - best)‖² */
    bool finished = true, strayed = false;
    while (!at_rounding(a) && measure_of(a) > a->goal * a->reference && !strayed) {
        finished = run->status == KRYLSQ_OK && may_go_on(a) && lsqr_step(s, run->x);
        if (!finished)
            break;
        run_count_step(run, measure_of(a) / a->reference);
        gain += square(s->gain);
        strayed = least < INFINITY && sqrt(gain) < a->cut * s->size * (s->solution - best_solution);
        if (!strayed && s->normal <= fmin(least, a->cut * s->size * s->residual)) {
            least = s->normal, best_solution = s->solution, gain = 0;
            copy(&run->A->domain, run->x, a->best);
        }
    }
    if (strayed || (!finished && least < INFINITY)) {
        copy(&run->A->domain, a->best, run->x);
        s->solution = best_solution;
        s->residual = hypot(s->residual, sqrt(gain));
    }
    a->x_norm = fmax(a->x_norm, s->solution);
    return finished;
}

static void restart(attempt *a, bool at_zero)
{
    copy(&a->run->A->range, a->run->b, a->r);
    if (!at_zero)
        apply_add(a->run->A, -1, a->run->x, 1, a->r);
    lsqr_start(&a->state, a->r);
}

static double true_measure(const attempt *a, const scalar *r)
{
    linop *A = a->run->A;
    if (a->run->stop_normal)
        apply_adjoint(A, r, a->best);
    return a->run->stop_normal ? norm(&A->domain, a->best) : norm(&A->range, r);
}

static bool run_rounds(attempt *a)
{
    run *run = a->run;
    const lsqr *s = &a->state;
    const double target = run->tol > 0 ? run->tol * true_measure(a, run->b) : 0;
    restart(a, !run->has_guess);
    a->reference = measure_of(a);
    a->first_normal = s->normal;
    for (int round = 0; round < MOST_ROUNDS && !isnan(s->normal); round++) {
        const double reached = run->tol > 0 ? true_measure(a, a->r) : 1;
        if (reached <= target)
            return true;
        a->goal = run->tol > 0 ? 0.5 * target / reached * measure_of(a) / a->reference : 0;
        if (!run_round(a))
            return false;
        const double claimed = s->residual, rounding = 32 * EPS * s->size * a->x_norm;
        const bool stopped_early = measure_of(a) <= a->goal * a->reference && !at_rounding(a);
        restart(a, false);
        if (!stopped_early && s->residual <= (1 + 1e-8) * claimed + rounding &&
            s->normal <= s->size * (rounding + fmax(32 * EPS, a->cut) * s->residual))
            return true;
    }
    return false;
}

int iterate_to_rounding(run *run, double cut, int64_t budget, bool extrapolates)
{
    arena_slot *mark = run->work->mark;
    attempt a = {run,
                 lsqr_new(run),
                 cut,
                 run->steps,
                 budget,
                 extrapolates,
                 .r = range_vector(run),
                 .best = domain_vector(run)};
    if (!run_ready(run))
        return run->A->range.team->agreed;
    if (!run->has_guess)
        zero(&run->A->domain, run->x);
    a.x_norm = run->right ? 0 : norm(&run->A->domain, run->x);
    run->status = run->steps < run->limit ? KRYLSQ_OK : KRYLSQ_ITERATION_LIMIT;
    run->pending = NULL;
    const bool converged = run_rounds(&a);
    arena_rewind(run->work, mark);
    return run_conclude(run, converged);
}
