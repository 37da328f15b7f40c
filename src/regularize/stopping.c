/* Rules that choose a step. They watch the run, and look a few steps past their favourite before they end
 * it; the method is then run again up to that step, which needs no stored iterates. */
#include "regularize/iterative.h"

typedef struct watcher {
    stopping how;
    path *path;
    bool (*observer)(void *context, run *run, double estimate); /* the run's own */
    void *observer_context;
    scalar *start, *x, *previous, *r;
    scalar *target;    /* for rule auto, the hybrid solution: the nearest step is the choice */
    double last_value; /* the Tikhonov value of the step before */
    int64_t last_step; /* of a second run; else -1 */
    int64_t result;    /* the step that self->x holds, once it is the answer; else -1 */
} watcher;

static candidate measure_iterate(watcher *self, run *run)
{
    linop *A = run->A;
    swap_vectors(&self->x, &self->previous);
    run_iterate(run, self->x);
    copy(&A->range, run->b, self->r);
    apply_add(A, -1, self->x, 1, self->r);
    double sums[4] = {local_real_dot(&A->range, self->r, self->r),
                      linear(&A->domain, 1, self->x, -1, self->start, run->trial),
                      run->steps > 0 ? linear(&A->domain, 1, self->x, -1, self->previous, run->trial) : 0,
                      self->target ? linear(&A->domain, 1, self->x, -1, self->target, run->trial) : 0};
    team_sum(A->domain.team, sums, 4);
    return (candidate){(double)run->steps, sqrt(sums[0]), sqrt(sums[1]),
                       (double)run->steps, sqrt(sums[2]), sums[3]};
}

/* Kuroiwa and Nodera: at the first j > 2 where log_j(‖r_j‖ ‖x_j - x_0‖) rises, return x_{j-1}. */
static bool tikhonov_value_rises(watcher *self, run *run, candidate c)
{
    const double before = self->last_value;
    self->last_value =
        run->steps > 1 ? (log(c.residual) + log(c.solution) + self->how.log_scale) / log((double)run->steps)
                       : 0;
    if (run->steps <= 2 || !(self->last_value > before + self->how.threshold))
        return false;
    self->result = run->steps - 1;
    swap_vectors(&self->x, &self->previous);
    if (self->how.request.rule == RULE_SIMPLIFIED_TIKHONOV) {
        run->steps_back = 1;
        run_iterate(run, self->x);
        run->steps_back = 0;
    }
    return true;
}

static int64_t window_after(int64_t step)
{
    return 2 + step / 2;
}

/* A candidate's change spans the steps up to half as many again, as single ones may be idle. The risk, which
 * this rule does not use, holds the sum of the squared steps so far. */
static void measure_changes(path *p, double step)
{
    const int64_t k = p->risk.count - 1;
    p->risk.values[k] = square(step) + (k > 0 ? p->risk.values[k - 1] : 0);
    for (int64_t j = k - 1; j > 0 && j + window_after(j) >= k; j--)
        if (j + window_after(j) == k)
            p->change.values[j] = sqrt(p->risk.values[k] - p->risk.values[j]);
}

static bool rule_ends_run(watcher *self, run *run)
{
    const rule_id rule = self->how.request.rule;
    const int64_t k = run->steps;
    candidate c = {(double)k,
                   k > 0 ? run->small_residual : run->current.residual,
                   k > 0 ? run->small_solution : 0,
                   (double)k,
                   0,
                   0};
    if (rule != RULE_SIMPLIFIED_TIKHONOV)
        c = measure_iterate(self, run);
    const double step = c.change;
    c.change = INFINITY;
    if (!path_append(self->path, c) || self->path->change.count != k + 1) {
        team_note(run->A->domain.team, OUT_OF_MEMORY());
        return false;
    }
    if (rule == RULE_QUASI_OPTIMAL)
        measure_changes(self->path, step);
    if (rule == RULE_TIKHONOV_VALUE || rule == RULE_SIMPLIFIED_TIKHONOV)
        return tikhonov_value_rises(self, run, c);
    const int64_t favourite = choose_candidate(self->path, self->how.request);
    if (rule == RULE_DISCREPANCY)
        return (self->result = favourite) >= 0;
    return favourite >= 0 &&
           k - favourite > 2 + window_after(favourite) * (rule == RULE_QUASI_OPTIMAL ? 3 : 1);
}

