/* The methods on a decomposition, and the two that penalise x. */
#include "krylov/refine.h"
#include "regularize/iterative.h"
#include "solver/engine.h"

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
        return ladder_setup(e);
    TRY(decompose(&e->setup, A, request_from_options(e->options, e->plan.method, A, e->exponent), &e->F));
    return publish_diagonal(e);
}

static int solve_by_hybrid(engine *e)
{
    run *run = &e->run;
    run->A = e->original;
    run->tol = option_real(e->options, OPT_TOL, e->plan.rule == RULE_NONE ? 1e-8 : HYBRID_TOLERANCE);
    e->solver->report.method = methods[METHOD_HYBRID].name;
    TRY(solve_hybrid(run, engine_rule(e), option_seed(e->options), &e->solver->path, &e->chosen));
    return e->chosen.status;
}

/* x = guess + the solution for b - A guess. */
static int solve_by_decomposition(engine *e)
{
    linop *A = e->plan.method == METHOD_TIKHONOV ? e->original : e->damped;
    const scalar *b = e->b;
    if (e->run.has_guess) {
        scalar *r = take_vector(&e->work, &A->range), *r_low = take_vector(&e->work, &A->range);
        TRY(arena_status(&e->work));
        accurate_residual(A, e->b, e->guess, e->s, r, r_low);
        b = r;
    }
    if (e->plan.method == METHOD_TIKHONOV)
        TRY(solve_tikhonov(&e->work, &e->tikhonov, b, engine_rule(e), &e->solver->path, &e->chosen,
                           e->run.x));
    else
        TRY(solve_truncated(&e->work, &e->F, b, engine_rule(e), &e->solver->path, &e->chosen, e->run.x));
    if (e->run.has_guess)
        axpy(&A->domain, 1, e->guess, e->run.x);
    e->solver->report.rank = e->plan.method == METHOD_TIKHONOV ? e->F.rank : (int64_t)e->chosen.parameter;
    return e->chosen.status;
}

/* The recomputed residual must bear out what the small problem promised. */
static int confirm(engine *e)
{
    const cutoff cut = request_from_options(e->options, METHOD_QR2, e->damped, e->exponent).how.cut;
    const double longer = sqrt((double)max64(rows_of(e->damped), columns_of(e->damped)));
    const double size = hypot(e->F.norm, e->damp),
                 left_out =
                     e->has_decomposition ? longer * (cut.pivot >= 0 ? cut.pivot : cut.relative * size) : 0;
    if (e->plan.rule == RULE_DISCREPANCY) {
        engine_measure(e);
        if (e->norms.residual <= 1.001 * engine_rule(e).noise + 4 * EPS * (1 + size * e->norms.solution))
            return KRYLSQ_OK;
        return FAIL(KRYLSQ_NOISE_UNREACHED, "the recomputed residual is larger than the given noise");
    }
    const bool is_least_squares = e->plan.rule == RULE_NONE && e->has_decomposition && e->tikhonov.order == 0;
    if (!is_least_squares || e->F.rank == 0 || engine_confirms(e, size, left_out))
        return KRYLSQ_OK;
    return FAIL(KRYLSQ_INACCURATE,
                "the recomputed residual does not confirm the solution; use method svd or auto");
}

int direct_solve(engine *e)
{
    if (e->ladder)
        return ladder_solve(e);
    if (e->damp > 0) { /* the solution is unique, and the penalty is on x itself */
        e->guess = NULL;
        engine_restart(e);
    }
    e->chosen.parameter = e->damp;
    TRY(e->has_decomposition ? solve_by_decomposition(e) : solve_by_hybrid(e));
    return confirm(e);
}
