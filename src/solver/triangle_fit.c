#include "solver/triangle_fit.h"

#include "auto/rival.h"
#include "dense/dense.h"
#include "solver/job.h"
#include "stream/evening.h"
#include "stream/perturbation.h"

bool is_plain_fit(const krylsq_solver *solver)
{
    const int others = IS_DAMPED | HAS_RULE | HAS_NAMED_METHOD | HAS_OTHER_METHOD,
              features = solver_features(solver);
    return !(features & others) && !is_constrained(features) && !option_given(&solver->options, OPT_RANK_TOL);
}

double cut_for_rows(double rows, int64_t n)
{
    return EPS * fmax(fmin(rows, INT32_MAX), (double)n);
}

void triangle_fit_free(triangle_fit *f)
{
    krylsq_solver_free(f->inner);
    krylsq_matrix_free(f->M);
    arena_free(&f->pool);
    *f = (triangle_fit){0};
}

/* Damping and constraints can give a small singular value a say, so with those only rounding is dropped. */
int reduce_for(triangle_fit *f, const krylsq_solver *solver, const summary *rows)
{
    const double cut = is_plain_fit(solver) ? cut_for_rows(rows->rows, rows->n) : 0;
    if (f->rows && f->cut == cut)
        return KRYLSQ_OK;
    triangle_fit_free(f);
    TRY(reduce_summary(&f->pool, rows, cut, &f->reduced));
    f->rows = rows;
    f->cut = cut;
    return KRYLSQ_OK;
}

/* to = G from, above rows of zeros. */
static void place_rows(const triangle_fit *f, block from, block to)
{
    zero_block(to);
    if (f->G.at)
        gemm(1, f->G, false, from, false, 0, some_rows(to, 0, from.rows));
    else
        copy_block(from, false, some_rows(to, 0, from.rows));
}

/* It is never square, or it would pass for a linear system. The default cut-off of a face grows with its
 * rows, so with constraints there are enough for that to lie above the rounding. */
static int open_matrix(triangle_fit *f, bool has_constraints)
{
    const reduction *of = &f->reduced;
    const int64_t n = of->M.columns;
    int64_t m = of->rank + 1;
    if (has_constraints && of->rank < of->nonempty) {
        clear_rounding(of);
        TRY(find_evening(&f->pool, f->rows, of, &f->G));
        m = max64(m, (int64_t)(of->noise / EPS));
    }
    m += m == n;
    const block M = take_block(&f->pool, m, n);
    TRY(arena_status(&f->pool));
    for (int64_t j = 0; j < n; j++)
        place_rows(f, some_columns(of->M, j, 1), some_columns(M, of->order[j], 1));
    return PUBLIC(krylsq_matrix_dense)(&f->M, KRYLSQ_COLUMN_MAJOR, m, n, M.at, M.stride);
}

static kept_vectors borrowed(kept_vectors kept)
{
    kept.pool = (arena){0};
    return kept;
}

int open_inner_solver(triangle_fit *f, const krylsq_solver *solver, bool has_sigma)
{
    const problem *p = &solver->problem;
    TRY(f->M ? KRYLSQ_OK : open_matrix(f, is_constrained(solver_features(solver))));
    TRY(f->inner ? KRYLSQ_OK : krylsq_solver_new(&f->inner, f->M));
    krylsq_solver *inner = f->inner;
    inner->options = solver->options;
    memcpy(inner->preconditioner, solver->preconditioner, sizeof inner->preconditioner);
    inner->mapping = solver->mapping;
    inner->monitor = solver->monitor;
    inner->monitor_context = solver->monitor_context;
    inner->guess = borrowed(solver->guess);
    inner->augmentation = borrowed(solver->augmentation);
    inner->null_noise = fmax(f->reduced.noise / 4, f->reduced.left_out) / f->reduced.sigma_min;
    /* The rows that the reduction stands for count in the degrees of freedom, as absent ones do not. */
    inner->problem = (problem){.absent_rows = f->M->info.rows - (int64_t)f->rows->rows,
                               .has_sigma = has_sigma,
                               .bounds = borrowed(p->bounds),
                               .equal_rhs = borrowed(p->equal_rhs),
                               .inequal_rhs = borrowed(p->inequal_rhs),
                               .damped = borrowed(p->damped),
                               .equal = p->equal,
                               .inequal = p->inequal,
                               .penalty = p->penalty,
                               .version = p->version};
    return KRYLSQ_OK;
}

typedef struct solving {
    triangle_fit *f;
    const columns_found *out;
    block C, moved; /* with a row for each of the rank */
    block B, X, turns;
    scalar *spare, *basic;
    double *errors; /* of each column of x */
} solving;

