/* Which methods run, in which order, and what they are measured against. */
#include <stdio.h>
#include <stdlib.h>

#include "compare/comparison.h"
#include "core/parallel.h"
#include "dense/vector.h"

/* In seconds. gelsd gets longer, since the others are measured against it. */
static const double DEFAULT_TIME_LIMIT = 10, DEFAULT_FOR_GELSD = 30;

/* Hosoda's factorisations, and the iterations that Hayami and Ito set side by side. */
static const char *usual_methods(const krylsq_info *A)
{
    if (A->storage == KRYLSQ_MATRIX_FREE)
        return A->rows < A->columns ? "auto,gelsd,gelsy,cgls,ab-gmres" : "auto,gelsd,gelsy,cgls,ba-gmres";
    return A->rows < A->columns ? "auto,gelsd,gelsy,qr2,qr3,cgls:diag,ab-gmres:diag"
                                : "auto,gelsd,gelsy,qr2,qr3,cgls:diag,ba-gmres:diag";
}

static int name_trial(trial *t, const char *name, size_t length)
{
    options chosen = {0};
    char method[NAME_LENGTH];
    snprintf(t->name, sizeof t->name, "%.*s", (int)min64((int64_t)length, NAME_LENGTH), name);
    const char *colon = strchr(t->name, ':');
    snprintf(method, sizeof method, "%.*s", (int)strcspn(t->name, ":"), t->name);
    TRY(option_set_text(&chosen, OPT_METHOD, method));
    TRY(option_set_text(&chosen, OPT_PRECOND, colon ? colon + 1 : NULL));
    t->method = (method_id)option_integer(&chosen, OPT_METHOD, METHOD_AUTO);
    t->precond = (precond_id)option_integer(&chosen, OPT_PRECOND, PRECOND_COUNT);
    t->shown =
        (krylsq_trial){t->name, "skipped", t->reason, .seconds = NAN, .speed_up = NAN, .distance = NAN};
    return KRYLSQ_OK;
}

static int name_trials(comparison *c, const char *list)
{
    const char *const separators = ", ";
    int64_t count = 0;
    for (list += strspn(list, separators); *list; list += strspn(list, separators)) {
        if (count == MOST_TRIALS)
            return FAIL(KRYLSQ_ERROR_OPTION, "a comparison takes at most %d methods", MOST_TRIALS);
        trial *t = &c->trials[count++];
        TRY(name_trial(t, list, strcspn(list, separators)));
        list += strcspn(list, separators);
        c->gelsd = !c->gelsd && strcmp(t->name, "gelsd") == 0 ? t : c->gelsd;
    }
    c->shown.trials = count;
    if (count == 0)
        return FAIL(KRYLSQ_ERROR_OPTION, "the list of methods is empty");
    return c->gelsd ? KRYLSQ_OK : name_trial(c->gelsd = &c->trials[count], "gelsd", strlen("gelsd"));
}

/* Right after gelsd, which has left them. With damping they are those of [A; damp I]. */
static int keep_singular_values(comparison *c)
{
    const krylsq_info *A = &c->solver->A->info;
    const double damp = option_real(&c->given, OPT_DAMP, 0);
    const int64_t count = damp > 0 ? A->columns : min64(A->rows, A->columns);
    double *sigma = ZEROS(&c->pool, double, count);
    TRY(arena_status(&c->pool));
    if (krylsq_solver_singular_values(c->solver, sigma) != KRYLSQ_OK)
        return KRYLSQ_OK;
    for (int64_t k = 0; k < count; k++)
        sigma[k] = hypot(sigma[k], damp);
    c->shown.singular_values = sigma;
    c->shown.singular_count = count;
    return KRYLSQ_OK;
}

static bool is_yardstick(const trial *t)
{
    return t->method == METHOD_AUTO || methods[t->method].family == BASELINE;
}

/* Unless the caller has set the limit, auto may take its time, and an iteration that has clearly lost may
 * not. */
static int run_trials(comparison *c, bool has_limit)
{
    const double least_patience = 1, clearly_lost = 10;
    double slowest = 0;
    const double limit = c->time_limit;
    c->time_limit = has_limit ? limit : DEFAULT_FOR_GELSD;
    TRY(run_trial(c, c->gelsd, INFINITY));
    c->time_limit = limit;
    TRY(c->gelsd->shown.report ? keep_singular_values(c) : KRYLSQ_OK);
    for (trial *t = c->trials; t < c->trials + c->shown.trials; t++) {
        TRY(t != c->gelsd && is_yardstick(t) ? run_trial(c, t, has_limit ? c->time_limit : INFINITY)
                                             : KRYLSQ_OK);
        slowest = is_yardstick(t) ? fmax(slowest, t->shown.seconds) : slowest;
    }
    const double patience = has_limit || slowest == 0
                                ? c->time_limit
                                : fmin(c->time_limit, fmax(least_patience, clearly_lost * slowest));
    for (trial *t = c->trials; t < c->trials + c->shown.trials; t++)
        TRY(is_yardstick(t) ? KRYLSQ_OK : run_trial(c, t, patience));
    return KRYLSQ_OK;
}

