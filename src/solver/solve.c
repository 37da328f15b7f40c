/* One right-hand side: scale it, run the method, measure the result and report. */
#include "core/parallel.h"
#include "solver/engine.h"

static bool observe(void *context, run *run, double estimate)
{
    engine *e = context;
    krylsq_solver *solver = e->solver;
    if (solver->estimates.count > run->steps) /* a later stage starting where the last one ended */
        return true;
    if (solver->estimates.count < run->steps && !series_append(&solver->estimates, 1))
        team_note(&e->team, OUT_OF_MEMORY());
    if (!series_append(&solver->estimates, estimate))
        team_note(&e->team, OUT_OF_MEMORY());
    e->in_monitor = true;
    if (solver->monitor && run->steps > 0 &&
        solver->monitor(solver->monitor_context, &(krylsq_progress){run->steps, estimate, solver}) != 0)
        team_note(&e->team, FAIL(KRYLSQ_STOPPED, "stopped by the monitor"));
    e->in_monitor = false;
    return true;
}

void engine_measure(engine *e)
{
    linop *A = e->original;
    const scalar *x = e->run.x;
    const bool has_adjoint = (A->can & CAN_ADJOINT) != 0;
    copy(&A->range, e->b, e->r);
    if (has_adjoint)
        apply_twice(A, -1, x, 1, e->r, e->s);
    else
        apply_add(A, -1, x, 1, e->r);
    if (has_adjoint && e->damp > 0)
        axpy(&A->domain, -square(e->damp), x, e->s);
    e->norms = (norms){.residual = safe_norm(&A->range, e->r), .known = true};
    e->norms.normal = has_adjoint ? safe_norm(&A->domain, e->s) : NAN;
    e->norms.solution = safe_norm(&A->domain, x);
    e->norms.damped_residual = hypot(e->norms.residual, e->damp * e->norms.solution);
}

bool engine_confirms(engine *e, double size, double perturbation)
{
    engine_measure(e);
    const norms *n = &e->norms;
    const double error =
        perturbation +
        16 * EPS * sqrt((double)(e->damped->range.dimension + e->damped->domain.dimension)) * size;
    return isfinite(n->solution) && (n->damped_residual <= error * n->solution ||
                                     n->normal <= error * (size * n->solution + n->damped_residual));
}

void engine_restart(engine *e)
{
    if (e->guess)
        copy(&e->original->domain, e->guess, e->run.x);
    else
        zero(&e->original->domain, e->run.x);
    e->run.has_guess = e->guess != NULL;
    e->norms.known = false;
}

rule_request engine_rule(const engine *e)
{
    return (rule_request){e->plan.rule, ldexp(option_real(e->options, OPT_NOISE, NAN), e->b_exponent),
                          (double)e->original->range.dimension};
}

void engine_report_precond(engine *e, const char *name, const precond *K)
{
    krylsq_report *report = &e->solver->report;
    report->precond = name;
    report->shift = K ? K->shift : 0;
    report->sweeps = K ? K->sweeps : 0;
    report->omega = K ? K->omega : 0;
}

static int load_vectors(engine *e, const kept_vectors *kept, int exponent, block *out)
{
    const int64_t n = columns_of(e->original), parts = kept->is_complex ? 2 : 1;
    if (kept->is_complex && !IS_COMPLEX)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the guess or the augmentation is complex: use krylsq_solve_z");
    *out = kept->values ? take_block(&e->work, n, kept->count) : (block){0};
    TRY(arena_status(&e->work));
    for (int64_t j = 0; j < out->columns; j++)
        for (int64_t i = 0; i < n; i++) {
            const double *value = kept->values + parts * (i + j * n);
            *entry(*out, i, j) = shifted(make_scalar(value[0], parts == 2 ? value[1] : 0), exponent);
        }
    return KRYLSQ_OK;
}

static int check_arguments(const engine *e, const scalar *b, const scalar *x)
{
    const int64_t m = rows_of(e->original);
    if (m > 0)
        REQUIRE(b);
    if (columns_of(e->original) > 0)
        REQUIRE(x);
    if (isnan(largest_part(as_column((scalar *)b, m))))
        return FAIL(KRYLSQ_ERROR_NOT_FINITE, "b(%" PRId64 ") is NaN or Inf (counting from 1)",
                    e->original->range.offset + first_not_finite(m, b) + 1);
    return arena_status(&e->work);
}

