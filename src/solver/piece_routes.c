#include "solver/piece_routes.h"

#include <stdlib.h>

#include "dense/dense.h"
#include "factor/forecast.h"
#include "solver/intake.h"
#include "solver/job.h"
#include "stream/accumulator.h"
#include "stream/perturbation.h"
#include "stream/sums.h"

/* Each column takes its own passes, so for more than these the triangle alone is far cheaper. */
enum { MOST_REFINED_COLUMNS = 8 };
/* Within 2^± the first, no Gram matrix or sketch overflows. Within the second, nor do the low parts of a
 * pass.
 */
enum { MOST_EXPONENT_FOR_SUMS = 100, MOST_EXPONENT_FOR_PASSES = 700 };

static bool allows_passes(const piece_job *j)
{
    return j->p->has_source && j->found.X.columns <= MOST_REFINED_COLUMNS && j->p->rows > 0 &&
           j->found.X.rows > 0 && abs(j->p->exponent) <= MOST_EXPONENT_FOR_PASSES;
}

/* Any other setting is for the triangle's solver, which refuses it if it would be ignored. */
static bool is_refinable(const piece_job *j)
{
    const krylsq_solver *solver = j->p->solver;
    const option_set known = ONLY(OPT_METHOD) | ONLY(OPT_TOL) | ONLY(OPT_STOP) | ONLY(OPT_MAX_ITER) |
                             ONLY(OPT_DAMP) | ONLY(OPT_RANK_TOL) | ONLY(OPT_RULE) | ONLY(OPT_THREADS) |
                             ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT) | ONLY(OPT_EXPECT_VALUES);
    const int features = solver_features(solver);
    return allows_passes(j) && !(solver->options.given & ~known) && !is_constrained(features) &&
           !(features & (HAS_RULE | HAS_NAMED_METHOD | HAS_OTHER_METHOD)) &&
           ldexp(damp_of(j->p), j->p->exponent) <= ldexp(1, MOST_EXPONENT_FOR_SUMS);
}

static bool suits_sums(const piece_job *j)
{
    return is_refinable(j) && j->p->own.A && abs(j->p->exponent) <= MOST_EXPONENT_FOR_SUMS &&
           j->p->rows >= (double)j->found.X.rows;
}

/* Rows that are ill-conditioned on each process by itself seldom make a whole that is not. */
static bool suits_gram(piece_job *j)
{
    /* Beyond this, the rounding of the Gram matrix comes near its least eigenvalue. */
    const double most_condition = 1e6;
    piecewise *p = j->p;
    if (!suits_sums(j))
        return false;
    linop *A = p->own.A;
    forecast expected = {1, 0, false};
    const bool has_forecast = !A->is_sparse && rows_of(A) >= 2 * columns_of(A) && is_worth_forecast(A) &&
                              make_forecast(A, EPS, option_seed(&p->solver->options), &expected) == KRYLSQ_OK;
    double votes[2] = {has_forecast, has_forecast && expected.condition > most_condition};
    team_sum(&p->team, votes, 2);
    return votes[0] == 0 || votes[1] < votes[0];
}

/* The process with the most rows decides the time, so each weighs the two for its own. */
static bool suits_sketch(piece_job *j)
{
    /* A solve takes about so many passes, and an entry in one costs as much as so many flops of a QR. */
    const double passes_a_column = 30, dense_flops = 16, sparse_flops = 64;
    piecewise *p = j->p;
    if (!suits_sums(j))
        return false;
    linop *A = p->own.A;
    const double m = (double)rows_of(A), n = (double)columns_of(A),
                 height = fmin(m, (double)sketch_height(A)),
                 passes = passes_a_column * (double)max64(1, j->found.X.columns) * (double)A->entries;
    double sums[2] = {2 * (m - height) * n * n - (A->is_sparse ? sparse_flops : dense_flops) * passes -
                          4 * dense_flops * m * n,
                      scalar_bytes((int64_t)height, columns_of(A)) >
                          option_memory_limit(&p->solver->options) / 2};
    team_sum(&p->team, sums, 2);
    return sums[0] > 0 && sums[1] == 0;
}

