#include "solver/solver.h"

#include <stdio.h>
#include <stdlib.h>

#include "core/number.h"
#include "solver/stream.h"

void solver_start_trail(krylsq_solver *solver)
{
    if (solver->trail_is_reported)
        solver->trail.count = solver->report.routes_tried = 0;
    solver->trail_is_reported = false;
}

void solver_clear_results(krylsq_solver *solver)
{
    solver->inverse_norm = 0;
    solver->report = (krylsq_report){.method = "none",
                                     .precond = "none",
                                     .rule = "none",
                                     .rank = -1,
                                     .residual_norm = NAN,
                                     .normal_residual_norm = NAN,
                                     .solution_norm = NAN,
                                     .parameter = NAN,
                                     .noise = NAN,
                                     .backward_error = NAN,
                                     .condition = NAN,
                                     .error_estimate = NAN,
                                     .route = "",
                                     .degrees_of_freedom = -1,
                                     .residual_sd = NAN};
    solver_start_trail(solver);
    solver->estimates.count = 0;
    path_clear(&solver->path);
}

void solver_init(krylsq_solver *solver, const krylsq_matrix *A)
{
    memset(solver, 0, offsetof(krylsq_solver, trail));
    solver->A = A;
    solver->options.scope = KRYLSQ_SCOPE_SOLVER;
    solver->trail.count = 0;
    solver_clear_results(solver);
}

void solver_force_route(krylsq_solver *solver, const char *name)
{
    solver->only_route = name;
    solver->stale = true;
}

int krylsq_solver_new(krylsq_solver **solver, const krylsq_matrix *A)
{
    REQUIRE(solver);
    *solver = NULL;
    REQUIRE(A);
    TRY(matrix_check_usable(A));
    *solver = malloc(sizeof **solver);
    if (!*solver)
        return OUT_OF_MEMORY();
    solver_init(*solver, A);
    return KRYLSQ_OK;
}

int krylsq_solver_for_stream(krylsq_solver **solver, const krylsq_stream *stream)
{
    REQUIRE(solver);
    *solver = NULL;
    REQUIRE(stream);
    TRY(krylsq_solver_new(solver, &stream->shape));
    (*solver)->stream = stream;
    return KRYLSQ_OK;
}

void solver_drop_engine(krylsq_solver *solver)
{
    if (solver->engine)
        solver->table->destroy(solver->engine);
    solver->engine = NULL;
    solver->diagonal.count = 0;
}

void solver_release(krylsq_solver *solver)
{
    solver_drop_engine(solver);
    arena_free(&solver->guess.pool);
    arena_free(&solver->augmentation.pool);
    problem_free(&solver->problem);
    series_free(&solver->estimates);
    series_free(&solver->diagonal);
    path_free(&solver->path);
}

void krylsq_solver_free(krylsq_solver *solver)
{
    if (solver)
        solver_release(solver);
    free(solver);
}

int solver_check_idle(const krylsq_solver *solver)
{
    REQUIRE(solver);
    return solver->busy
               ? FAIL(KRYLSQ_ERROR_ARGUMENT, "a callback cannot change or use the solver that called it")
               : KRYLSQ_OK;
}

int krylsq_set_string(krylsq_solver *solver, const char *name, const char *value)
{
    const option_set read_by_each_solve = ONLY(OPT_TOL) | ONLY(OPT_STOP) | ONLY(OPT_MAX_ITER) |
                                          ONLY(OPT_RESTART) | ONLY(OPT_NOISE) | ONLY(OPT_RULE) |
                                          ONLY(OPT_RULE_THRESHOLD);
    option_id id = OPT_METHOD;
    TRY(solver_check_idle(solver));
    TRY(option_find(KRYLSQ_SCOPE_SOLVER, name, &id));
    const options before = solver->options;
    TRY(option_set_text(&solver->options, id, value));
    if (!(read_by_each_solve & ONLY(id)) && (before.given != solver->options.given ||
                                             before.value[id].integer != solver->options.value[id].integer))
        solver->stale = true;
    return KRYLSQ_OK;
}

