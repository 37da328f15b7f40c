/* The methods on a decomposition, and the two that penalise x. */
#include "constrain/system.h"
#include "dense/block.h"
#include "factor/orthogonal.h"
#include "refine/hidden.h"
#include "regularize/iterative.h"
#include "solver/job.h"

/* Where we chose `tikhonov` and the rank passes this, `hybrid` is far cheaper than the SVD of the core. */
enum { MOST_RANK_FOR_SVD = 512 };

static int publish_diagonal(engine *e)
{
    for (int64_t j = 0; j < e->F.rank; j++)
        if (!series_append(&e->solver->diagonal, ldexp(e->F.D[j], -e->exponent)))
            return OUT_OF_MEMORY();
    e->has_decomposition = true;
    return KRYLSQ_OK;
}

static int tikhonov_factor(engine *e)
{
    linop *A = e->original;
    const int64_t order = option_integer(e->options, OPT_PENALTY, 0);
    const bool may_iterate = e->plan.was_auto && !(e->options->given & methods[METHOD_TIKHONOV].options &
                                                   ~methods[METHOD_HYBRID].options);
    decomposition_request request = request_from_options(e->options, METHOD_QR2, A, e->exponent);
    request.singular_values = true;
    if (may_iterate && min64(rows_of(A), columns_of(A)) > 2 * (int64_t)MOST_RANK_FOR_SVD)
        request.how.most = MOST_RANK_FOR_SVD;
    arena_slot *mark = e->setup.mark;
    const int status = decompose(&e->setup, A, request, &e->F);
    if (may_iterate && (status == KRYLSQ_ERROR_MEMORY || (status == KRYLSQ_OK && e->F.rank < 0))) {
        arena_release(&e->setup, mark);
        return KRYLSQ_OK;
    }
    TRY(status);
    if (e->damp == 0 && order == 0)
        TRY(decomposition_factor(&e->setup, A, &e->F, &e->factor));
    TRY(tikhonov_setup(&e->setup, &e->team, &e->F, order, &e->tikhonov));
    return publish_diagonal(e);
}

int direct_setup(engine *e)
{
    linop *A = e->damped;
    if (e->plan.method == METHOD_HYBRID)
        return KRYLSQ_OK;
    if (e->plan.method == METHOD_TIKHONOV)
        return tikhonov_factor(e);
    const bool asks_for_pivots =
        option_given(e->options, OPT_PIVOT) || option_given(e->options, OPT_PIVOT_TOL);
    if (e->plan.method == METHOD_QR && A->is_sparse && !asks_for_pivots)
        return automatic_setup(e);
    TRY(decompose(&e->setup, A, request_from_options(e->options, e->plan.method, A, e->exponent), &e->F));
    TRY(decomposition_factor(&e->setup, A, &e->F, &e->factor));
    return publish_diagonal(e);
}

static int solve_by_hybrid(job *j)
{
    engine *e = j->e;
    run own = job_run(j);
    own.A = e->original;
    own.tol = option_real(e->options, OPT_TOL,
                          e->plan.rule == RULE_NONE ? default_tol(e->original) : HYBRID_TOLERANCE);
    e->solver->report.method = methods[METHOD_HYBRID].name;
    TRY(solve_hybrid(&own, job_rule(j), option_seed(e->options), &e->solver->path, &j->chosen,
                     e->solver->leading));
    return j->chosen.status;
}

/* x = guess + the solution for b - A guess. */
static int solve_by_decomposition(job *j)
{
    engine *e = j->e;
    linop *A = e->plan.method == METHOD_TIKHONOV ? e->original : e->damped;
    const scalar *b = j->B.at;
    if (j->guess) {
        scalar *r = take_vector(&e->work, &A->range), *r_low = take_vector(&e->work, &A->range);
        TRY(arena_status(&e->work));
        accurate_residual(A, b, j->guess, r, r_low);
        b = r;
    }
    if (e->plan.method == METHOD_TIKHONOV)
        TRY(solve_tikhonov(&e->work, &e->tikhonov, b, job_rule(j), &e->solver->path, &j->chosen, j->X.at));
    else
        TRY(solve_truncated(&e->work, &e->F, b, job_rule(j), &e->solver->path, &j->chosen, j->X.at));
    if (j->guess)
        axpy(&A->domain, 1, j->guess, j->X.at);
    e->solver->report.rank = e->plan.method == METHOD_TIKHONOV ? e->F.rank : (int64_t)j->chosen.parameter;
    return j->chosen.status;
}

static int confirm_discrepancy(job *j)
{
    const engine *e = j->e;
    TRY(job_measure(j));
    const double rounding = 4 * EPS * (1 + hypot(e->F.norm, e->damp) * norm(&e->original->domain, j->X.at));
    return judge_accepts(j->norms.residual[0], 1.001 * job_rule(j).noise + rounding)
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_NOISE_UNREACHED, "the recomputed residual is larger than the given noise");
}

/* Tikhonov's solution is the least-squares one of [A; damp I], whose least singular value is at least damp.
 */