static bool suits_qr(piece_job *j)
{
    return is_refinable(j);
}

static bool always(piece_job *j)
{
    (void)j;
    return true;
}

static int refine_columns(void *job)
{
    piece_job *j = job;
    piecewise *p = j->p;
    krylsq_report *report = &p->solver->report;
    const block X = j->found.X;
    int worst = KRYLSQ_OK;
    report->backward_error = report->error_estimate = 0;
    for (int64_t c = 0; c < X.columns; c++) {
        meter steps = {.team = &p->passes.alone,
                       .limit = option_step_limit(&p->solver->options, X.rows, X.rows)};
        refined own = {0};
        const int status =
            refine_in_passes(&p->held, j->found.first + c, j->size[c], &steps, column_of(X, c), &own);
        report->iterations += steps.steps;
        if (status < 0 || status == DECLINED)
            return status;
        worst = worst == KRYLSQ_OK ? status : worst;
        j->found.residual[c] = own.residual;
        j->normal[c] = isnan(own.residual) ? NAN : own.normal;
        report->backward_error = fmax(report->backward_error, own.backward);
        report->error_estimate = fmax(report->error_estimate, beside_exact_solution(own.error));
    }
    report->rank = p->held.F->rank;
    report->condition = p->held.condition;
    return worst;
}

static held_factor *start_factor(piecewise *p, double cut)
{
    const options *set = &p->solver->options;
    p->held.rows = &p->passes;
    p->held.cut = option_real(set, OPT_RANK_TOL, cut);
    p->held.cut_is_given = option_given(set, OPT_RANK_TOL);
    p->held.seed = option_seed(set);
    return &p->held;
}

/* An empty column takes its entry of the guess, which is left to the triangle. */
static int refine_if_regular(piece_job *j)
{
    return j->p->solver->guess.values && j->p->held.F->rank < j->found.X.rows
               ? DECLINE("it has empty columns, and there is a guess")
               : refine_columns(j);
}

static int lead_gram(void *job)
{
    piece_job *j = job;
    TRY(hold_gram(start_factor(j->p, cut_for_rows(j->p->rows, j->gram.columns)), j->gram));
    return refine_if_regular(j);
}

static int run_gram(piece_job *j)
{
    TRY(sum_gram(&j->p->work, &j->p->team, &j->p->own, &j->gram));
    return lead_passes(&j->p->passes, lead_gram, j);
}

static int lead_sketch(void *job)
{
    piece_job *j = job;
    TRY(hold_rows(start_factor(j->p, cut_for_rows(j->p->rows, j->sketch.R.columns)), j->sketch,
                  FACTOR_SKETCH));
    return refine_if_regular(j);
}

static int run_sketch(piece_job *j)
{
    piecewise *p = j->p;
    TRY(sum_sketch(&p->work, &p->team, &p->own, option_seed(&p->solver->options), &j->sketch));
    return lead_passes(&p->passes, lead_sketch, j);
}

int summarize_pieces(piecewise *p)
{
    if (p->has_summary)
        return KRYLSQ_OK;
    accumulator all = {.n = p->solver->A->info.columns, .columns = p->own.B.columns};
    triangle_fit_free(&p->fit);
    arena_free(&p->of_summary);
    int status = p->own.A ? accumulate(&all, &p->own, &p->team)
                          : summarize_stream(p->solver->stream, &p->of_summary, &p->summary);
    if (status == KRYLSQ_OK && p->own.A)
        status = summarize(&all, &p->of_summary, &p->team, &p->summary);
    accumulator_free(&all);
    p->has_summary = status == KRYLSQ_OK;
    return status;
}

static int reduce_pieces(piecewise *p)
{
    TRY(summarize_pieces(p));
    return team_agree(&p->team, reduce_for(&p->fit, p->solver, &p->summary));
}