static bool has_converged(const trial *t)
{
    return t->shown.report && t->report.status == KRYLSQ_OK;
}

static int measure_distances(comparison *c, const double *true_x)
{
    team alone = {0};
    const space all = local_space(&alone, c->solver->A->info.columns * c->count * c->parts);
    double *difference = take_vector(&c->pool, &all);
    const trial *source = has_converged(c->gelsd) ? c->gelsd : NULL;
    TRY(arena_status(&c->pool));
    for (const trial *t = c->trials; t < c->trials + c->shown.trials && !source; t++)
        source = t->method == METHOD_AUTO && has_converged(t) ? t : NULL;
    const double *reference = true_x   ? true_x
                              : source ? source->shown.x
                                       : NULL,
                 length = reference ? safe_norm(&all, reference) : 0;
    c->shown.reference = true_x ? "true x" : source ? source->name : "none";
    for (trial *t = c->trials; t < c->trials + c->shown.trials; t++) {
        t->shown.speed_up = has_converged(t) ? c->gelsd->shown.seconds / t->shown.seconds : NAN;
        if (!reference || !t->shown.x || (t == source && !true_x && t != c->gelsd))
            continue;
        linear(&all, 1, t->shown.x, -1, reference, difference);
        t->shown.distance = safe_norm(&all, difference) / (length > 0 ? length : 1);
    }
    return KRYLSQ_OK;
}

static int compare(comparison *c, const char *list, double time_limit, const double *true_x)
{
    krylsq_solver *solver = c->solver;
    const krylsq_info *A = &solver->A->info;
    if (c->count < 1 || c->count > INT32_MAX || !(time_limit >= 0))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "a comparison needs at least one right-hand side, and a time limit of 0 or more");
    if (solver->A->sum || solver->stream)
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED, "a comparison needs the whole matrix on one process");
    if (option_given(&c->given, OPT_METHOD))
        return FAIL(KRYLSQ_ERROR_OPTION, "a comparison takes a list of methods, and not the option method");
    if (c->parts == 1 && (A->is_complex || (solver_features(solver) & HAS_COMPLEX_PART)))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the problem is complex: use krylsq_compare_z");
    if (A->rows > 0 && !c->b)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument b is NULL");
    if (true_x && first_not_finite(A->columns * c->count * c->parts, true_x) >= 0)
        return FAIL(KRYLSQ_ERROR_NOT_FINITE, "the true x holds NaN or Inf");
    TRY(name_trials(c, list ? list : usual_methods(A)));
    c->shown.threads = thread_count();
    c->shown.rank_tol = option_rank_tol(&c->given, A->rows - solver->problem.absent_rows, A->columns);
    c->time_limit = time_limit > 0 ? time_limit : DEFAULT_TIME_LIMIT;
    TRY(run_trials(c, time_limit > 0));
    TRY(measure_distances(c, true_x));
    return summarize(c);
}

static int new_comparison(krylsq_comparison **out, krylsq_solver *solver, int64_t parts, int64_t count,
                          const double *b, const double *true_x, const char *list, double time_limit)
{
    REQUIRE(out);
    *out = NULL;
    TRY(solver_check_idle(solver));
    comparison *c = calloc(1, sizeof *c);
    if (!c)
        return OUT_OF_MEMORY();
    c->solver = solver;
    c->given = solver->options;
    c->parts = parts;
    c->count = count;
    c->b = b;
    const int host = set_host_threads((int)option_integer(&c->given, OPT_THREADS, 0)),
              status = compare(c, list, time_limit, true_x);
    set_host_threads(host);
    solver->options = c->given;
    solver_drop_engine(solver);
    solver_clear_results(solver);
    if (status == KRYLSQ_OK)
        *out = &c->shown;
    else
        krylsq_comparison_free(&c->shown);
    return status == KRYLSQ_OK && c->was_interrupted ? FAIL(KRYLSQ_STOPPED, "stopped by the monitor")
                                                     : status;
}

int krylsq_compare(krylsq_comparison **out, krylsq_solver *solver, int64_t count, const double *b,
                   const double *true_x, const char *list, double time_limit)
{
    return new_comparison(out, solver, 1, count, b, true_x, list, time_limit);
}

int krylsq_compare_z(krylsq_comparison **out, krylsq_solver *solver, int64_t count, const krylsq_complex *b,
                     const krylsq_complex *true_x, const char *list, double time_limit)
{
    return new_comparison(out, solver, 2, count, (const double *)b, (const double *)true_x, list, time_limit);
}

const krylsq_trial *krylsq_comparison_trial(const krylsq_comparison *results, int64_t index)
{
    return results && index >= 0 && index < results->trials
               ? &((const comparison *)results)->trials[index].shown
               : NULL;
}

const krylsq_route *krylsq_trial_route(const krylsq_trial *one, int64_t index)
{
    const trial *t = (const trial *)one;
    return t && index >= 0 && index < t->report.routes_tried ? &t->trail.step[index] : NULL;
}

void krylsq_comparison_free(krylsq_comparison *results)
{
    if (results)
        arena_free(&((comparison *)results)->pool);
    free(results);
}