int krylsq_set_real(krylsq_solver *solver, const char *name, double value)
{
    char text[NUMBER_LENGTH];
    format_real(value, text);
    return krylsq_set_string(solver, name, text);
}

int krylsq_set_int(krylsq_solver *solver, const char *name, int64_t value)
{
    char text[NUMBER_LENGTH];
    snprintf(text, sizeof text, "%" PRId64, value);
    return krylsq_set_string(solver, name, text);
}

static int keep_vectors(krylsq_solver *solver, bool is_guess, int64_t count, const double *values,
                        int64_t stride, bool is_complex)
{
    TRY(solver_check_idle(solver));
    kept_vectors *kept = is_guess ? &solver->guess : &solver->augmentation;
    const int64_t n = solver->A->info.columns, parts = is_complex ? 2 : 1;
    if (values && !is_guess && (count < 0 || count > INT32_MAX || stride < n))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "%" PRId64 " vectors with leading dimension %" PRId64 " do not suit %" PRId64 " columns",
                    count, stride, n);
    for (int64_t j = 0; values && j < count; j++)
        for (int64_t i = 0; i < parts * n; i++)
            if (!isfinite(values[i + parts * j * stride]))
                return FAIL(KRYLSQ_ERROR_NOT_FINITE, "%s(%" PRId64 ") is NaN or Inf (counting from 1)",
                            is_guess ? "x0" : "an augmenting vector's entry ", i / parts + 1);
    arena_rewind(&kept->pool, NULL);
    double *copy = values ? TAKE(&kept->pool, double, parts *n *count) : NULL;
    TRY(arena_status(&kept->pool));
    for (int64_t j = 0; copy && j < count; j++)
        memcpy(copy + parts * j * n, values + parts * j * stride, (size_t)(parts * n) * sizeof *copy);
    *kept = (kept_vectors){kept->pool, copy, copy ? count : 0, copy && is_complex};
    return KRYLSQ_OK;
}

int krylsq_set_guess(krylsq_solver *solver, const double *x0)
{
    return keep_vectors(solver, true, 1, x0, 0, false);
}

int krylsq_set_guess_z(krylsq_solver *solver, const krylsq_complex *x0)
{
    return keep_vectors(solver, true, 1, (const double *)x0, 0, true);
}

int krylsq_set_augmentation(krylsq_solver *solver, int64_t count, const double *w, int64_t ldw)
{
    return keep_vectors(solver, false, count, w, ldw, false);
}

int krylsq_set_augmentation_z(krylsq_solver *solver, int64_t count, const krylsq_complex *w, int64_t ldw)
{
    return keep_vectors(solver, false, count, (const double *)w, ldw, true);
}

static int set_preconditioner(krylsq_solver *solver, int side, callback_pair callback)
{
    TRY(solver_check_idle(solver));
    if (side != KRYLSQ_RIGHT && side != KRYLSQ_LEFT)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "side %d is neither KRYLSQ_RIGHT nor KRYLSQ_LEFT", side);
    solver->preconditioner[side] = callback;
    solver->stale = true;
    return KRYLSQ_OK;
}

int krylsq_set_preconditioner(krylsq_solver *solver, int side, krylsq_apply_fn apply,
                              krylsq_apply_fn apply_adjoint, void *context)
{
    return set_preconditioner(solver, side,
                              (callback_pair){(any_fn)apply, (any_fn)apply_adjoint, context, false});
}

int krylsq_set_preconditioner_z(krylsq_solver *solver, int side, krylsq_apply_z_fn apply,
                                krylsq_apply_z_fn apply_adjoint, void *context)
{
    return set_preconditioner(solver, side,
                              (callback_pair){(any_fn)apply, (any_fn)apply_adjoint, context, true});
}

static int set_mapping(krylsq_solver *solver, callback_pair callback)
{
    TRY(solver_check_idle(solver));
    solver->mapping = callback;
    solver->stale = true;
    return KRYLSQ_OK;
}

int krylsq_set_mapping(krylsq_solver *solver, krylsq_apply_fn apply, void *context)
{
    return set_mapping(solver, (callback_pair){(any_fn)apply, NULL, context, false});
}

