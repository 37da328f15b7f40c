/* The named Krylov methods. A square method with damping runs on the damped normal equations. */
#include "regularize/iterative.h"
#include "solver/engine.h"
#include "sparse/sparse.h"
#include "sparse/structure.h"

/* Entries that differ from their mirrors by no more than this were meant to be equal. */
static const double ASYMMETRY = 1e-13;

int is_hermitian(linop *A, uint64_t seed, bool *hermitian)
{
    const csr *M = NULL;
    *hermitian = true;
    if (A->is_definite)
        return KRYLSQ_OK;
    arena scratch = {0};
    const space *s = &A->domain;
    const block v = take_block(&scratch, s->length, 4);
    if (team_agree(s->team, arena_status(&scratch)) != KRYLSQ_OK)
        return arena_finish(&scratch, s->team->agreed);
    randomize(s, seed, column_of(v, 0));
    randomize(s, seed + 1, column_of(v, 1));
    apply_block(A, false, some_columns(v, 0, 2), some_columns(v, 2, 2));
    const scalar one_way = dot(s, column_of(v, 1), column_of(v, 2)),
                 other_way = dot(s, column_of(v, 3), column_of(v, 0));
    *hermitian = magnitude(one_way - other_way) <= 100 * ASYMMETRY * norm(s, column_of(v, 2));
    arena_free(&scratch);
    /* The product would miss an asymmetry among entries far smaller than the largest. */
    if (!*hermitian || !A->is_sparse || A->entries > 1 << 20)
        return KRYLSQ_OK;
    TRY(compressed_rows(A, &M));
    return csr_mirrors(M, 1, true, sqrt(ASYMMETRY), hermitian);
}

static int check_symmetry(const engine *e)
{
    const method_row *method = &methods[e->plan.method];
    const precond_row *precond = &preconds[e->plan.precond];
    bool hermitian = true;
    if ((e->system->can & CAN_ENTRIES) &&
        ((method->traits & NEEDS_HERMITIAN) || (precond->traits & OF_HERMITIAN_ONLY)))
        TRY(is_hermitian(e->system, option_seed(e->options), &hermitian));
    if (hermitian)
        return KRYLSQ_OK;
    if (method->traits & NEEDS_HERMITIAN)
        return FAIL(
            KRYLSQ_ERROR_UNSUPPORTED,
            "method %s needs a Hermitian (symmetric) matrix, which A is not; use gmres, bicgstab or auto",
            method->name);
    return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                "precond %s needs a Hermitian (symmetric) matrix, which A is not; use ilu", precond->name);
}

static int wrap_callback(engine *e, const callback_pair *pair, const space *to, const space *from,
                         const char *role, precond **K)
{
    if (!pair->plain)
        return KRYLSQ_OK;
    if (pair->is_complex != IS_COMPLEX)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the %s callback is %s, and the problem is not", role,
                    pair->is_complex ? "complex" : "real");
    if (to == &e->system->range && e->system->range.dimension != e->original->range.dimension)
        return FAIL(KRYLSQ_ERROR_OPTION, "a left preconditioner cannot be combined with damp");
    *K = callback_precond(&e->setup, to, from, role, (apply_fn)pair->plain, (apply_fn)pair->adjoint,
                          pair->context);
    return team_agree(&e->team, arena_status(&e->setup));
}

static int build_precond(engine *e)
{
    const method_row *method = &methods[e->plan.method];
    precond_request request = {.pool = &e->setup,
                               .A = e->system,
                               .T = e->system != e->damped ? e->damped : NULL,
                               .options = e->options,
                               .definite = (method->traits & NEEDS_DEFINITE) != 0,
                               .memory_limit = option_memory_limit(e->options)};
    if (method->family == LEAST_SQUARES) {
        request.T = tall_view(e->damped);
        request.A = normal_view(request.T, request.memory_limit);
        TRY(arena_status(&e->setup));
    }
    return preconds[e->plan.precond].build(&request, is_wide(e->system) ? &e->left : &e->right);
}

int krylov_setup(engine *e)
{
    const krylsq_solver *solver = e->solver;
    if (methods[e->plan.method].family == SQUARE) {
        if (team_any(&e->team, rows_of(e->original) != columns_of(e->original)))
            return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                        "a square method needs b and x split alike among the processes");
        if (e->damp > 0)
            e->system = normal_view(e->damped, option_memory_limit(e->options));
        TRY(team_agree(&e->team, arena_status(&e->setup)));
        if (e->system->table->tune)
            TRY(e->system->table->tune(e->system, option_memory_limit(e->options)));
        TRY(check_symmetry(e));
    }
    const space *range = &e->system->range, *domain = &e->system->domain;
    TRY(wrap_callback(e, &solver->preconditioner[KRYLSQ_LEFT], range, range, "preconditioner", &e->left));
    TRY(wrap_callback(e, &solver->preconditioner[KRYLSQ_RIGHT], domain, domain, "preconditioner", &e->right));
    TRY(wrap_callback(e, &solver->mapping, domain, range, "mapping", &e->mapping));
    return e->plan.precond > PRECOND_NONE ? build_precond(e) : KRYLSQ_OK;
}

int krylov_solve(engine *e)
{
    const method_row *method = &methods[e->plan.method];
    const bool has_rule = e->plan.rule != RULE_NONE, on_normal_view = e->system != e->damped;
    const bool normal_by_default = method->family == LEAST_SQUARES && (e->system->can & CAN_ADJOINT);
    run *run = &e->run;
    run->left = e->left, run->right = e->right, run->mapping = e->mapping;
    run->left_is_optional = method->family == LEAST_SQUARES && e->plan.precond > PRECOND_NONE;
    run->stop_normal =
        !on_normal_view &&
        option_integer(e->options, OPT_STOP, normal_by_default ? STOP_NORMAL : STOP_RESIDUAL) == STOP_NORMAL;
    run->tol = option_real(e->options, OPT_TOL, has_rule ? 1e-14 : 1e-8);
    run->restart = option_integer(e->options, OPT_RESTART, has_rule ? 0 : method->restart);
    engine_report_precond(e,
                          e->plan.precond == PRECOND_NONE && (e->left || e->right || e->mapping)
                              ? "callback"
                              : preconds[e->plan.precond].name,
                          sole_precond(run));
    if (on_normal_view) {
        scalar *normal_b = domain_vector(run);
        if (!run_ready(run))
            return e->team.agreed;
        apply_adjoint(e->damped, e->b, normal_b);
        run->b = normal_b;
    }
    if (!has_rule)
        return run_solve(run, method->cycle);
    const stopping how = {engine_rule(e), option_real(e->options, OPT_RULE_THRESHOLD, 0),
                          log(2) * (e->exponent - 2 * e->b_exponent), option_seed(e->options)};
    TRY(solve_with_stopping_rule(run, method->cycle, how, &e->solver->path, &e->chosen));
    return e->chosen.status;
}