/* Where rank is lost, the basic columns are refined, and their fit becomes the triangle's right-hand side. */
static int refine_basic(arena *scratch, piece_job *j)
{
    /* The rounding of a gradient in doubled precision, in units of eps² over σ², and what it may add to the
     * error that the triangle alone would leave. */
    const double gradient_rounding = 200, harmless = 1e3;
    piecewise *p = j->p;
    reduction *of = &p->fit.reduced;
    const int64_t n = of->M.columns;
    const bool is_whole = damp_of(p) > 0 || of->rank == n;
    if (!is_whole && (of->has_no_gap || !is_plain_fit(p->solver)))
        return DECLINE("its rank is cut, so there is no one fit to refine");
    const block M = take_block(scratch, of->rank, n);
    TRY(arena_status(scratch));
    zero_block(M);
    for (int64_t k = 0; k < (is_whole ? n : of->rank); k++)
        copy_scalars(of->rank, column_of(of->M, k), column_of(M, of->order[k]));
    const double cut = damp_of(p) > 0 ? cut_for_rows(p->rows, n) : 0;
    TRY(hold_rows(start_factor(p, cut), (augmented){M, of->C, of->outside}, FACTOR_GRAM));
    if (gradient_rounding * EPS / square(p->held.F->sigma_min) > fmax(harmless, 1 / of->sigma_min) &&
        (of->count > 1 || damp_of(p) > 0))
        return DECLINE("the rounding of heavy rows would hide the light ones");
    TRY(refine_columns(j));
    if (is_whole)
        return KRYLSQ_OK;
    for (int64_t c = 0; c < j->found.X.columns; c++)
        adopt_fit(of, j->found.first + c, column_of(j->found.X, c));
    return DECLINE("it has refined the fit, and leaves the shortest x to the triangle");
}

static int lead_qr(void *job)
{
    arena scratch = {0};
    return arena_finish(&scratch, refine_basic(&scratch, job));
}

static int run_qr(piece_job *j)
{
    TRY(reduce_pieces(j->p));
    return lead_passes(&j->p->passes, lead_qr, j);
}

static int run_triangle(piece_job *j)
{
    piecewise *p = j->p;
    krylsq_solver *solver = p->solver;
    if (j->found.X.columns == 0)
        return KRYLSQ_OK;
    TRY(reduce_pieces(p));
    int status = open_inner_solver(&p->fit, solver, p->has_sigma);
    status = status == KRYLSQ_OK ? solve_on_triangle(&p->fit, &j->found) : status;
    if (status >= 0) {
        const int64_t steps = solver->report.iterations;
        solver->inner = p->fit.inner;
        solver->report = solver->inner->report;
        solver->report.iterations += steps;
    }
    for (int64_t c = 0; c < j->found.X.columns; c++)
        j->normal[c] = NAN;
    return share_status(&p->team, status);
}

static const struct {
    const char *name, *method, *precond;
    bool (*applies)(piece_job *j);
    int (*run)(piece_job *j);
} table[] = {{"gram", "seminormal", "cholesky", suits_gram, run_gram},
             {"sketch", "cgls", "sketch", suits_sketch, run_sketch},
             {"qr", "seminormal", "qr", suits_qr, run_qr},
             {"triangle", NULL, NULL, always, run_triangle}};

/* A test can ask for the sketch of rows that are too few for it to pay. */
static bool is_eligible(piece_job *j, int k)
{
    const char *only = j->p->solver->only_route;
    return only && table[k].method ? strcmp(only, table[k].name) == 0 && suits_sums(j) : table[k].applies(j);
}

/* On the rows themselves. The triangle must have told the truth, and a refined x must meet the caller's
 * tolerance, by either measure unless `stop` names one. */
