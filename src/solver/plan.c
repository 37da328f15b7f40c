#include <stdio.h>

#include "solver/tables.h"

#define REFUSE(...) FAIL(KRYLSQ_ERROR_OPTION, __VA_ARGS__)

static bool is_square(const linop *A)
{
    return A->range.dimension == A->domain.dimension;
}

static bool has_own_precond(const krylsq_solver *solver)
{
    return solver->preconditioner[KRYLSQ_LEFT].plain || solver->preconditioner[KRYLSQ_RIGHT].plain;
}

static bool is_published_rule(rule_id rule)
{
    return rule == RULE_TIKHONOV_VALUE || rule == RULE_SIMPLIFIED_TIKHONOV;
}

static method_id method_for_rule(const krylsq_solver *solver, const linop *A, const plan *p)
{
    const options *set = &solver->options;
    if (is_published_rule(p->rule) || solver->augmentation.count > 0)
        return METHOD_GMRES;
    if (!(A->can & CAN_ADJOINT) && is_square(A)) /* whose first steps, unlike gmres's, hold no noise of b */
        return p->rule == RULE_QUASI_OPTIMAL ? METHOD_RRGMRES : METHOD_GMRES;
    if (p->precond > PRECOND_NONE || has_own_precond(solver))
        return METHOD_LSQR;
    if (set->given & methods[METHOD_TIKHONOV].options & ~methods[METHOD_HYBRID].options)
        return METHOD_TIKHONOV;
    if (set->given & methods[METHOD_HYBRID].options & ~methods[METHOD_TIKHONOV].options)
        return METHOD_HYBRID;
    return (A->can & CAN_ENTRIES) && (!A->is_sparse || scalar_bytes(rows_of(A), columns_of(A)) <= 8e6)
               ? METHOD_TIKHONOV
               : METHOD_HYBRID;
}

/* Some settings leave auto only one sensible method. */
static method_id resolve_auto(const krylsq_solver *solver, const linop *A, const plan *p)
{
    const method_id suiting_shape = is_wide(A) ? METHOD_AB_GMRES : METHOD_BA_GMRES;
    const bool as_square = is_square(A) && option_real(&solver->options, OPT_DAMP, 0) == 0;
    if (solver->mapping.plain)
        return suiting_shape;
    if (p->rule != RULE_NONE)
        return method_for_rule(solver, A, p);
    if (has_own_precond(solver) || solver->augmentation.count > 0)
        return as_square ? METHOD_GMRES : suiting_shape;
    return !as_square && (preconds[p->precond].traits & NOT_HERMITIAN) ? suiting_shape : METHOD_AUTO;
}

static int check_rule(const krylsq_solver *solver, const plan *p)
{
    const options *set = &solver->options;
    const method_row *method = &methods[p->method];
    if (p->rule == RULE_NONE)
        return KRYLSQ_OK;
    if (!(method->options & ONLY(OPT_RULE)))
        return REFUSE("method %s takes no rule or noise; use cgls, lsqr, lsmr, a gmres, qr2, qr3, svd, "
                      "tikhonov or hybrid",
                      method->name);
    if (p->rule == RULE_DISCREPANCY && !option_given(set, OPT_NOISE))
        return REFUSE("rule discrepancy needs the option noise");
    if (option_real(set, OPT_DAMP, 0) > 0)
        return REFUSE("damp fixes the regularisation, which rule %s would choose; give one of them",
                      rule_name(p->rule));
    if (is_published_rule(p->rule) && !method->cycle)
        return REFUSE("rule %s chooses a step, and method %s has none; use gmres", rule_name(p->rule),
                      method->name);
    if (p->rule == RULE_SIMPLIFIED_TIKHONOV &&
        (!(method->traits & GIVES_SMALL_PROBLEM) || p->precond != PRECOND_NONE || has_own_precond(solver) ||
         solver->augmentation.count > 0 || option_integer(set, OPT_RESTART, 0) > 0))
        return REFUSE("rule simplified-tikhonov needs gmres or rrgmres without restart, preconditioner or "
                      "augmentation; use tikhonov-value");
    return KRYLSQ_OK;
}

