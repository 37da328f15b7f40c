/* The commands solve and regularize. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "constraints.h"

typedef struct job {
    const arguments *args;
    problem p;
    double *errors, *covariance; /* of each column, and of the first */
    double *sigma;
    constraints constraints;
    krylsq_report total;  /* over all right-hand sides */
    bool goes_by_columns; /* a rule or a named method would, and messages can then name the column */
    double seconds_read;
    char *history, *plot;
    route_taken routes[MOST_ROUTES]; /* of the first column */
    int route_count;
} job;

static int configure(job *j)
{
    bool chooses = j->goes_by_columns = j->args->regularize, is_damped = chooses;
    for (const setting *s = j->args->settings; s < j->args->settings + j->args->setting_count; s++) {
        chooses &=
            strcmp(s->name, "rule") != 0 && strcmp(s->name, "noise") != 0 && strcmp(s->name, "damp") != 0;
        j->goes_by_columns |=
            strcmp(s->name, "rule") == 0 || strcmp(s->name, "noise") == 0 || strcmp(s->name, "method") == 0;
        is_damped |= (strcmp(s->name, "damp") == 0 && strtod(s->value, NULL) > 0) ||
                     strcmp(s->name, "noise") == 0 ||
                     (strcmp(s->name, "rule") == 0 && strcmp(s->value, "none") != 0);
        if (krylsq_set_string(j->p.solver, s->name, s->value) != KRYLSQ_OK)
            return complain_of_library();
    }
    if (j->args->singular_values)
        krylsq_set_string(j->p.solver, "expect-singular-values", "yes");
    if (chooses)
        krylsq_set_string(j->p.solver, "rule", "auto");
    if (is_damped && j->args->intercept && !j->args->undamped && !j->args->penalty_matrix)
        complain("note: the intercept is damped too; for ridge regression, add --undamped intercept");
    krylsq_set_monitor(j->p.solver, watch_step, NULL);
    return EXIT_SOLVED;
}

/* Norms are over all columns, errors are the worst, and steps and times add up. The rest is of the first
 * column. */
static void accumulate(krylsq_report *total, const krylsq_report *one)
{
    total->status = total->status == KRYLSQ_OK ? one->status : total->status;
    total->iterations += one->iterations;
    total->residual_norm = hypot(total->residual_norm, one->residual_norm);
    total->normal_residual_norm = hypot(total->normal_residual_norm, one->normal_residual_norm);
    total->solution_norm = hypot(total->solution_norm, one->solution_norm);
    total->backward_error = fmax(total->backward_error, one->backward_error);
    total->error_estimate = fmax(total->error_estimate, one->error_estimate);
    total->seconds_setup += one->seconds_setup;
    total->seconds_solve += one->seconds_solve;
}

/* Into memory, while the solver still holds the first column's history. */
static bool describe_first_solve(job *j)
{
    size_t size = 0;
    for (const krylsq_route *r;
         j->route_count < MOST_ROUTES && (r = krylsq_solver_route(j->p.solver, j->route_count));)
        j->routes[j->route_count++] = copy_of_route(r);
    FILE *text = j->args->history ? open_memstream(&j->history, &size) : NULL;
    if (text)
        print_history(text, j->p.solver);
    if (j->args->history && (!text || fclose(text) != 0))
        return false;
    text = j->args->plot ? open_memstream(&j->plot, &size) : NULL;
    if (text)
        print_plot(text, j->p.solver, j->args->operand[0], j->p.X, j->p.n, j->p.parts, j->p.names);
    return !j->args->plot || (text && fclose(text) == 0);
}

static int call_solver(const problem *p, int64_t k, int64_t count, double *x)
{
    if (p->passes.stream)
        return p->parts == 2 ? krylsq_solve_stream_z(p->solver, k, count, (krylsq_complex *)x)
                             : krylsq_solve_stream(p->solver, k, count, x);
    const double *b = p->B + k * p->m * p->parts;
    return p->parts == 2 ? krylsq_solve_many_z(p->solver, KRYLSQ_COLUMN_MAJOR, count,
                                               (const krylsq_complex *)b, p->m, (krylsq_complex *)x, p->n)
                         : krylsq_solve_many(p->solver, KRYLSQ_COLUMN_MAJOR, count, b, p->m, x, p->n);
}

