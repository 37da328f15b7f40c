#include "solver/in_pieces.h"

#include <stdlib.h>

#include "dense/block.h"
#include "dense/singular.h"
#include "solver/intake.h"
#include "solver/piece_routes.h"
#include "stream/row_sizes.h"

static void destroy(void *self)
{
    piecewise *p = self;
    p->solver->inner = NULL;
    triangle_fit_free(&p->fit);
    arena_free(&p->passes.scratch);
    arena_free(&p->held.pool);
    arena_free(&p->of_summary);
    arena_free(&p->setup);
    arena_free(&p->work);
    free(p);
}

static int visit_own_rows(void *context, piece_fn each, void *job)
{
    return each(job, &((const piecewise *)context)->own);
}

/* Processes that differ in a count would wait for each other in sums of different lengths. */
static int check_same(team *t, int64_t count, const char *what)
{
    double first = (double)count;
    share_values(t, &first, 1);
    return team_agree(t, team_failed(t) || first == (double)count
                             ? KRYLSQ_OK
                             : FAIL(KRYLSQ_ERROR_ARGUMENT, "rank %d has %" PRId64 " %s, and rank 0 has %.0f",
                                    t->rank, count, what, first));
}

static int open_own_rows(piecewise *p)
{
    const krylsq_solver *solver = p->solver;
    const problem *given = &solver->problem;
    const int64_t m = solver->A->info.rows;
    TRY(team_agree(&p->team, open_piece(&p->setup, &p->alone, solver->A, given, &p->own)));
    const double size = p->own.largest * extremes_of(m, p->own.roots).max;
    double sums[] = {(double)(m - given->absent_rows), fmin(size, DBL_MAX) / p->team.ranks, given->has_sigma};
    team_sum(&p->team, sums, COUNT_OF(sums));
    p->rows = sums[0];
    p->exponent = -exponent_of(sums[1]);
    p->has_sigma = sums[2] > 0;
    p->has_source = true;
    return KRYLSQ_OK;
}

static int open_stream(piecewise *p)
{
    const krylsq_stream *stream = p->solver->stream;
    TRY(summarize_pieces(p));
    p->rows = p->summary.rows;
    p->exponent = p->summary.count > 0 ? -p->summary.classes[0].level : 0;
    p->has_sigma = stream->info.has_sigma;
    p->has_source = stream->replay != NULL;
    return KRYLSQ_OK;
}

static int build(krylsq_solver *solver)
{
    /* The accumulator's, the summary's, the reduction's and the factor's. */
    enum { TRIANGLES = 4 };
    const krylsq_matrix *A = solver->A;
    const int64_t n = A->info.columns;
    team everyone = team_of(A);
    solver_drop_engine(solver);
    piecewise *p = solver->engine = calloc(1, sizeof *p);
    solver->table = &engines_in_pieces;
    if (p)
        p->solver = solver, p->version = problem_version(solver), p->team = everyone;
    TRY(team_agree(&everyone,
                   p ? check_memory("the triangles of a problem in pieces", TRIANGLES * scalar_bytes(n, n),
                                    option_memory_limit(&solver->options))
                     : OUT_OF_MEMORY()));
    if (!p)
        return KRYLSQ_ERROR_MEMORY;
    TRY(check_same(&p->team, n, "columns"));
    TRY(solver->stream ? open_stream(p) : open_own_rows(p));
    const row_source source =
        solver->stream ? source_of_stream(solver->stream) : (row_source){visit_own_rows, p};
    solver->stale = false;
    return team_agree(&p->team, open_passes(&p->setup, &p->team, source, n, p->rows, &p->passes));
}

static bool is_current(const krylsq_solver *solver)
{
    const piecewise *p = solver->table == &engines_in_pieces ? solver->engine : NULL;
    return p && !solver->stale && p->version == problem_version(solver);
}

/* New values or weights on one process are news to all. */
static int bring_up_to_date(krylsq_solver *solver)
{
    team everyone = team_of(solver->A);
    team_note(&everyone,
              check_features(solver_features(solver) | (IS_COMPLEX ? IN_COMPLEX_NUMBERS : IN_REAL_NUMBERS)));
    const bool has_changed = team_any(&everyone, !is_current(solver));
    if (team_failed(&everyone))
        return team_agree(&everyone, KRYLSQ_OK);
    return has_changed ? build(solver) : KRYLSQ_OK;
}

/* After an error the next call starts afresh. */
static int leave(krylsq_solver *solver, thread_setting threads, int status)
{
    if (status < 0)
        solver_drop_engine(solver);
    engine_leave(solver, threads);
    return status;
}