/* Returns ‖b‖ in *size. */
static int load_problem(engine *e, const scalar *b, const scalar *x, double *size)
{
    const space *range = &e->original->range, *domain = &e->original->domain;
    arena_rewind(&e->work, NULL);
    e->run = (run){.A = e->system,
                   .work = &e->work,
                   .memory_limit = option_memory_limit(e->options),
                   .observer = observe,
                   .observer_context = e,
                   .limit = option_integer(e->options, OPT_MAX_ITER,
                                           10000 + 100 * min64(range->dimension, domain->dimension))};
    e->run.b = e->b = take_vector(&e->work, &e->damped->range);
    const int64_t unknowns =
        domain->length + (e->damp > 0 ? range->length : 0); /* room for those of [A, damp I] */
    e->run.x = TAKE(&e->work, scalar, unknowns);
    e->r = take_vector(&e->work, range);
    e->s = TAKE(&e->work, scalar, unknowns);
    TRY(team_agree(&e->team, check_arguments(e, b, x)));
    *size = safe_norm(range, b);
    e->b_exponent = isfinite(*size) ? -exponent_of(*size) : -DBL_MAX_EXP;
    shift_scalars(range->length, b, e->b_exponent, e->b);
    zero_scalars(rows_of(e->damped) - range->length, e->b + range->length);
    block guess = {0};
    int status = load_vectors(e, &e->solver->guess, e->b_exponent - e->exponent, &guess);
    if (status == KRYLSQ_OK)
        status = load_vectors(e, &e->solver->augmentation, 0, &e->run.augmentation);
    TRY(team_agree(&e->team, status));
    if (team_any(&e->team, guess.at != NULL) && !guess.at) /* a process with no unknowns may pass NULL */
        guess.at = ZEROS(&e->work, scalar, domain->length);
    TRY(team_agree(&e->team, arena_status(&e->work)));
    /* A guess that is astronomically far off is worse than none. */
    e->guess = guess.at && *size > 0 && safe_norm(domain, guess.at) < 0x1p300 ? guess.at : NULL;
    engine_restart(e);
    return KRYLSQ_OK;
}

static int run_family(engine *e, double size_of_b)
{
    const family kind = methods[e->plan.method].family;
    if (!e->is_trivial)
        return kind == AUTOMATIC                         ? ladder_solve(e)
               : kind == LEAST_SQUARES || kind == SQUARE ? krylov_solve(e)
                                                         : direct_solve(e);
    zero(&e->original->domain, e->run.x);
    e->solver->report.rank = 0;
    e->solver->report.method = e->plan.method == METHOD_AUTO ? "none" : e->solver->report.method;
    return e->plan.rule == RULE_DISCREPANCY && size_of_b > option_real(e->options, OPT_NOISE, 0)
               ? no_candidate(RULE_DISCREPANCY)
               : KRYLSQ_OK;
}

static void shift_series(series *list, int exponent)
{
    for (int64_t k = 0; k < list->count; k++)
        list->values[k] = ldexp(list->values[k], exponent);
}

/* Back to the caller's units. */
static void report_results(engine *e)
{
    krylsq_report *report = &e->solver->report;
    path *p = &e->solver->path;
    const int x_exponent = e->exponent - e->b_exponent,
              parameter_exponent = methods[e->plan.method].family == PENALISED ? -e->exponent : 0;
    report->iterations = e->run.steps;
    report->residual_norm = ldexp(e->norms.residual, -e->b_exponent);
    report->normal_residual_norm = ldexp(e->norms.normal, -e->b_exponent - e->exponent);
    report->solution_norm = ldexp(e->norms.solution, x_exponent);
    if (e->plan.rule != RULE_NONE) {
        report->parameter = ldexp(e->chosen.parameter, parameter_exponent);
        report->noise = ldexp(e->chosen.noise, -e->b_exponent);
    }
    shift_series(&p->parameter, parameter_exponent);
    shift_series(&p->residual, -e->b_exponent);
    shift_series(&p->solution, x_exponent);
}

static int solve(engine *e, const scalar *b, scalar *x)
{
    krylsq_report *report = &e->solver->report;
    double size = 0;
    report->method = methods[e->plan.method].name;
    report->rule = rule_name(e->plan.rule);
    e->chosen = (choice){.noise = NAN};
    TRY(load_problem(e, b, x, &size));
    int status = run_family(e, size);
    if (status < 0)
        return status;
    if (!e->norms.known)
        engine_measure(e);
    TRY(team_agree(&e->team, KRYLSQ_OK));
    report_results(e);
    if (!isfinite(report->solution_norm))
        return FAIL(KRYLSQ_ERROR_NUMERICAL, "the solution is too large for double precision");
    if (status == KRYLSQ_OK && e->norms.solution > 0 && report->solution_norm < DBL_MIN)
        status = FAIL(KRYLSQ_INACCURATE, "the solution is too small for double precision");
    shift_scalars(columns_of(e->original), e->run.x, e->exponent - e->b_exponent, x);
    return status;
}

int PUBLIC(krylsq_solve)(krylsq_solver *solver, const scalar *b, scalar *x)
{
    engine *e = NULL;
    TRY(solver_check_idle(solver));
    const int threads = engine_enter(solver);
    solver_clear_results(solver);
    int status = engine_setup(solver, &e);
    if (status == KRYLSQ_OK) {
        const double start = wall_seconds(), before = e->seconds_setup;
        status = solve(e, b, x);
        solver->report.seconds_solve = wall_seconds() - start - (e->seconds_setup - before);
        solver->report.seconds_setup = e->seconds_setup;
        e->seconds_setup = 0;
    }
    engine_leave(solver, threads);
    return solver->report.status = status;
}