static int solve_for(const solving *s, block C, block X, double *residuals)
{
    const reduction *of = &s->f->reduced;
    place_rows(s->f, C, s->B);
    for (int64_t c = 0; c < C.columns; c++)
        *entry(s->B, of->rank, c) = of->outside[s->out->first + c];
    return solve_request(
        s->f->inner,
        &(request){C.columns, {s->B.at, 1, s->B.stride}, {X.at, 1, X.stride}, true, .residuals = residuals});
}

static perturbation perturbation_of(const solving *s, int64_t c, int64_t rank)
{
    const krylsq_solver *inner = s->f->inner;
    const reduction *of = &s->f->reduced;
    return (perturbation){of, s->out->first + c, column_of(s->out->X, c), !is_plain_fit(inner),
                          !is_constrained(solver_features(inner)) && min64(rank, of->rank) < of->nonempty};
}

static int64_t count_free(const krylsq_solver *inner, const scalar *x)
{
    const double *bounds = inner->problem.bounds.values;
    const int64_t n = inner->A->info.columns;
    int64_t count = 0;
    for (int64_t j = 0; j < n; j++)
        count += !bounds || (real_part(x[j]) > bounds[j] && real_part(x[j]) < bounds[n + j]);
    return count;
}

/* The errors that lie outside the rows of M: along what damping or constraints alone decide, and among the
 * many minimisers of a constrained fit. */
static double error_outside(const solving *s, int64_t c, const krylsq_report *report)
{
    const krylsq_solver *inner = s->f->inner;
    const reduction *of = &s->f->reduced;
    const int features = solver_features(inner);
    perturbation p = perturbation_of(s, c, report->rank);
    double error = 0;
    if (of->rank == of->nonempty || !(is_constrained(features) || (features & IS_DAMPED)))
        return 0;
    if (report->rank > of->rank || is_constrained(features)) {
        const double damp = inner->problem.penalty ? 0 : option_real(&inner->options, OPT_DAMP, 0),
                     sigma_min = fmax(s->f->M->largest, damp) / fmax(1, report->condition);
        error = gradient_outside(&p, sigma_min, s->spare) / sigma_min;
    }
    if (is_constrained(features) && !(features & IS_DAMPED) && report->rank < count_free(inner, p.x)) {
        p.turns = true;
        perturb(&p, 0, column_of(s->moved, c), column_of(s->turns, c), s->spare);
        error += length_of_column(s->turns, c);
    }
    return error;
}

static int sample_errors(const solving *s, const krylsq_report *report)
{
    const block X = s->out->X;
    for (int q = 0; q < SAMPLES; q++) {
        copy_block(s->C, false, s->moved);
        for (int64_t c = 0; c < X.columns; c++) {
            const perturbation p = perturbation_of(s, c, report->rank);
            perturb(&p, q, column_of(s->moved, c), column_of(s->turns, c), s->spare);
        }
        const int status = solve_for(s, s->moved, s->X, NULL);
        if (status == KRYLSQ_ERROR_MEMORY)
            return status;
        add_block(-1, X, s->X);
        add_block(-1, s->turns, s->X);
        for (int64_t c = 0; c < X.columns; c++) /* a change that overflows has left no digit */
            s->errors[c] = fmax(s->errors[c], status < 0 ? INFINITY : length_of_column(s->X, c));
    }
    for (int64_t c = 0; c < X.columns; c++)
        s->errors[c] += error_outside(s, c, report);
    return KRYLSQ_OK;
}

static bool is_within(double doubt, double allowed)
{
    return doubt == 0 || judge(&(evidence){.loss = doubt / allowed}) == ACCEPTED;
}

/* In uneven units an x with no sure digit can fit by the rounding of long columns. In a plain fit the basic
 * solution then takes its place. No x may be in doubt by more than the terms of a known point: b, and what
 * the constraints force. */
static int guard_fit(const solving *s, int64_t c, double *estimate)
{
    /* Without a gap any x has such a doubt, and this share of the residual hardly changes the fit. */
    const double most_growth = 16, share_of_residual = 0.1;
    const reduction *of = &s->f->reduced;
    const engine *e = s->f->inner->engine;
    scalar *x = column_of(s->out->X, c);
    const bool is_plain = is_plain_fit(s->f->inner);
    if (!(*estimate > UNTRUSTED))
        return KRYLSQ_OK;
    basic_solution(of, s->out->first + c, s->basic, s->spare);
    const double of_basic = doubt_of_residual(of, s->basic), residual = s->out->residual[c],
                 known = length_of_column(s->B, c) +
                         (e && e->constrained ? implied_size(e) * s->f->M->largest : 0),
                 allowed = is_plain ? NEGLIGIBLE_MISFIT * known +
                                          (of->has_no_gap ? share_of_residual * residual : 0)
                                    : FIVE_DIGITS * known + residual;
    if (is_within(s->out->doubt[c], fmin(allowed + most_growth * of_basic, known + residual)))
        return KRYLSQ_OK;
    if (!is_plain || !is_within(of_basic, known))
        return FAIL(KRYLSQ_INACCURATE,
                    "x has no sure digit, and its fit may rest on the rounding of the rows");
    copy_scalars(of->M.columns, s->basic, x);
    s->out->doubt[c] = of_basic;
    *estimate = fmax(*estimate, 1);
    return KRYLSQ_OK;
}