static int take_job(piecewise *p, int64_t first, int64_t count, piece_job *j)
{
    const int64_t n = p->solver->A->info.columns;
    arena *work = &p->work;
    arena_rewind(work, NULL);
    *j = (piece_job){p,
                     {first, packed_block(ZEROS(work, scalar, n * count), n, count),
                      ZEROS(work, double, count), ZEROS(work, double, count)},
                     ZEROS(work, double, count),
                     ZEROS(work, double, count),
                     .spare = TAKE(work, scalar, 2 * n)};
    return arena_status(work);
}

static int open_right_sides(piecewise *p, const request *r)
{
    const int64_t m = rows_of(p->own.A);
    p->has_summary = false;
    p->own.B = (block){r->b.at, m, r->count, max64(1, r->b.across)};
    if (m > 0 && r->count > 0 && !r->b.at)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument b is NULL");
    if (r->b.down != 1) {
        p->own.B = take_block(&p->work, m, r->count);
        TRY(arena_status(&p->work));
        for (int64_t i = 0; i < m; i++)
            for (int64_t c = 0; c < r->count; c++)
                *entry(p->own.B, i, c) = r->b.at[i * r->b.down + c];
    }
    return check_right_sides(&p->own);
}

/* Each within the root of the count of processes, which is all that the scaling of b needs; and then exactly.
 */
static void measure_own_columns(piece_job *j)
{
    const piece *own = &j->p->own;
    double *squares = j->normal;
    for (int64_t c = 0; c < own->B.columns; c++)
        for (int64_t i = 0; i < own->B.rows; i++)
            if (scale_at(own->roots, i) > 0)
                j->size[c] += scale_at(own->roots, i) * magnitude(*entry(own->B, i, c));
    team_sum(&j->p->team, j->size, own->B.columns);
    for (int64_t c = 0; c < own->B.columns; c++)
        for (int64_t i = 0; i < own->B.rows && j->size[c] > 0; i++)
            if (scale_at(own->roots, i) > 0)
                squares[c] += squared(scale_at(own->roots, i) * *entry(own->B, i, c) / j->size[c]);
    team_sum(&j->p->team, squares, own->B.columns);
    for (int64_t c = 0; c < own->B.columns; c++)
        j->size[c] *= sqrt(squares[c]);
}

static void measure_streamed_columns(piece_job *j)
{
    const summary *s = &j->p->summary;
    for (int64_t c = 0, column = j->found.first; c < j->found.X.columns; c++, column++) {
        j->size[c] = s->outside[column];
        for (const class_of_rows *own = s->classes; own < s->classes + s->count; own++)
            j->size[c] = hypot(j->size[c], hypot(length_of_column(own->T.C, column), own->T.outside[column]));
    }
}

static void share_report(team *t, krylsq_report *report)
{
    double *const reals[] = {&report->residual_norm, &report->normal_residual_norm,
                             &report->solution_norm, &report->parameter,
                             &report->noise,         &report->backward_error,
                             &report->condition,     &report->error_estimate,
                             &report->residual_sd};
    double values[4 + COUNT_OF(reals)] = {(double)report->iterations, (double)report->rank,
                                          (double)report->degrees_of_freedom, report->no_gap};
    for (int k = 0; k < COUNT_OF(reals); k++)
        values[4 + k] = *reals[k];
    share_values(t, values, COUNT_OF(values));
    if (team_failed(t))
        return;
    report->iterations = (int64_t)values[0];
    report->rank = (int64_t)values[1];
    report->degrees_of_freedom = (int64_t)values[2];
    report->no_gap = (int)values[3];
    for (int k = 0; k < COUNT_OF(reals); k++)
        *reals[k] = values[4 + k];
}

static int solve_columns(krylsq_solver *solver, int64_t first, const request *r)
{
    piece_job j;
    TRY(bring_up_to_date(solver));
    piecewise *p = solver->engine;
    const int64_t n = solver->A->info.columns;
    int status = take_job(p, first, r->count, &j);
    if (status == KRYLSQ_OK && n > 0 && r->count > 0 && !r->x.at)
        status = FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument x is NULL");
    TRY(team_agree(&p->team, status == KRYLSQ_OK && p->own.A ? open_right_sides(p, r) : status));
    TRY(check_same(&p->team, r->count, "right-hand sides"));
    (p->own.A ? measure_own_columns : measure_streamed_columns)(&j);
    status = run_piece_routes(&j);
    p->own.B = (block){.rows = p->own.B.rows};
    if (status < 0)
        return status;
    share_values(&p->team, (double *)j.found.X.at, n * r->count * DOUBLES_PER_SCALAR);
    share_report(&p->team, &solver->report);
    if (team_failed(&p->team))
        return team_agree(&p->team, KRYLSQ_OK);
    for (int64_t c = 0; c < r->count; c++)
        for (int64_t i = 0; i < n && r->x.at; i++)
            r->x.at[i * r->x.down + c * r->x.across] = *entry(j.found.X, i, c);
    return status;
}