/* For `count` columns from column k on. A pass that is interrupted leaves the x of the triangle. */
static int solve_some(const job *j, int64_t k, int64_t count)
{
    double *x = j->p.X + k * j->p.n * j->p.parts;
    int status = KRYLSQ_OK;
    if (j->p.has_guess)
        status = j->p.parts == 2 ? krylsq_set_guess_z(j->p.solver, (krylsq_complex *)x)
                                 : krylsq_set_guess(j->p.solver, x);
    status = status == KRYLSQ_OK ? call_solver(&j->p, k, count, x) : status;
    if (j->p.passes.has_complained && status < 0) {
        if (!was_interrupted())
            return status;
        krylsq_stream_set_replay(j->p.passes.stream, NULL, NULL);
        status = call_solver(&j->p, k, count, x);
        status = status < 0 ? status : KRYLSQ_STOPPED;
    }
    watch_end();
    if (status == KRYLSQ_STOPPED)
        complain("interrupted; x is the best so far");
    else if (status != KRYLSQ_OK && j->p.count > count)
        complain("column %lld of b: %s", (long long)k + 1, krylsq_last_error());
    else if (status != KRYLSQ_OK)
        complain_of_library();
    return status;
}

/* A table with names gets its errors unasked, where they are defined. */
static int find_errors(job *j, int64_t k)
{
    const problem *p = &j->p;
    if (!j->errors && (j->args->std_errors || (p->names && p->count == 1)) &&
        !(j->errors = calloc((size_t)(p->n * p->count + 1), sizeof *j->errors)))
        return complain("out of memory");
    if (j->errors && krylsq_solver_std_errors(p->solver, j->errors + k * p->n) != KRYLSQ_OK) {
        free(j->errors);
        j->errors = NULL;
        if (j->args->std_errors)
            return complain_of_library();
    }
    if (j->args->covariance && p->count > 1)
        return complain("--covariance does not combine with several right-hand sides");
    if (j->args->covariance) {
        const double bytes = 8 * (double)p->n * (double)p->n * (double)p->parts;
        if (bytes > krylsq_memory_limit() || !(j->covariance = calloc((size_t)bytes + 8, 1)))
            return complain("the covariance needs %.0f bytes, more than there is room for; use --std-errors",
                            bytes);
        if ((p->parts == 2
                 ? krylsq_solver_covariance_z(p->solver, p->n, NULL, (krylsq_complex *)j->covariance, p->n)
                 : krylsq_solver_covariance(p->solver, p->n, NULL, j->covariance, p->n)) != KRYLSQ_OK)
            return complain_of_library();
    }
    if (k == 0) { /* which a route without a factor did not know */
        j->total.rank = krylsq_solver_report(p->solver)->rank;
        j->total.degrees_of_freedom = krylsq_solver_report(p->solver)->degrees_of_freedom;
        j->total.residual_sd = krylsq_solver_report(p->solver)->residual_sd;
    }
    return EXIT_SOLVED;
}

/* All at once, unless each column has its own guess or the first has a history to show. */
static int solve_columns(job *j)
{
    const int64_t count = j->p.has_guess || j->args->std_errors || j->args->multipliers || j->args->active ||
                                  j->args->history || j->args->plot || j->goes_by_columns
                              ? 1
                              : j->p.count;
    watch_start();
    for (int64_t k = 0; k < j->p.count; k += count) {
        if (k > 0 && was_interrupted()) {
            complain("interrupted; the columns of x after %lld are not solved", (long long)k);
            j->total.status = KRYLSQ_STOPPED;
            break;
        }
        const int status = solve_some(j, k, count);
        if (status < 0)
            return EXIT_BAD_INPUT;
        if (k > 0)
            accumulate(&j->total, krylsq_solver_report(j->p.solver));
        else
            j->total = *krylsq_solver_report(j->p.solver);
        j->total.status = status == KRYLSQ_STOPPED ? status : j->total.status;
        if (k == 0 && !describe_first_solve(j))
            return complain("out of memory");
        if (gather_constraints(&j->p, j->args, k, &j->constraints) != EXIT_SOLVED)
            return EXIT_BAD_INPUT;
        const double start = seconds_now();
        if (j->total.status != KRYLSQ_STOPPED && find_errors(j, k) != EXIT_SOLVED)
            return EXIT_BAD_INPUT;
        j->total.seconds_solve += seconds_now() - start;
    }
    return EXIT_SOLVED;
}

static int64_t shorter_side(const problem *p)
{
    return p->m < p->n ? p->m : p->n;
}