/* With all that the reduction has dropped. */
static double residual_on_summary(const summary *rows, int64_t column, const scalar *x, scalar *r,
                                  scalar *scaled)
{
    double sum = rows->outside[column];
    for (const class_of_rows *c = rows->classes; c < rows->classes + rows->count; c++) {
        shift_scalars(rows->n, x, c->level, scaled);
        copy_scalars(rows->n, column_of(c->T.C, column), r);
        add_product_with(c->T.R, false, -1, scaled, r);
        sum = hypot(sum, hypot(length_of_column(as_column(r, rows->n), 0), c->T.outside[column]));
    }
    return sum;
}

/* The samples follow each class's rounding into the rows of M, but not into what those leave open. Where that
 * meets rows of very different size or constraints, only the bound in norm holds. */
static double error_in_norm(const solving *s, const krylsq_report *report)
{
    const reduction *of = &s->f->reduced;
    const int risks =
        (of->count > 1) + (of->rank < of->nonempty) + is_constrained(solver_features(s->f->inner));
    return risks > 1 && report->rank > 0 ? fmin(1, EPS * report->condition) : 0;
}

static int conclude(const solving *s, krylsq_report *report)
{
    const reduction *of = &s->f->reduced;
    const columns_found *out = s->out;
    const double before = report->residual_norm, own_estimate = report->error_estimate;
    const bool has_no_gap = of->has_no_gap && is_plain_fit(s->f->inner);
    report->residual_norm = report->solution_norm = 0;
    for (int64_t c = 0; c < out->X.columns; c++) {
        const double length = length_of_column(out->X, c);
        double estimate = beside_exact_solution(s->errors[c] == 0 ? 0
                                                : length > 0      ? fmin(s->errors[c] / length, 1 / EPS)
                                                                  : 1) +
                          own_estimate;
        const int status = guard_fit(s, c, &estimate);
        report->status = report->status == KRYLSQ_OK ? status : report->status;
        if (has_no_gap)
            out->residual[c] =
                residual_on_summary(s->f->rows, out->first + c, column_of(out->X, c), s->spare, s->basic);
        report->error_estimate = fmax(report->error_estimate, estimate);
        report->residual_norm = hypot(report->residual_norm, out->residual[c]);
        report->solution_norm = hypot(report->solution_norm, length_of_column(out->X, c));
    }
    report->residual_sd *= before > 0 ? report->residual_norm / before : 1;
    report->error_estimate = fmax(report->error_estimate, error_in_norm(s, report));
    report->no_gap |= has_no_gap;
    report->backward_error += of->left_out;
    return report->status;
}

static int solve_and_estimate(arena *work, triangle_fit *f, const columns_found *out)
{
    const reduction *of = &f->reduced;
    krylsq_solver *inner = f->inner;
    const int64_t m = f->M->info.rows, n = out->X.rows, count = out->X.columns;
    const solving s = {f,
                       out,
                       some_columns(of->C, out->first, count),
                       take_block(work, of->rank, count),
                       take_block(work, m, count),
                       take_block(work, n, count),
                       take_block(work, n, count),
                       TAKE(work, scalar, n),
                       TAKE(work, scalar, n),
                       ZEROS(work, double, count)};
    TRY(arena_status(work));
    const int status = solve_for(&s, s.C, out->X, out->residual);
    for (int64_t c = 0; c < count && status >= 0; c++)
        out->doubt[c] = doubt_of_residual(of, column_of(out->X, c));
    if (status != KRYLSQ_OK || isnan(inner->report.error_estimate))
        return status;
    krylsq_report report = inner->report;
    inner->monitor = NULL;
    TRY(sample_errors(&s, &report));
    /* The multipliers are those of the last solve, which must be the true one. */
    const int again = is_constrained(solver_features(inner)) ? solve_for(&s, s.C, s.X, NULL) : KRYLSQ_OK;
    if (again < 0)
        return again;
    inner->report = report;
    return conclude(&s, &inner->report);
}

int solve_on_triangle(triangle_fit *f, const columns_found *out)
{
    arena work = {0};
    return arena_finish(&work, solve_and_estimate(&work, f, out));
}
