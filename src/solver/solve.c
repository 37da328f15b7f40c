/* A call to solve: its right-hand sides go through in panels, which are scaled, solved, measured and
 * reported. */
#include <stdlib.h>

#include "core/parallel.h"
#include "dense/dense.h"
#include "solver/constrained.h"
#include "solver/in_pieces.h"
#include "solver/products.h"

static void record_step(void *context, double estimate)
{
    job *j = context;
    engine *e = j->e;
    krylsq_solver *solver = e->solver;
    if ((solver->estimates.count == 0 && !series_append(&solver->estimates, 1)) ||
        !series_append(&solver->estimates, estimate))
        team_note(&e->team, OUT_OF_MEMORY());
    e->monitored = j;
    if (solver->monitor &&
        solver->monitor(solver->monitor_context, &(krylsq_progress){j->meter.steps, estimate, solver}) != 0)
        team_note(&e->team, FAIL(KRYLSQ_STOPPED, "stopped by the monitor"));
    e->monitored = NULL;
}

static int load_vectors(engine *e, const kept_vectors *kept, int exponent, block *out)
{
    const int64_t n = columns_of(e->original);
    if (kept->is_complex && !IS_COMPLEX)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the guess or the augmentation is complex: use krylsq_solve_z");
    *out = kept->values ? take_block(&e->work, n, kept->count) : (block){0};
    TRY(arena_status(&e->work));
    for (int64_t j = 0; kept->values && j < out->columns; j++)
        for (int64_t i = 0; i < n; i++)
            *entry(*out, i, j) = shifted(kept_entry(kept, i + j * n), exponent);
    return KRYLSQ_OK;
}

/* The same entries as a block, or as its transpose. */
static block block_at(strided v, int64_t first, int64_t rows, int64_t columns)
{
    scalar *at = v.at ? v.at + first * v.across : NULL;
    return v.down == 1 ? (block){at, rows, columns, max64(v.across, 1)} : (block){at, columns, rows, v.down};
}

static void transpose_block(block from, block to)
{
    copy_block(from, true, to);
    for (int64_t c = 0; IS_COMPLEX && c < to.columns; c++)
        for (int64_t i = 0; i < to.rows; i++)
            *entry(to, i, c) = conjugate(*entry(to, i, c));
}

typedef struct load_job {
    job *j;
    block from;
    double *size;
    double implied; /* the size that constraints force on x; or 0 */
} load_job;

/* The exponent that brings b to unit size, unless constraints would then make x huge. */
static int exponent_for(const load_job *load, double size)
{
    enum { MOST_EXPONENT_OF_X = 100 };
    const engine *e = load->j->e;
    const int own = isfinite(size) ? -exponent_of(size) : -DBL_MAX_EXP,
              for_x = e->exponent - e->weight_exponent - exponent_of(load->implied);
    return load->implied == 0 ? own : size == 0 ? for_x : (int)min64(own, for_x + MOST_EXPONENT_OF_X);
}

static void scale_column(const load_job *load, int64_t c)
{
    const space *range = &load->j->e->original->range;
    scalar *b = column_of(load->j->B, c);
    const double size = load->size[c] = safe_norm(range, column_of(load->from, c));
    const int exponent = load->j->b_exponent[c] = exponent_for(load, size);
    if (abs(exponent) < DBL_MAX_EXP - 2)
        scale_into(range, ldexp(1, exponent), column_of(load->from, c), b);
    else
        shift_scalars(range->length, column_of(load->from, c), exponent, b);
    zero_scalars(load->j->B.rows - range->length, b + range->length);
}

static void load_part(void *context, int part, int parts)
{
    const load_job *load = context;
    const range mine = share_of(load->from.columns, part, parts);
    for (int64_t c = mine.begin; c < mine.end; c++)
        scale_column(load, c);
}

static int check_finite(const engine *e, const request *r, int64_t column, const scalar *b)
{
    const int64_t bad = first_not_finite(rows_of(e->original), b), row = e->original->range.offset + bad + 1;
    if (bad < 0)
        return KRYLSQ_OK;
    return r->count == 1
               ? FAIL(KRYLSQ_ERROR_NOT_FINITE, "b(%" PRId64 ") is NaN or Inf (counting from 1)", row)
               : FAIL(KRYLSQ_ERROR_NOT_FINITE, "b(%" PRId64 ",%" PRId64 ") is NaN or Inf (counting from 1)",
                      row, column + 1);
}