int krylsq_set_mapping_z(krylsq_solver *solver, krylsq_apply_z_fn apply, void *context)
{
    return set_mapping(solver, (callback_pair){(any_fn)apply, NULL, context, true});
}

int krylsq_set_monitor(krylsq_solver *solver, krylsq_monitor_fn monitor, void *context)
{
    TRY(solver_check_idle(solver));
    solver->monitor = monitor;
    solver->monitor_context = context;
    return KRYLSQ_OK;
}

static const engine_table *table_for(const krylsq_solver *solver, bool is_complex)
{
    if (is_in_pieces(solver))
        return is_complex ? &complex_engine_in_pieces : &real_engine_in_pieces;
    return is_complex ? &complex_engine : &real_engine;
}

int krylsq_solver_setup(krylsq_solver *solver)
{
    REQUIRE(solver);
    const bool is_complex = solver->A->info.is_complex || (solver_features(solver) & HAS_COMPLEX_PART);
    return table_for(solver, is_complex)->setup(solver);
}

void report_deviation(krylsq_solver *solver, double parameters)
{
    report_freedom(solver, (double)(solver->A->info.rows - solver->problem.absent_rows) - parameters);
}

void report_freedom(krylsq_solver *solver, double freedom)
{
    /* With a penalty they are no whole number, and fewer than this are lost in the rounding of the trace. */
    const double fewest = 1e-6;
    krylsq_report *report = &solver->report;
    if (!(solver_features(solver) & IS_DAMPED))
        report->degrees_of_freedom = (int64_t)freedom;
    report->residual_sd =
        freedom > fewest ? report->residual_norm / sqrt(freedom * (double)solver->expected_columns) : NAN;
}

int prepare_inner(krylsq_solver *solver)
{
    return (solver->table && solver->table->find_inner ? solver->table : &real_engine_in_pieces)
        ->find_inner(solver);
}

/* Every rank has worked on its own copy of the triangle, and learns here if another has failed. */
int adopt_deviation(krylsq_solver *solver, int status)
{
    solver->report.degrees_of_freedom = solver->inner->report.degrees_of_freedom;
    solver->report.residual_sd = solver->inner->report.residual_sd;
    team everyone = team_of(solver->A);
    TRY(team_agree(&everyone, status < 0 ? status : KRYLSQ_OK));
    return status;
}

int krylsq_solver_std_errors(krylsq_solver *solver, double *errors)
{
    TRY(solver_check_idle(solver));
    REQUIRE(errors);
    if (!is_in_pieces(solver))
        return (solver->table ? solver->table : &real_engine)->std_errors(solver, errors);
    TRY(prepare_inner(solver));
    const engine_table *table = solver->inner->table;
    return adopt_deviation(solver, table->std_errors(solver->inner, errors));
}

int krylsq_solver_singular_values(krylsq_solver *solver, double *values)
{
    TRY(solver_check_idle(solver));
    if (solver->A->info.columns > 0 && (solver->A->info.rows > 0 || is_in_pieces(solver)))
        REQUIRE(values);
    const bool is_complex =
        solver->A->info.is_complex || (solver->engine && solver->table == table_for(solver, true));
    return table_for(solver, is_complex)->singular_values(solver, values);
}

const krylsq_report *krylsq_solver_report(const krylsq_solver *solver)
{
    return solver ? &solver->report : NULL;
}

const krylsq_route *krylsq_solver_route(const krylsq_solver *solver, int64_t index)
{
    return solver && index >= 0 && index < solver->report.routes_tried ? &solver->trail.step[index] : NULL;
}

int krylsq_solver_series(const krylsq_solver *solver, int which, const double **values, int64_t *count)
{
    REQUIRE(solver);
    REQUIRE(values);
    REQUIRE(count);
    solver = solver->inner ? solver->inner : solver;
    const series *const all[] = {&solver->estimates, &solver->path.parameter, &solver->path.residual,
                                 &solver->path.solution, &solver->diagonal};
    if (which < 0 || which >= COUNT_OF(all))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "series %d is not a krylsq_series", which);
    *values = all[which]->values;
    *count = all[which]->count;
    return KRYLSQ_OK;
}
