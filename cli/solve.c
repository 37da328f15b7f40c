/* The commands solve and regularize. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cli.h"

typedef struct job {
    const arguments *args;
    krylsq_matrix *A, *b, *guess;
    krylsq_solver *solver;
    int64_t m, n, count, parts; /* parts: doubles to a number */
    double *B, *X;              /* X starts as the guesses */
    krylsq_report total;        /* over all right-hand sides */
    bool goes_by_columns;       /* a rule or a named method would, and messages can then name the column */
    double seconds_read;
    char *history, *plot;
    route_taken routes[MOST_ROUTES]; /* of the first column */
    int route_count;
} job;

static bool is_complex(const krylsq_matrix *M)
{
    return M && krylsq_matrix_info(M)->is_complex;
}

static int get_columns(const job *j, const krylsq_matrix *M, double *to)
{
    const int64_t rows = krylsq_matrix_info(M)->rows;
    return j->parts == 2 ? krylsq_matrix_get_dense_z(M, (krylsq_complex *)to, rows)
                         : krylsq_matrix_get_dense(M, to, rows);
}

static int multiply_by_ones(const job *j)
{
    fputs("krylsq: no b given; using b = A*ones\n", stderr);
    for (int64_t i = 0; i < j->n; i++)
        j->X[i * j->parts] = 1;
    return j->parts == 2
               ? krylsq_matrix_apply_z(j->A, KRYLSQ_PLAIN, (krylsq_complex *)j->X, (krylsq_complex *)j->B)
               : krylsq_matrix_apply(j->A, KRYLSQ_PLAIN, j->X, j->B);
}

static int read_files(job *j)
{
    const arguments *args = j->args;
    if (krylsq_matrix_read(&j->A, args->operand[1] ? NULL : &j->b, args->operand[0]) != KRYLSQ_OK)
        return complain_of_library();
    if (krylsq_solver_new(&j->solver, j->A) != KRYLSQ_OK)
        return complain("%s: %s", args->operand[0], krylsq_last_error());
    j->m = krylsq_matrix_info(j->A)->rows;
    j->n = krylsq_matrix_info(j->A)->columns;
    if (j->b)
        fprintf(stderr, "krylsq: using the right-hand side in %s\n", args->operand[0]);
    if ((args->operand[1] && krylsq_matrix_read_columns(&j->b, j->m, args->operand[1]) != KRYLSQ_OK) ||
        (args->guess && krylsq_matrix_read_columns(&j->guess, j->n, args->guess) != KRYLSQ_OK))
        return complain_of_library();
    if (!j->b && args->regularize)
        return complain("regularize needs a right-hand side: krylsq regularize A b");
    j->count = j->b ? krylsq_matrix_info(j->b)->columns : 1;
    j->parts = is_complex(j->A) || is_complex(j->b) || is_complex(j->guess) ? 2 : 1;
    const int64_t guesses = j->guess ? krylsq_matrix_info(j->guess)->columns : 1;
    if (j->count == 0 || (guesses != 1 && guesses != j->count))
        return complain("b has %lld columns, and x0 %lld; b needs at least one, and x0 one or as many",
                        (long long)j->count, (long long)guesses);
    j->B = calloc((size_t)(j->m * j->count * j->parts + 1), sizeof *j->B);
    j->X = calloc((size_t)(j->n * j->count * j->parts + 1), sizeof *j->X);
    if (!j->B || !j->X)
        return complain("out of memory");
    if ((j->b ? get_columns(j, j->b, j->B) : multiply_by_ones(j)) != KRYLSQ_OK ||
        (j->guess && get_columns(j, j->guess, j->X) != KRYLSQ_OK))
        return complain_of_library();
    for (int64_t k = guesses; k < j->count; k++)
        memcpy(j->X + k * j->n * j->parts, j->X, (size_t)(j->n * j->parts) * sizeof *j->X);
    return EXIT_SOLVED;
}

static int configure(job *j)
{
    bool chooses = j->goes_by_columns = j->args->regularize;
    for (const setting *s = j->args->settings; s < j->args->settings + j->args->setting_count; s++) {
        chooses &=
            strcmp(s->name, "rule") != 0 && strcmp(s->name, "noise") != 0 && strcmp(s->name, "damp") != 0;
        j->goes_by_columns |=
            strcmp(s->name, "rule") == 0 || strcmp(s->name, "noise") == 0 || strcmp(s->name, "method") == 0;
        if (krylsq_set_string(j->solver, s->name, s->value) != KRYLSQ_OK)
            return complain_of_library();
    }
    if (chooses)
        krylsq_set_string(j->solver, "rule", "auto");
    krylsq_set_monitor(j->solver, watch_step, NULL);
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
         j->route_count < MOST_ROUTES && (r = krylsq_solver_route(j->solver, j->route_count));) {
        route_taken *kept = &j->routes[j->route_count++];
        *kept = (route_taken){r->name, r->outcome, "", r->seconds};
        snprintf(kept->reason, sizeof kept->reason, "%s", r->reason);
    }
    FILE *text = j->args->history ? open_memstream(&j->history, &size) : NULL;
    if (text)
        print_history(text, j->solver);
    if (j->args->history && (!text || fclose(text) != 0))
        return false;
    text = j->args->plot ? open_memstream(&j->plot, &size) : NULL;
    if (text)
        print_plot(text, j->solver, j->args->operand[0], j->X, j->n, j->parts);
    return !j->args->plot || (text && fclose(text) == 0);
}

