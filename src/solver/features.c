#include "solver/features.h"

#include "regularize/sparse_rule.h"

enum { CONSTRAINTS = HAS_BOUNDS | HAS_EQUALITIES | HAS_INEQUALITIES | HAS_PENALTY_MATRIX | HAS_UNDAMPED };

/* A call is refused if it has one of `first` and one of `second`, and none of `unless`. */
static const struct {
    int first, second, unless;
    int status;
    const char *message;
} refusals[] = {
    {WANTS_COVARIANCE, HAS_BOUNDS | HAS_INEQUALITIES | HAS_RULE, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "standard errors and covariance do not combine with bounds, inequalities or a rule"},
    {WANTS_COVARIANCE, HAS_NAMED_METHOD | HAS_OTHER_METHOD | IS_DISTRIBUTED, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "standard errors and covariance need method auto, and on several processes stored rows"},
    {HAS_BOUNDS, IN_COMPLEX_NUMBERS, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "bounds do not combine with complex numbers"},
    {HAS_INEQUALITIES, IN_COMPLEX_NUMBERS, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "inequalities do not combine with complex numbers"},
    {HAS_UNDAMPED, HAS_PENALTY_MATRIX, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "undamped unknowns do not combine with a penalty matrix; give it zeros in their columns"},
    {HAS_UNDAMPED, HAS_UNDAMPED, HAS_DAMP_OPTION | HAS_RULE, KRYLSQ_ERROR_UNSUPPORTED,
     "undamped unknowns need damp or a rule"},
    {HAS_COMPLEX_PART, IN_REAL_NUMBERS, 0, KRYLSQ_ERROR_ARGUMENT,
     "d or a matrix of the fit is complex: use krylsq_solve_z"},
    {CONSTRAINTS, IS_DISTRIBUTED, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "bounds, equalities, inequalities, undamped unknowns and a penalty matrix do not combine with a "
     "distributed matrix, unless its rows are stored"},
    {CONSTRAINTS, HAS_OTHER_METHOD, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "bounds, equalities, inequalities, undamped unknowns and a penalty matrix need method auto, with its "
     "own preconditioners"},
    {CONSTRAINTS, HAS_STEP_RULE, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "bounds, equalities, inequalities, undamped unknowns and a penalty matrix need a rule that chooses "
     "lambda, not a step"},
    {HAS_PENALTY_MATRIX, HAS_NAMED_PENALTY, 0, KRYLSQ_ERROR_UNSUPPORTED,
     "penalty and a penalty matrix do not combine"},
    {HAS_PENALTY_MATRIX | HAS_NAMED_PENALTY, CONSTRAINTS, HAS_DAMP_OPTION | HAS_RULE,
     KRYLSQ_ERROR_UNSUPPORTED, "a penalty needs damp or a rule"},
};

rule_id rule_of(const options *set)
{
    const int64_t method = option_integer(set, OPT_METHOD, METHOD_AUTO);
    const bool needs_lambda =
        (method == METHOD_TIKHONOV || method == METHOD_HYBRID) && !option_given(set, OPT_DAMP);
    return (rule_id)option_integer(set, OPT_RULE,
                                   option_given(set, OPT_NOISE) ? RULE_DISCREPANCY
                                   : needs_lambda               ? RULE_AUTO
                                                                : RULE_NONE);
}

/* Unless an option asks for what only the dense decomposition has. */
static bool suits_sparse_rule(const krylsq_matrix *A, const options *set)
{
    return A->info.storage == KRYLSQ_SPARSE && option_integer(set, OPT_PENALTY, 0) > 0 &&
           outgrows_dense_rule(A->info.rows + A->info.columns, A->info.columns) &&
           !(set->given & (ONLY(OPT_PIVOT) | ONLY(OPT_PIVOT_TOL) | ONLY(OPT_RANK_TOL) | ONLY(OPT_KERNELS)));
}

int features_of(const problem *p, const krylsq_matrix *A, const options *set, bool has_callback)
{
    const int64_t method = option_integer(set, OPT_METHOD, METHOD_AUTO);
    const rule_id rule = rule_of(set);
    const bool has_complex = p->equal_rhs.is_complex || (p->equal && p->equal->info.is_complex) ||
                             (p->penalty && p->penalty->info.is_complex);
    return (p->bounds.values ? HAS_BOUNDS : 0) | (p->equal ? HAS_EQUALITIES : 0) |
           (p->penalty ? HAS_PENALTY_MATRIX : 0) | (option_given(set, OPT_PENALTY) ? HAS_NAMED_PENALTY : 0) |
           (option_given(set, OPT_DAMP) ? HAS_DAMP_OPTION : 0) |
           (option_real(set, OPT_DAMP, 0) > 0 ? IS_DAMPED : 0) | (rule != RULE_NONE ? HAS_RULE : 0) |
           (rule == RULE_TIKHONOV_VALUE || rule == RULE_SIMPLIFIED_TIKHONOV ? HAS_STEP_RULE : 0) |
           (A->sum && A->info.storage == KRYLSQ_MATRIX_FREE ? IS_DISTRIBUTED : 0) |
           (method != METHOD_AUTO ? HAS_NAMED_METHOD : 0) |
           ((method != METHOD_AUTO && method != METHOD_TIKHONOV) || has_callback ? HAS_OTHER_METHOD : 0) |
           (p->inequal ? HAS_INEQUALITIES : 0) | (p->damped.values ? HAS_UNDAMPED : 0) |
           (suits_sparse_rule(A, set) ? SUITS_SPARSE_RULE : 0) | (has_complex ? HAS_COMPLEX_PART : 0);
}

/* Method tikhonov has the named penalties itself, and is what a rule takes for them unless A is large and
 * sparse. */
bool is_constrained(int features)
{
    const int damped_by_name = HAS_NAMED_PENALTY | HAS_DAMP_OPTION,
              sparse_with_rule = SUITS_SPARSE_RULE | HAS_RULE,
              otherwise = HAS_STEP_RULE | HAS_NAMED_METHOD | HAS_OTHER_METHOD | IS_DISTRIBUTED;
    return (features & CONSTRAINTS) ||
           (features & (damped_by_name | HAS_RULE | otherwise)) == damped_by_name ||
           (features & (sparse_with_rule | otherwise)) == sparse_with_rule;
}

int check_features(int features)
{
    for (int64_t k = 0; k < COUNT_OF(refusals); k++)
        if ((features & refusals[k].first) && (features & refusals[k].second) &&
            !(features & refusals[k].unless))
            return FAIL(refusals[k].status, "%s", refusals[k].message);
    return KRYLSQ_OK;
}