static bool watch(void *context, run *run, double estimate)
{
    watcher *self = context;
    if (self->last_step < 0) {
        const bool going = !self->observer || self->observer(self->observer_context, run, estimate);
        return self->result < 0 && !rule_ends_run(self, run) && going;
    }
    if (run->steps == self->last_step) {
        run_iterate(run, self->x);
        self->result = run->steps;
    }
    return self->result < 0;
}

static int run_from_start(watcher *self, run *run, cycle_fn cycle)
{
    arena_slot *mark = run->work->mark;
    copy(&run->A->domain, self->start, run->x);
    run->steps = 0;
    const int status = run_solve(run, cycle);
    arena_rewind(run->work, mark);
    return status;
}

static int choose_step(watcher *self, run *run, cycle_fn cycle, choice *chosen)
{
    const rule_id rule = self->how.request.rule;
    const int ended = run_from_start(self, run, cycle);
    const bool by_caller = ended == KRYLSQ_ITERATION_LIMIT || run->A->domain.team->agreed == KRYLSQ_STOPPED;
    const int64_t steps = run->steps;
    if (ended < 0 || self->result >= 0)
        return ended < 0 ? ended : KRYLSQ_OK;
    if (rule == RULE_TIKHONOV_VALUE || rule == RULE_SIMPLIFIED_TIKHONOV)
        return ended; /* it never rose */
    self->last_step = choose_candidate(self->path, self->how.request);
    if (self->last_step < 0) {
        chosen->status = by_caller ? KRYLSQ_OK : no_candidate(rule);
    } else if (run->A->domain.team->agreed != KRYLSQ_STOPPED) {
        const int again = run_from_start(self, run, cycle);
        run->steps = steps;
        if (again < 0)
            return again;
    }
    return by_caller ? FAIL(ended, "%s before the rule had decided", krylsq_status_name(ended)) : KRYLSQ_OK;
}

/* Rule auto takes the step nearest to the hybrid solution. That guide may take half of the steps, and the
 * run's observer sees them like any others. */
static int run_guide(const watcher *self, run *run, choice *chosen)
{
    struct run guide = {.A = run->A,
                        .b = run->b,
                        .x = self->target,
                        .work = run->work,
                        .has_guess = run->has_guess,
                        .tol = HYBRID_TOLERANCE,
                        .memory_limit = run->memory_limit,
                        .limit = run->limit / 2,
                        .observer = run->observer,
                        .observer_context = run->observer_context};
    copy(&run->A->domain, self->start, self->target);
    const int status = solve_hybrid(&guide, self->how.request, self->how.seed, self->path, chosen, NULL);
    run->limit -= guide.steps;
    chosen->parameter = NAN;
    return status;
}

int solve_with_stopping_rule(run *run, cycle_fn cycle, stopping how, path *p, choice *chosen)
{
    const space *domain = &run->A->domain;
    watcher self = {
        .how = how,
        .path = p,
        .observer = run->observer,
        .observer_context = run->observer_context,
        .start = domain_vector(run),
        .x = domain_vector(run),
        .previous = domain_vector(run),
        .r = range_vector(run),
        .target = how.request.rule == RULE_AUTO ? domain_vector(run) : NULL,
        .last_step = -1,
        .result = -1,
    };
    if (!run_ready(run))
        return domain->team->agreed;
    if (run->has_guess)
        copy(domain, run->x, self.start);
    else
        zero(domain, self.start);
    *chosen = (choice){.noise = how.request.noise};
    const int guided = self.target ? run_guide(&self, run, chosen) : KRYLSQ_OK;
    if (guided < 0)
        return guided;
    if (domain->team->agreed == KRYLSQ_STOPPED) {
        copy(domain, self.target, run->x);
        return guided;
    }
    path_clear(p);
    run->observer = watch;
    run->observer_context = &self;
    run->wants_small_problem = how.request.rule == RULE_SIMPLIFIED_TIKHONOV;
    const int status = choose_step(&self, run, cycle, chosen);
    run->observer = self.observer;
    run->observer_context = self.observer_context;
    if (self.result >= 0)
        copy(domain, self.x, run->x);
    chosen->parameter = (double)(self.result >= 0 ? self.result : run->steps);
    return status == KRYLSQ_OK && guided != KRYLSQ_OK
               ? FAIL(guided, "reached the iteration limit before the guide of rule auto had settled")
               : status;
}