/* A row of weight 0 holds no data, whatever is written there. */
static void weigh_panel(job *j, block from)
{
    const double *roots = j->e->roots;
    for (int64_t c = 0; c < from.columns; c++)
        for (int64_t i = 0; i < from.rows; i++) {
            const scalar value = roots[i] > 0 ? *entry(from, i, c) : 0;
            *entry(j->B, i, c) = roots[i] * value;
            if (j->e->constrained)
                *entry(j->unweighted, i, c) = value;
        }
}

/* Returns the norms of the caller's columns in `size`. */
static int load_panel(job *j, const request *r, int64_t first, double *size)
{
    engine *e = j->e;
    const int64_t m = rows_of(e->original), count = j->B.columns;
    load_job load = {j, block_at(r->b, first, m, count), size, e->constrained ? implied_size(e) : 0};
    if (r->b.down != 1) {
        transpose_block(load.from, some_rows(j->B, 0, m));
        load.from = some_rows(j->B, 0, m);
    }
    if (e->roots) {
        weigh_panel(j, load.from);
        load.from = some_rows(j->B, 0, m);
    }
    run_parts(count < 16 ? 1 : parts_for(m * count), load_part, &load);
    for (int64_t c = 0; c < count; c++) {
        if (!isfinite(size[c]))
            TRY(team_agree(&e->team, check_finite(e, r, first + c, column_of(j->B, c))));
        j->b_exponent[c] += e->weight_exponent;
    }
    block guess = {0};
    int status = load_vectors(e, &e->solver->guess, j->b_exponent[0] - e->exponent, &guess);
    if (status == KRYLSQ_OK)
        status = load_vectors(e, &e->solver->augmentation, 0, &j->augmentation);
    TRY(team_agree(&e->team, status));
    if (team_any(&e->team, guess.at != NULL) && !guess.at) /* a process with no unknowns may pass NULL */
        guess.at = ZEROS(&e->work, scalar, columns_of(e->original));
    TRY(team_agree(&e->team, arena_status(&e->work)));
    /* A guess that is astronomically far off is worse than none. */
    j->guess =
        guess.at && size[0] > 0 && safe_norm(&e->original->domain, guess.at) < 0x1p300 ? guess.at : NULL;
    if (j->guess)
        copy(&e->original->domain, j->guess, j->X.at);
    else if (!e->strategy)
        zero_block(j->X);
    return KRYLSQ_OK;
}

static int run_family(job *j, double size_of_b)
{
    engine *e = j->e;
    krylsq_report *report = &e->solver->report;
    const family kind = methods[e->plan.method].family;
    if (e->constrained)
        return constrained_family_solve(j);
    if (!e->is_trivial)
        return e->strategy                               ? automatic_solve(j)
               : kind == LEAST_SQUARES || kind == SQUARE ? krylov_solve(j)
               : kind == BASELINE                        ? baseline_solve(j)
                                                         : direct_solve(j);
    zero_block(j->X);
    report->rank = (kind == AUTOMATIC || kind == BASELINE) && e->damp > 0 ? e->original->domain.dimension : 0;
    report->backward_error = report->error_estimate = 0;
    report->method = e->plan.method == METHOD_AUTO ? "none" : report->method;
    return e->plan.rule == RULE_DISCREPANCY && size_of_b > option_real(e->options, OPT_NOISE, 0)
               ? no_candidate(RULE_DISCREPANCY)
               : KRYLSQ_OK;
}

static void shift_series(series *list, int exponent)
{
    for (int64_t k = 0; k < list->count; k++)
        list->values[k] = ldexp(list->values[k], exponent);
}

static void report_rule(const job *j)
{
    const engine *e = j->e;
    krylsq_report *report = &e->solver->report;
    path *p = &e->solver->path;
    const int parameter_exponent = methods[e->plan.method].family == PENALISED ? -e->exponent : 0;
    if (e->plan.rule != RULE_NONE) {
        report->parameter = ldexp(j->chosen.parameter, parameter_exponent);
        report->noise = ldexp(j->chosen.noise, -j->b_exponent[0]);
    }
    shift_series(&p->parameter, parameter_exponent);
    shift_series(&p->residual, -j->b_exponent[0]);
    shift_series(&p->solution, e->exponent - j->b_exponent[0]);
}

/* A bound that is tiny beside b may have underflowed in the engine's units. */
static void keep_within_bounds(const double *bounds, block x)
{
    for (int64_t j = 0; j < x.rows; j++)
        if (real_part(x.at[j]) < bounds[j] || real_part(x.at[j]) > bounds[x.rows + j])
            x.at[j] = bounds[real_part(x.at[j]) < bounds[j] ? j : x.rows + j];
}