static int check_preconditioner(const krylsq_solver *solver, const plan *p)
{
    const method_row *method = &methods[p->method];
    const precond_row *precond = &preconds[p->precond];
    const callback_pair *left = &solver->preconditioner[KRYLSQ_LEFT],
                        *right = &solver->preconditioner[KRYLSQ_RIGHT];
    if ((method->traits & NEEDS_DEFINITE) && (precond->traits & NOT_HERMITIAN))
        return REFUSE("method %s needs a Hermitian positive definite preconditioner, which %s is not; use "
                      "precond %s, or method %s",
                      method->name, precond->name, p->precond == PRECOND_SOR ? "ssor" : "ic",
                      method->family == SQUARE ? "gmres" : "ba-gmres");
    if (method->family == SQUARE && (precond->traits & ON_NORMAL_ONLY))
        return REFUSE("precond %s acts on the normal equations; use a least-squares method such as lsmr, or "
                      "precond ilu",
                      precond->name);
    if (has_own_precond(solver) + (solver->mapping.plain != NULL) + (p->precond > PRECOND_NONE) > 1)
        return REFUSE("give only one of the option precond, a preconditioner callback and a mapping");
    if (has_own_precond(solver) && !method->cycle)
        return REFUSE("the preconditioner callback would be ignored by method %s", method->name);
    if (left->plain && right->plain && method->family == SQUARE && !(method->traits & TAKES_SPLIT))
        return REFUSE("method %s takes one preconditioner; gmres and gcr take a split", method->name);
    if (method->family == SQUARE && (method->traits & NEEDS_ADJOINT) && has_own_precond(solver) &&
        !(left->plain ? left : right)->adjoint)
        return REFUSE("method %s needs the adjoint of the preconditioner", method->name);
    if (solver->mapping.plain &&
        (!(method->traits & TAKES_MAPPING) || option_real(&solver->options, OPT_DAMP, 0) > 0))
        return REFUSE("a mapping needs method ab-gmres, ba-gmres or cr-ls, and no damp");
    if (solver->augmentation.count > 0 && (!(method->traits & TAKES_AUGMENTATION) || left->plain))
        return REFUSE("augmentation needs method gmres or rrgmres, and no left preconditioner");
    return KRYLSQ_OK;
}

static int check_all_used(const options *set, const linop *A, const plan *p)
{
    const method_row *method = &methods[p->method];
    option_set used = method->options | preconds[p->precond].options | ONLY(OPT_METHOD) | ONLY(OPT_RULE) |
                      ONLY(OPT_DAMP) | ONLY(OPT_THREADS) | ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT) |
                      ONLY(OPT_EXPECT_VALUES);
    used |=
        (A->is_sparse ? ONLY(OPT_KERNELS) : 0) | (is_published_rule(p->rule) ? ONLY(OPT_RULE_THRESHOLD) : 0);
    used |= option_integer(set, OPT_PRECOND, PRECOND_AUTO) <= PRECOND_NONE ? ONLY(OPT_PRECOND) : 0;
    used |= option_integer(set, OPT_KERNELS, KERNELS_TUNED) == KERNELS_TUNED ? ONLY(OPT_KERNELS) : 0;
    if (p->rule != RULE_DISCREPANCY && p->rule != RULE_AUTO)
        used &= ~ONLY(OPT_NOISE);
    if (method->family == SQUARE)
        used &= ~ONLY(OPT_FILL);
    if (option_given(set, OPT_PIVOT_TOL))
        used &= ~ONLY(OPT_RANK_TOL);
    if (!(set->given & ~used))
        return KRYLSQ_OK;
    char user[160];
    snprintf(user, sizeof user, "method %s with precond %s and rule %s on a %s matrix", method->name,
             preconds[p->precond].name, rule_name(p->rule), A->kind);
    return options_check_used(set, used, user);
}