/* For `count` columns from column k on. */
static int solve_some(const job *j, int64_t k, int64_t count)
{
    const double *b = j->B + k * j->m * j->parts;
    double *x = j->X + k * j->n * j->parts;
    int status = KRYLSQ_OK;
    if (j->guess)
        status = j->parts == 2 ? krylsq_set_guess_z(j->solver, (krylsq_complex *)x)
                               : krylsq_set_guess(j->solver, x);
    if (status == KRYLSQ_OK)
        status = j->parts == 2
                     ? krylsq_solve_many_z(j->solver, KRYLSQ_COLUMN_MAJOR, count, (const krylsq_complex *)b,
                                           j->m, (krylsq_complex *)x, j->n)
                     : krylsq_solve_many(j->solver, KRYLSQ_COLUMN_MAJOR, count, b, j->m, x, j->n);
    watch_end();
    if (status == KRYLSQ_STOPPED)
        complain("interrupted; x is the best so far");
    else if (status != KRYLSQ_OK && j->count > count)
        complain("column %lld of b: %s", (long long)k + 1, krylsq_last_error());
    else if (status != KRYLSQ_OK)
        complain_of_library();
    return status;
}

/* All at once, unless each column has its own guess or the first has a history to show. */
static int solve_columns(job *j)
{
    const int64_t count = j->guess || j->args->history || j->args->plot || j->goes_by_columns ? 1 : j->count;
    watch_start();
    for (int64_t k = 0; k < j->count; k += count) {
        if (k > 0 && was_interrupted()) {
            complain("interrupted; the columns of x after %lld are not solved", (long long)k);
            j->total.status = KRYLSQ_STOPPED;
            break;
        }
        if (solve_some(j, k, count) < 0)
            return EXIT_BAD_INPUT;
        if (k > 0) {
            accumulate(&j->total, krylsq_solver_report(j->solver));
            continue;
        }
        j->total = *krylsq_solver_report(j->solver);
        if (!describe_first_solve(j))
            return complain("out of memory");
    }
    return EXIT_SOLVED;
}

static int write_results(const job *j)
{
    krylsq_matrix *X = NULL;
    int status = KRYLSQ_OK;
    if (j->args->output)
        status = j->parts == 2 ? krylsq_matrix_dense_z(&X, KRYLSQ_COLUMN_MAJOR, j->n, j->count,
                                                       (krylsq_complex *)j->X, j->n)
                               : krylsq_matrix_dense(&X, KRYLSQ_COLUMN_MAJOR, j->n, j->count, j->X, j->n);
    if (X)
        status = krylsq_matrix_write(X, j->args->output);
    krylsq_matrix_free(X);
    if (status == KRYLSQ_OK && j->history)
        status = krylsq_write_text(j->history, j->args->history);
    if (status == KRYLSQ_OK && j->plot)
        status = krylsq_write_text(j->plot, j->args->plot);
    return status == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

static void print_report(const job *j)
{
    const krylsq_report *r = &j->total;
    listing out = {.json = j->args->json};
    list_text(&out, "status", krylsq_status_name(r->status));
    list_text(&out, "method", r->method);
    list_text(&out, "precond", r->precond);
    if (out.json || strcmp(r->rule, "none") != 0)
        list_text(&out, "rule", r->rule);
    list_integer(&out, "iterations", r->iterations);
    list_integer(&out, "rank", r->rank);
    list_real(&out, "residual_norm", r->residual_norm);
    list_real(&out, "normal_residual_norm", r->normal_residual_norm);
    list_real(&out, "solution_norm", r->solution_norm);
    list_real(&out, "parameter", r->parameter);
    list_real(&out, "noise", r->noise);
    list_real(&out, "shift", out.json || r->shift > 0 ? r->shift : NAN);
    list_integer(&out, "sweeps", r->sweeps > 0 ? r->sweeps : -1);
    list_real(&out, "omega", r->sweeps > 0 ? r->omega : NAN);
    list_real(&out, "seconds_read", j->seconds_read);
    list_real(&out, "seconds_setup", r->seconds_setup);
    list_real(&out, "seconds_solve", r->seconds_solve);
    list_real(&out, "backward_error", r->backward_error);
    list_real(&out, "condition", r->condition);
    list_real(&out, "error_estimate", r->error_estimate);
    list_routes(&out, j->routes, j->route_count);
    list_end(&out);
}

static void warn_of_lost_digits(const krylsq_report *r)
{
    const double three_digits = 1e-3;
    if (r->error_estimate > three_digits)
        complain("warning: x may have fewer than three correct digits (error_estimate %.1e); if b is "
                 "measured, try "
                 "krylsq regularize",
                 r->error_estimate);
}

static int run_job(job *j)
{
    const double start = seconds_now();
    if (j->args->output && krylsq_check_output(j->args->output) != KRYLSQ_OK)
        return complain_of_library();
    if (read_files(j) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    j->seconds_read = seconds_now() - start;
    if (configure(j) != EXIT_SOLVED || solve_columns(j) != EXIT_SOLVED || write_results(j) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    print_report(j);
    warn_of_lost_digits(&j->total);
    return j->total.status == KRYLSQ_OK ? EXIT_SOLVED : EXIT_UNSOLVED;
}

int command_solve(const arguments *args)
{
    job j = {.args = args};
    const int status = run_job(&j);
    krylsq_solver_free(j.solver);
    krylsq_matrix_free(j.A);
    krylsq_matrix_free(j.b);
    krylsq_matrix_free(j.guess);
    free(j.B);
    free(j.X);
    free(j.history);
    free(j.plot);
    return status;
}