/* Back to the caller's units. The report's norms are over all columns. */
static int unload_panel(job *j, const request *r, int64_t first, block result, int status)
{
    engine *e = j->e;
    krylsq_report *report = &e->solver->report;
    const space *domain = &e->original->domain;
    if (j->wants_report || j->wants_residuals)
        TRY(job_measure(j));
    for (int64_t c = 0; c < j->B.columns; c++) {
        const int of_b = -j->b_exponent[c], of_x = e->exponent + of_b;
        const double length = safe_norm(domain, column_of(j->X, c)), solution = ldexp(length, of_x);
        if (!isfinite(solution))
            return FAIL(KRYLSQ_ERROR_NUMERICAL, "the solution is too large for double precision");
        if (status == KRYLSQ_OK && length > 0 && solution < DBL_MIN)
            status = FAIL(KRYLSQ_INACCURATE, "the solution is too small for double precision");
        shift_scalars(domain->length, column_of(j->X, c), of_x, column_of(result, first + c));
        if (e->solver->problem.bounds.values)
            keep_within_bounds(e->solver->problem.bounds.values, some_columns(result, first + c, 1));
        if (r->residuals)
            r->residuals[first + c] = ldexp(j->norms.residual[c], of_b);
        if (!j->wants_report)
            continue;
        report->residual_norm = hypot(report->residual_norm, ldexp(j->norms.residual[c], of_b));
        report->normal_residual_norm =
            hypot(report->normal_residual_norm, ldexp(j->norms.normal[c], of_b - e->exponent));
        report->solution_norm = hypot(report->solution_norm, solution);
        report->error_estimate =
            fmax(report->error_estimate, error_from_products(e, j->norms.residual[c], length));
    }
    report->iterations += j->meter.steps;
    report_rule(j);
    TRY(team_agree(&e->team, KRYLSQ_OK));
    return status;
}

static int solve_panel(engine *e, const request *r, int64_t first, int64_t count, block result)
{
    const linop *A = e->original;
    arena *work = &e->work;
    job j = {
        .e = e,
        .meter = {.team = &e->team,
                  .limit = option_step_limit(e->options, A->range.dimension, A->domain.dimension),
                  .observer = record_step},
        .B = take_block(work, rows_of(e->damped), count),
        .X = take_block(work, columns_of(A) + (e->damp > 0 ? rows_of(A) : 0), count),
        .unweighted = take_block(work, rows_of(A), e->constrained && e->roots ? count : 0),
        .b_exponent = TAKE(work, int, count),
        .wants_report = r->wants_report,
        .wants_residuals = r->residuals != NULL,
        .norms = {TAKE(work, double, count), TAKE(work, double, count), TAKE(work, double, count), false},
        .chosen = {.noise = NAN}};
    j.meter.context = &j;
    j.spare = TAKE(work, scalar, j.X.rows);
    TRY(team_agree(&e->team, arena_status(work)));
    e->solver->estimates.count = 0;
    path_clear(&e->solver->path);
    TRY(load_panel(&j, r, first, j.norms.solution));
    const int status = run_family(&j, j.norms.solution[0]);
    return status < 0 ? status : unload_panel(&j, r, first, result, status);
}

/* As many columns as stay in the cache together, but enough for products of matrices to run at their rate. */
static int64_t panel_width(const engine *e, int64_t count)
{
    enum { CACHE_BYTES = 1 << 20, MOST_BYTES = 1 << 26, WIDEST = 2048 };
    if (methods[e->plan.method].family == BASELINE && !e->solver->guess.values)
        return count;
    if (!(e->strategy || (e->constrained && e->plan.rule == RULE_NONE)) || e->team.sum ||
        e->solver->guess.values)
        return 1;
    const double each = scalar_bytes(rows_of(e->damped) + columns_of(e->damped), 1),
                 wanted = fmax(CACHE_BYTES / each, fmin(FACTOR_WIDTH, fmax(8, MOST_BYTES / each)));
    const int64_t panels = (int64_t)ceil((double)count / fmin(wanted, WIDEST));
    return (count + panels - 1) / panels;
}