static int lead_measures(void *job)
{
    enum { MARGIN = 16 };
    piece_job *j = job;
    piecewise *p = j->p;
    const options *set = &p->solver->options;
    const int64_t stop = option_integer(set, OPT_STOP, -1);
    const double tol = option_real(set, OPT_TOL, 0);
    int status = j->status;
    for (int64_t c = 0; c < j->found.X.columns; c++) {
        const int64_t column = j->found.first + c;
        const double promised = j->found.residual[c];
        refined own = {.residual = promised, .normal = j->normal[c]}, of_zero;
        if (isnan(own.normal))
            measure_in_pass(&p->passes, column, j->size[c], column_of(j->found.X, c), j->spare, &own);
        j->found.residual[c] = own.residual;
        j->normal[c] = own.normal;
        if (status != KRYLSQ_OK)
            continue;
        if (!j->is_refined && !judge_accepts(own.residual, promised + MARGIN * j->found.doubt[c] +
                                                               NEGLIGIBLE_MISFIT * j->size[c]))
            status =
                FAIL(KRYLSQ_INACCURATE, "the rows give a residual of %.3e, and their triangle one of %.3e",
                     own.residual, promised);
        const double damped = hypot(own.residual, damp_of(p) * length_of_column(j->found.X, c));
        if (!j->is_refined || !option_given(set, OPT_TOL) ||
            (stop != STOP_NORMAL && judge_accepts(damped, tol * j->size[c])))
            continue;
        if (stop != STOP_RESIDUAL)
            measure_in_pass(&p->passes, column, j->size[c], NULL, j->spare, &of_zero);
        if (stop == STOP_RESIDUAL || !judge_accepts(own.normal, tol * of_zero.normal))
            status = FAIL(KRYLSQ_INACCURATE,
                          "x is as accurate as rounding allows, and does not meet tol %.2e", tol);
    }
    return status;
}

static int measure_on_rows(piece_job *j)
{
    piecewise *p = j->p;
    krylsq_report *report = &p->solver->report;
    const double before = report->residual_norm;
    const int status = lead_passes(&p->passes, lead_measures, j);
    const bool has_gradient =
        !is_constrained(solver_features(p->solver)) && strcmp(report->rule, "none") == 0;
    double normal = report->residual_norm = report->solution_norm = 0;
    for (int64_t c = 0; c < j->found.X.columns && p->team.rank == 0; c++) {
        report->residual_norm = hypot(report->residual_norm, j->found.residual[c]);
        report->solution_norm = hypot(report->solution_norm, length_of_column(j->found.X, c));
        normal = hypot(normal, j->normal[c]);
    }
    report->normal_residual_norm = has_gradient ? normal : report->normal_residual_norm;
    report->residual_sd *= before > 0 ? report->residual_norm / before : 1;
    if (j->is_refined && damp_of(p) == 0)
        report_freedom(p->solver, p->rows - (double)report->rank);
    return status;
}

int run_piece_routes(piece_job *j)
{
    piecewise *p = j->p;
    krylsq_solver *solver = p->solver;
    const bool may_refine = is_refinable(j);
    p->passes.exponent = p->exponent;
    p->passes.damp = ldexp(damp_of(p), p->exponent);
    for (int k = p->first_route; k < COUNT_OF(table); k++) {
        const bool has_factor = p->has_factor && k == p->first_route && may_refine;
        if (!has_factor && !is_eligible(j, k))
            continue;
        const double start = wall_seconds();
        int status = has_factor ? lead_passes(&p->passes, refine_columns, j) : DECLINED;
        /* A kept factor has not seen this B, so starts from 0. One that is made with B starts far closer. */
        if (!has_factor || (status == DECLINED && p->own.A && table[k].run != run_gram))
            status = table[k].run(j);
        p->held.first.C.columns = p->own.A ? 0 : p->held.first.C.columns; /* the next solve has another B */
        j->is_refined = table[k].method != NULL;
        if (j->is_refined && status >= 0) {
            p->has_factor = status != DECLINED;
            /* The last factor is also the one for lost rank, and so is made again for each B. */
            p->first_route = p->has_factor || table[k].run == run_qr ? k : k + 1;
            solver->report.method = table[k].method;
            solver->report.precond = table[k].precond;
        }
        j->status = status;
        if (status >= 0 && status != DECLINED && j->found.X.columns > 0 && allows_passes(j))
            status = measure_on_rows(j);
        trail_note(&solver->trail, table[k].name,
                   j->found.X.columns == 0 && status == KRYLSQ_OK ? PREPARED : status,
                   wall_seconds() - start);
        if (status != DECLINED)
            return status;
    }
    return FAIL(KRYLSQ_ERROR_NUMERICAL, "no route gave an answer");
}