static int check_operator(const krylsq_solver *solver, const linop *A, plan *p)
{
    const method_row *method = &methods[p->method];
    const bool damped = option_real(&solver->options, OPT_DAMP, 0) > 0;
    const bool on_normal = method->family == LEAST_SQUARES || damped || !is_square(A);
    const bool stops_on_normal = option_integer(&solver->options, OPT_STOP, STOP_RESIDUAL) == STOP_NORMAL;
    char user[64];
    if (A->can == CAN_STORED && method->family != SQUARE)
        return KRYLSQ_OK;
    if (method->family == SQUARE && !is_square(A))
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                    "method %s needs a square matrix, and A is %" PRId64 " x %" PRId64
                    "; use lsmr, ba-gmres or auto",
                    method->name, A->range.dimension, A->domain.dimension);
    snprintf(user, sizeof user, "method %s", method->name);
    if (method->family == BASELINE)
        return solver->A->sum
                   ? FAIL(KRYLSQ_ERROR_UNSUPPORTED, "%s needs the whole matrix on one process", user)
                   : KRYLSQ_OK;
    if (method->family == DIRECT || p->method == METHOD_TIKHONOV)
        TRY(require_abilities(A, CAN_ENTRIES, user));
    const bool needs_adjoint = on_normal || (method->traits & NEEDS_ADJOINT);
    if (solver->mapping.plain ||
        (method->family == SQUARE && !needs_adjoint && !stops_on_normal && p->rule != RULE_AUTO))
        p->uses_adjoint = false;
    if ((!solver->mapping.plain && needs_adjoint) || stops_on_normal)
        TRY(require_abilities(A, CAN_ADJOINT, user));
    snprintf(user, sizeof user, "precond %s", preconds[p->precond].name);
    return p->precond > PRECOND_NONE
               ? require_abilities(A, on_normal ? CAN_ENTRIES : preconds[p->precond].abilities, user)
               : KRYLSQ_OK;
}

static int plan_constrained(const krylsq_solver *solver, const linop *A, plan *p)
{
    const char *user = "a fit with bounds, equalities, inequalities or a penalty";
    const option_set used = ONLY(OPT_METHOD) | ONLY(OPT_PRECOND) | ONLY(OPT_TOL) | ONLY(OPT_MAX_ITER) |
                            ONLY(OPT_DAMP) | ONLY(OPT_RANK_TOL) | ONLY(OPT_NOISE) | ONLY(OPT_RULE) |
                            ONLY(OPT_PENALTY) | ONLY(OPT_THREADS) | ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT) |
                            ONLY(OPT_EXPECT_VALUES);
    p->method = METHOD_TIKHONOV; /* whose rules it has */
    TRY(check_rule(solver, p));
    p->method = METHOD_AUTO;
    TRY(options_check_used(&solver->options, used, user));
    return require_abilities(A, CAN_ADJOINT, user);
}

int make_plan(const krylsq_solver *solver, const linop *A, plan *p)
{
    const options *set = &solver->options;
    p->method = (method_id)option_integer(set, OPT_METHOD, METHOD_AUTO);
    p->was_auto = p->method == METHOD_AUTO;
    p->precond = (precond_id)option_integer(set, OPT_PRECOND, p->was_auto ? PRECOND_AUTO : PRECOND_NONE);
    p->rule = rule_of(set);
    p->uses_adjoint = (A->can & CAN_ADJOINT) != 0;
    const int features = solver_features(solver);
    TRY(check_features(features | (IS_COMPLEX ? IN_COMPLEX_NUMBERS : IN_REAL_NUMBERS)));
    p->is_constrained = is_constrained(features);
    if (p->is_constrained)
        return plan_constrained(solver, A, p);
    /* The guide of rule auto needs the adjoint. */
    if (p->rule == RULE_AUTO && !(A->can & CAN_ADJOINT))
        p->rule = option_given(set, OPT_NOISE) ? RULE_DISCREPANCY : RULE_QUASI_OPTIMAL;
    if (!p->was_auto && p->precond == PRECOND_AUTO)
        return REFUSE("precond auto needs method auto; name a preconditioner for method %s",
                      methods[p->method].name);
    if (p->was_auto)
        p->method = resolve_auto(solver, A, p);
    if (p->method != METHOD_AUTO && p->precond == PRECOND_AUTO)
        p->precond = PRECOND_NONE;
    TRY(check_rule(solver, p));
    TRY(check_preconditioner(solver, p));
    TRY(check_all_used(set, A, p));
    return check_operator(solver, A, p);
}