static int solve_panels(engine *e, const request *r)
{
    krylsq_report *report = &e->solver->report;
    const int64_t n = columns_of(e->original), width = panel_width(e, r->count);
    arena_rewind(&e->work, NULL);
    const block result = take_block(&e->work, n, r->count);
    arena_slot *mark = e->work.mark;
    int worst = rows_of(e->original) > 0 && !r->b.at ? FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument b is NULL")
                : n > 0 && !r->x.at                  ? FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument x is NULL")
                                                     : arena_status(&e->work);
    TRY(team_agree(&e->team, worst));
    char why[MESSAGE_LENGTH];
    report->method = methods[e->plan.method].name;
    report->rule = rule_name(e->plan.rule);
    report->residual_norm = report->normal_residual_norm = report->solution_norm = 0;
    for (int64_t first = 0; first < r->count; first += width) {
        const int64_t count = min64(width, r->count - first);
        if (worst == KRYLSQ_STOPPED) {
            zero_block(some_columns(result, first, count));
            continue;
        }
        arena_rewind(&e->work, mark);
        const int status = solve_panel(e, r, first, count, result);
        if (status < 0)
            return status;
        if (status != KRYLSQ_OK && (worst == KRYLSQ_OK || status == KRYLSQ_STOPPED)) {
            worst = status;
            memcpy(why, krylsq_last_error(), strlen(krylsq_last_error()) + 1);
        }
    }
    TRY(r->sigma ? find_singular_values(e, r->sigma) : KRYLSQ_OK);
    if (r->x.down == 1)
        copy_block(result, false, block_at(r->x, 0, n, r->count));
    else
        transpose_block(result, block_at(r->x, 0, n, r->count));
    return worst == KRYLSQ_OK ? KRYLSQ_OK : FAIL(worst, "%s", why);
}

static void report_route(krylsq_solver *solver, int status)
{
    if (solver->trail.count == 0 && status >= 0)
        trail_note(&solver->trail, solver->report.method, status,
                   solver->report.seconds_setup + solver->report.seconds_solve);
    solver->report.route = trail_text(&solver->trail);
    solver->report.routes_tried = solver->trail.count;
}

/* The rank, less that of the equalities; -1 where that is unknown or is not what the fit has used. */
static int64_t parameters_of(const engine *e)
{
    const int64_t rank = e->solver->report.rank;
    if (rank < 0 || (solver_features(e->solver) &
                     (IS_DISTRIBUTED | IS_DAMPED | HAS_RULE | HAS_BOUNDS | HAS_INEQUALITIES)))
        return -1;
    const face *whole = e->constrained ? &e->constrained->engine.whole : NULL;
    return !whole                          ? rank
           : rank_of_equalities(whole) < 0 ? -1
                                           : rank - unit_rows_of(whole) - rank_of_equalities(whole);
}

int solve_request(krylsq_solver *solver, const request *r)
{
    engine *e = NULL;
    TRY(solver_check_idle(solver));
    if (is_in_pieces(solver))
        return solve_own_rows(solver, r);
    const thread_setting threads = engine_enter(solver);
    solver_clear_results(solver);
    solver->expected_columns = r->count;
    int status = engine_setup(solver, &e);
    if (status == KRYLSQ_OK) {
        const double start = wall_seconds(), before = e->seconds_setup;
        status = solve_panels(e, r);
        solver->report.seconds_solve = wall_seconds() - start - (e->seconds_setup - before);
        solver->report.seconds_setup = e->seconds_setup;
        e->seconds_setup = 0;
        solver->report.error_estimate = beside_exact_solution(solver->report.error_estimate);
        const int64_t parameters = status >= 0 ? parameters_of(e) : -1;
        if (parameters >= 0)
            report_deviation(solver, (double)parameters);
    }
    if (r->wants_report)
        report_route(solver, status);
    solver->trail_is_reported = true;
    engine_leave(solver, threads);
    return solver->report.status = status;
}

int PUBLIC(krylsq_solve)(krylsq_solver *solver, const scalar *b, scalar *x)
{
    return solve_request(solver, &(request){1, {(scalar *)b, 1, 0}, {x, 1, 0}, true, NULL, NULL});
}

int PUBLIC(krylsq_solve_many)(krylsq_solver *solver, int layout, int64_t count, const scalar *b, int64_t ldb,
                              scalar *x, int64_t ldx)
{
    TRY(solver_check_idle(solver));
    const bool by_rows = layout == KRYLSQ_ROW_MAJOR;
    const int64_t least_ldb = by_rows ? count : solver->A->info.rows,
                  least_ldx = by_rows ? count : solver->A->info.columns;
    if (!by_rows && layout != KRYLSQ_COLUMN_MAJOR)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "layout %d is neither KRYLSQ_ROW_MAJOR nor KRYLSQ_COLUMN_MAJOR",
                    layout);
    if (count < 0 || count > INT32_MAX || ldb < least_ldb || ldx < least_ldx || max64(ldb, ldx) > INT32_MAX)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "%" PRId64 " right-hand sides need ldb of at least %" PRId64
                    " and ldx of at least %" PRId64 ", both below 2^31; they are %" PRId64 " and %" PRId64,
                    count, least_ldb, least_ldx, ldb, ldx);
    if (count == 0)
        return krylsq_solver_setup(solver);
    return solve_request(solver, &(request){count, strided_in(layout, (scalar *)b, ldb),
                                            strided_in(layout, x, ldx), true, NULL, NULL});
}