static int certify_damped(job *j, certificate *c)
{
    enum { MOST_STEPS = 200 };
    engine *e = j->e;
    krylsq_report *report = &e->solver->report;
    const double size = hypot(e->F.largest, e->damp),
                 sigma_min = hypot(e->F.rank == columns_of(e->original) ? e->F.sigma_min : 0, e->damp);
    const product_check check = {e->damped,
                                 {0},
                                 size,
                                 sigma_min,
                                 rounding_level(e->damped) * (1 + sqrt((double)e->F.rank)) +
                                     e->F.left_out * sqrt((double)rows_of(e->damped)) / size,
                                 MOST_STEPS};
    const int status = certify_by_products(&check, &e->work, j->B.at, j->X.at, c);
    const double length = norm(&e->original->domain, j->X.at);
    c->noise = fmax(c->backward, EPS) * size * (length + c->residual / sigma_min);
    report->backward_error = c->backward;
    report->condition = size / sigma_min;
    report->error_estimate = error_estimate(c, 1 / sigma_min, length);
    return status;
}

/* The same for [A; damp L], whose least singular value is not at hand. */
static int certify_penalised(job *j, certificate *c)
{
    enum { MOST_STEPS = 2000 };
    engine *e = j->e;
    linop *A = e->original, *S = NULL;
    csr L;
    TRY(difference_rows(&e->work, columns_of(A), e->tikhonov.order, &L));
    scale_block(as_column(L.value, csr_entries(&L)), NULL, &e->damp);
    TRY(stack_products(&e->work, A, (selection){.count = columns_of(A)}, &L, &S));
    scalar *b = ZEROS(&e->work, scalar, rows_of(S));
    TRY(arena_status(&e->work));
    copy(&A->range, j->B.at, b);
    const double size = hypot(e->F.largest, ldexp(e->damp, (int)e->tikhonov.order)),
                 /* The standard form passes through the inverse of L. */
        growth = pow((double)columns_of(A), (double)e->tikhonov.order);
    const product_check check = {S,         {0}, size, 0, growth * (rounding_level(S) + e->F.left_out / size),
                                 MOST_STEPS};
    const int status = certify_by_products(&check, &e->work, b, j->X.at, c);
    e->solver->report.backward_error = c->backward;
    return status;
}

static int certify_truncated(job *j, certificate *c)
{
    engine *e = j->e;
    factor *F = e->factor;
    krylsq_report *report = &e->solver->report;
    const int status = certify(F, F->T, &e->work, j->B.at, j->X.at, rounding_level(F->T) + F->left_out, c);
    report->backward_error = c->backward + F->left_out;
    report->condition = e->F.largest / e->F.sigma_min;
    report->no_gap = is_cut_without_gap(F);
    c->noise = fmax(c->noise, noise_of_spaces(F, F->T, j->X, c->residual));
    report->error_estimate = error_estimate(c, 1 / e->F.sigma_min, norm(&F->T->domain, j->X.at));
    j->norms.known = c->has_norms && e->damp == 0;
    j->norms.residual[0] = c->residual;
    j->norms.normal[0] = c->normal;
    return status;
}

/* The tolerance of hybrid is for the gradient, which its recurrence only estimates. */
static int confirm_gradient(job *j)
{
    /* The estimate may be this much too low, and still have stopped at the right step. */
    const double slack = 1.1;
    engine *e = j->e;
    linop *A = e->original;
    scalar *first = take_vector(&e->work, &A->domain);
    TRY(team_agree(&e->team, arena_status(&e->work)));
    TRY(job_measure(j));
    apply_adjoint(A, j->B.at, first);
    const double tol = fmax(option_real(e->options, OPT_TOL, DEFAULT_TOL), rounding_level(A));
    return judge_accepts(j->norms.normal[0], slack * tol * norm(&A->domain, first))
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_INACCURATE, "the recomputed gradient does not meet tol %.2e", tol);
}

/* The recomputed residual must bear out what the small problem promised. */
static int confirm(job *j)
{
    const engine *e = j->e;
    certificate c = {0};
    if (e->plan.rule == RULE_DISCREPANCY)
        return confirm_discrepancy(j);
    if (e->plan.rule == RULE_NONE && !e->has_decomposition)
        return confirm_gradient(j);
    if (e->plan.rule != RULE_NONE || e->F.rank == 0)
        return KRYLSQ_OK;
    const int status = e->tikhonov.order > 0 ? certify_penalised(j, &c)
                       : e->factor           ? certify_truncated(j, &c)
                                             : certify_damped(j, &c);
    return status == KRYLSQ_INACCURATE ? FAIL(status, "%s; use method svd or auto", krylsq_last_error())
                                       : status;
}

int direct_solve(job *j)
{
    const engine *e = j->e;
    if (e->damp > 0) { /* the solution is unique, and the penalty is on x itself */
        j->guess = NULL;
        zero_block(j->X);
    }
    j->chosen.parameter = e->damp;
    TRY(e->has_decomposition ? solve_by_decomposition(j) : solve_by_hybrid(j));
    if (e->solver->leading && e->has_decomposition)
        TRY(project_on_singular_vectors(&j->e->work, &e->F, j->B.at, j->chosen.parameter,
                                        e->solver->leading));
    leading_fit *made = e->solver->leading;
    if (made) /* as the caller's b with the engine's weights gives it */
        shift_scalars(made->B.rows, made->c, -j->b_exponent[0] + e->weight_exponent, made->c);
    return confirm(j);
}