static int solve_in_pieces(krylsq_solver *solver, int64_t first, const request *r)
{
    const double start = wall_seconds();
    const thread_setting threads = engine_enter(solver);
    solver_clear_results(solver);
    solver->expected_columns = r->count;
    solver->inner = NULL;
    const int status = solve_columns(solver, first, r);
    solver->report.seconds_setup = 0;
    solver->report.seconds_solve = wall_seconds() - start;
    solver->report.route = trail_text(&solver->trail);
    solver->report.routes_tried = solver->trail.count;
    solver->trail_is_reported = r->count > 0;
    return solver->report.status = leave(solver, threads, status);
}

int solve_own_rows(krylsq_solver *solver, const request *r)
{
    return solver->stream ? FAIL(KRYLSQ_ERROR_ARGUMENT, "a stream holds its b: use krylsq_solve_stream")
                          : solve_in_pieces(solver, 0, r);
}

int PUBLIC(krylsq_solve_stream)(krylsq_solver *solver, int64_t first, int64_t count, scalar *x)
{
    TRY(solver_check_idle(solver));
    if (!solver->stream)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the solver is not one from krylsq_solver_for_stream");
    const krylsq_stream_info *info = &solver->stream->info;
    if (first < 0 || count < 1 || count > info->right_hand_sides - first)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the stream has %" PRId64 " right-hand sides, so not %" PRId64 " from number %" PRId64
                    " on (counting from 0)",
                    info->right_hand_sides, count, first);
    return solve_in_pieces(solver, first, &(request){count, .x = {x, 1, info->columns}});
}

static int setup(krylsq_solver *solver)
{
    TRY(solver_check_idle(solver));
    return solve_in_pieces(solver, 0, &(request){.b.down = 1});
}

/* A refined route has needed no solver for the triangle. All that one needs of its solve is the residual. */
static int open_inner(krylsq_solver *solver)
{
    piecewise *p = solver->engine;
    TRY(summarize_pieces(p));
    int status = reduce_for(&p->fit, solver, &p->summary);
    status = status == KRYLSQ_OK ? open_inner_solver(&p->fit, solver, p->has_sigma) : status;
    if (status == KRYLSQ_OK && (!solver->inner || !p->fit.inner->table)) {
        status = engines.setup(p->fit.inner);
        p->fit.inner->report = solver->report;
        p->fit.inner->expected_columns = solver->expected_columns;
    }
    TRY(team_agree(&p->team, status));
    solver->inner = p->fit.inner;
    return KRYLSQ_OK;
}

static int find_inner(krylsq_solver *solver)
{
    TRY(check_features(solver_features(solver) | WANTS_COVARIANCE));
    if (!is_current(solver) || isnan(solver->report.residual_norm) || solver->expected_columns == 0)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "standard errors and covariance need a solve first");
    const thread_setting threads = engine_enter(solver);
    return leave(solver, threads, open_inner(solver));
}

static int values_of_summary(arena *scratch, krylsq_solver *solver, double *values)
{
    augmented T;
    int level = 0;
    TRY(bring_up_to_date(solver));
    piecewise *p = solver->engine;
    const int64_t n = solver->A->info.columns;
    TRY(summarize_pieces(p));
    int status = join_classes(scratch, &p->summary, &T, &level);
    status = status == KRYLSQ_OK && n > 0 ? singular_values_of_block(T.R, values) : status;
    for (int64_t k = 0; k < n && status == KRYLSQ_OK; k++)
        values[k] = (double)k < p->rows ? ldexp(values[k], level) : 0;
    return team_agree(&p->team, status);
}

static int singular_values(krylsq_solver *solver, double *values)
{
    arena scratch = {0};
    const thread_setting threads = engine_enter(solver);
    return leave(solver, threads, arena_finish(&scratch, values_of_summary(&scratch, solver, values)));
}

static bool is_up_to_date(const krylsq_solver *solver)
{
    return is_current(solver) && solver->expected_columns > 0;
}

const engine_table engines_in_pieces = {NULL, singular_values, setup, destroy, find_inner, is_up_to_date};
