/* The command compare. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "problem.h"

static void print_trial(const krylsq_trial *t, double seconds_read)
{
    const krylsq_report absent = {.method = t->name,
                                  .precond = "none",
                                  .rule = "none",
                                  .iterations = -1,
                                  .rank = -1,
                                  .residual_norm = NAN,
                                  .normal_residual_norm = NAN,
                                  .solution_norm = NAN,
                                  .seconds_setup = NAN,
                                  .seconds_solve = NAN,
                                  .parameter = NAN,
                                  .noise = NAN,
                                  .backward_error = NAN,
                                  .condition = NAN,
                                  .error_estimate = NAN,
                                  .degrees_of_freedom = -1,
                                  .residual_sd = NAN};
    listing out = {.json = true};
    route_taken routes[MOST_ROUTES];
    int count = 0;
    for (const krylsq_route *r; count < MOST_ROUTES && (r = krylsq_trial_route(t, count));)
        routes[count++] = copy_of_route(r);
    list_text(&out, "name", t->name);
    list_text(&out, "status", t->outcome);
    list_text(&out, "reason", t->reason);
    list_real(&out, "seconds", t->seconds);
    list_integer(&out, "runs", t->runs);
    list_real(&out, "speed_up", t->speed_up);
    list_real(&out, "distance", t->distance);
    list_report(&out, t->report ? t->report : &absent, seconds_read, routes, count);
    putchar('}');
}

static void print_results(const krylsq_comparison *results, const problem *p, const arguments *args,
                          double seconds_read)
{
    listing out = {.json = args->json};
    if (!args->json) {
        fputs(results->table, stdout);
    } else {
        list_key(&out, "results");
        for (int64_t k = 0; k < results->trials; k++) {
            fputs(k ? ", " : "[", stdout);
            print_trial(krylsq_comparison_trial(results, k), seconds_read);
        }
        putchar(']');
        list_text(&out, "reference", results->reference);
        list_real(&out, "rank_tol", results->rank_tol);
        list_integer(&out, "threads", results->threads);
        list_text(&out, "note", results->note);
    }
    list_rows_left_out(&out, p, args);
    list_notes(&out);
    if (out.count > 0)
        list_end(&out);
}

static int write_plot(const krylsq_comparison *results, const arguments *args)
{
    char *text = NULL;
    size_t size = 0;
    FILE *to = open_memstream(&text, &size);
    if (to)
        print_comparison_plot(to, results, args->operand[0]);
    const int status = to && fclose(to) == 0 ? krylsq_write_text(text, args->plot)
                                             : krylsq_fail(KRYLSQ_ERROR_MEMORY, "out of memory");
    free(text);
    return status == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

static int run_comparison(const arguments *args, problem *p, krylsq_comparison **results)
{
    const double start = seconds_now();
    char *end = NULL;
    const double limit = args->time_limit ? strtod(args->time_limit, &end) : 0;
    if (args->time_limit && (*end || !(limit > 0)))
        return complain("--time-limit takes a positive number of seconds, not '%s'", args->time_limit);
    if (problem_read(p, args, INFINITY) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    const double seconds_read = seconds_now() - start, *true_x = p->has_guess ? p->X : NULL;
    for (const setting *s = args->settings; s < args->settings + args->setting_count; s++) {
        if (strcmp(s->name, "method") == 0)
            return complain("compare takes a list, such as --methods auto,gelsd,%s", s->value);
        if (krylsq_set_string(p->solver, s->name, s->value) != KRYLSQ_OK)
            return complain_of_library();
    }
    krylsq_set_monitor(p->solver, watch_step, NULL);
    watch_start();
    const int status = p->parts == 2
                           ? krylsq_compare_z(results, p->solver, p->count, (const krylsq_complex *)p->B,
                                              (const krylsq_complex *)true_x, args->methods, limit)
                           : krylsq_compare(results, p->solver, p->count, p->B, true_x, args->methods, limit);
    watch_end();
    if (status < 0)
        return complain_of_library();
    if (args->plot && write_plot(*results, args) != EXIT_SOLVED)
        return EXIT_BAD_INPUT;
    print_results(*results, p, args, seconds_read);
    for (int64_t k = 0; k < (*results)->trials && status == KRYLSQ_OK; k++)
        if (strcmp(krylsq_comparison_trial(*results, k)->outcome, krylsq_status_name(KRYLSQ_OK)) == 0)
            return EXIT_SOLVED;
    return EXIT_UNSOLVED;
}

int command_compare(const arguments *args)
{
    problem p = {0};
    krylsq_comparison *results = NULL;
    const int status = run_comparison(args, &p, &results);
    krylsq_comparison_free(results);
    problem_free(&p);
    return status;
}
