/* The named Krylov methods. A square method with damping runs on the damped normal equations. */
#include "regularize/iterative.h"
#include "solver/job.h"
#include "sparse/sparse.h"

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
                               .memory_limit = option_memory_limit(e->options),
                               .memory = &e->pattern.multigrid};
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

int krylov_solve(job *j)
{
    engine *e = j->e;
    const method_row *method = &methods[e->plan.method];
    const bool has_rule = e->plan.rule != RULE_NONE, on_normal_view = e->system != e->damped;
    const bool normal_by_default = method->family == LEAST_SQUARES && (e->system->can & CAN_ADJOINT);
    struct run own = job_run(j), *run = &own;
    run->left = e->left, run->right = e->right, run->mapping = e->mapping;
    run->left_is_optional = method->family == LEAST_SQUARES && e->plan.precond > PRECOND_NONE;
    run->stop_normal =
        !on_normal_view &&
        option_integer(e->options, OPT_STOP, normal_by_default ? STOP_NORMAL : STOP_RESIDUAL) == STOP_NORMAL;
    run->tol = option_real(e->options, OPT_TOL, has_rule ? 1e-14 : default_tol(e->original));
    run->restart = option_integer(e->options, OPT_RESTART, has_rule ? 0 : method->restart);
    report_precond(&e->solver->report,
                   e->plan.precond == PRECOND_NONE && (e->left || e->right || e->mapping)
                       ? "callback"
                       : preconds[e->plan.precond].name,
                   sole_precond(run));
    if (on_normal_view) {
        scalar *normal_b = domain_vector(run);
        if (!run_ready(run))
            return e->team.agreed;
        apply_adjoint(e->damped, j->B.at, normal_b);
        run->b = normal_b;
    }
    if (!has_rule)
        return run_solve(run, method->cycle);
    const stopping how = {job_rule(j), option_real(e->options, OPT_RULE_THRESHOLD, 0),
                          log(2) * (e->exponent - 2 * j->b_exponent[0]), option_seed(e->options)};
    TRY(solve_with_stopping_rule(run, method->cycle, how, &e->solver->path, &j->chosen));
    return j->chosen.status;
}