static int find_singular_values(job *j)
{
    const double start = seconds_now();
    if (!j->args->singular_values || j->total.status == KRYLSQ_STOPPED)
        return EXIT_SOLVED;
    if (!(j->sigma = calloc((size_t)j->p.n + 1, sizeof *j->sigma)))
        return complain("out of memory");
    const int status = krylsq_solver_singular_values(j->p.solver, j->sigma);
    j->total.seconds_solve += seconds_now() - start;
    return status == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

static int write_results(const job *j)
{
    const arguments *args = j->args;
    const problem *p = &j->p;
    if ((args->output && write_unknowns(p, p->X, p->count, p->parts, "x", args->output)) ||
        (args->std_errors && j->errors &&
         write_unknowns(p, j->errors, p->count, 1, "std_error", args->std_errors)) ||
        (j->covariance && write_unknowns(p, j->covariance, p->n, p->parts, NULL, args->covariance)) ||
        write_constraints(p, args, &j->constraints))
        return EXIT_BAD_INPUT;
    return (j->sigma && krylsq_write_array(shorter_side(p), 1, j->sigma, 0, args->singular_values)) ||
                   (j->history && krylsq_write_text(j->history, args->history)) ||
                   (j->plot && krylsq_write_text(j->plot, args->plot))
               ? complain_of_library()
               : EXIT_SOLVED;
}

static void print_report(const job *j)
{
    const krylsq_report *r = &j->total;
    listing out = {.json = j->args->json};
    list_text(&out, "status", krylsq_status_name(r->status));
    list_report(&out, r, j->seconds_read, j->routes, j->route_count);
    if (j->p.passes.stream)
        list_integer(&out, "passes", j->p.passes.done);
    list_rows_left_out(&out, &j->p, j->args);
    list_notes(&out);
    list_unknowns(&out, &j->p, j->p.count == 1 ? j->errors : NULL, j->args->output != NULL);
    list_end(&out);
}

static void warn_of_lost_digits(const krylsq_report *r)
{
    const double three_digits = 1e-3;
    if (r->error_estimate > three_digits && r->no_gap && r->status == KRYLSQ_OK)
        complain(
            "warning: the rank was cut at %lld, where the singular values have no gap. The fit A x can be "
            "trusted, but x cannot (error_estimate %.1e); if you need x itself, try krylsq regularize",
            (long long)r->rank, r->error_estimate);
    else if (r->error_estimate > three_digits)
        complain("warning: x may have fewer than three correct digits (error_estimate %.1e); if b is "
                 "measured, try krylsq regularize",
                 r->error_estimate);
}

/* After all else has been read and checked, since it takes long. */
static int sum_rows(job *j)
{
    if (!j->p.passes.stream)
        return EXIT_SOLVED;
    const int status = passes_sum_rows(&j->p.passes);
    j->p.m = krylsq_reader_contents(j->p.A.reader)->rows;
    return status;
}

static int run_job(job *j)
{
    const double start = seconds_now();
    const char *const outputs[] = {j->args->output,      j->args->std_errors, j->args->covariance,
                                   j->args->multipliers, j->args->active,     j->args->singular_values};
    for (size_t k = 0; k < sizeof outputs / sizeof *outputs; k++)
        if (outputs[k] && krylsq_check_output(outputs[k]) != KRYLSQ_OK)
            return complain_of_library();
    if (problem_read(&j->p, j->args, setting_of(j->args, "memory-limit", krylsq_memory_limit())) !=
            EXIT_SOLVED ||
        configure(j) != EXIT_SOLVED || sum_rows(j) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    j->seconds_read = seconds_now() - start - j->p.passes.seconds_summing;
    if (solve_columns(j) != EXIT_SOLVED || find_singular_values(j) != EXIT_SOLVED ||
        write_results(j) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    j->total.seconds_setup += j->p.passes.seconds_summing;
    print_report(j);
    warn_of_lost_digits(&j->total);
    return j->total.status == KRYLSQ_OK ? EXIT_SOLVED : EXIT_UNSOLVED;
}

int command_solve(const arguments *args)
{
    job j = {.args = args};
    const int status = run_job(&j);
    problem_free(&j.p);
    free(j.errors);
    free(j.covariance);
    free(j.sigma);
    free(j.constraints.multipliers);
    free(j.constraints.active);
    free(j.history);
    free(j.plot);
    return status;
}
