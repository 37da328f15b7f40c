/* A solve with bounds, equalities or a penalty matrix. Equalities are heavy rows, whose right-hand side is
 * corrected until they hold (Van Loan, "On the method of weighting for equality-constrained least-squares
 * problems", 1985). */
#include "constrain/bounded.h"
#include "constrain/parameter.h"
#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/vector.h"
#include "refine/certificate.h"

/* Each correction gains about the square of this; it grows by the same where they gain too little. */
static const double FIRST_WEIGHT = 0x1p7;
/* Beside a regularised solution's own error, a closer optimum is wasted. */
static const double TOLERANCE_WITH_RULE = 1e-6;
/* The squared residual may exceed the least one by this many variances of the noise. */
static const double VARIANCES = 4;

typedef struct constrained {
    stack stack;
    rule_id rule;
    double tol;
    void *kept;
    scalar *d, *unmet;
    double *terms, *sizes;
    bounded_result result;
} constrained;

static int weigh_stack(constrained *c, double lambda, double mu)
{
    c->kept = c->stack.S && lambda == c->stack.lambda && mu == c->stack.mu ? c->kept : NULL;
    return stack_weigh(&c->stack, lambda, mu);
}

static int solve_stack(constrained *c, block B, block X)
{
    stack *s = &c->stack;
#ifndef KRYLSQ_COMPLEX
    if (s->outer->fit.lower.values)
        return solve_bounded(s, &c->kept, B, X, c->tol, &c->result);
#endif
    const int status =
        PUBLIC(krylsq_solve_many)(s->inner, KRYLSQ_COLUMN_MAJOR, B.columns, B.at, B.stride, X.at, X.stride);
    c->result = (bounded_result){s->inner->report.method, s->inner->report.backward_error,
                                 s->equalities > 0 ? NAN : s->inner->report.normal_residual_norm};
    s->steps += s->inner->report.iterations;
    return status;
}

/* Leaves d - C x in c->unmet, and returns its worst row beside that row's terms, and beside the size of the
 * data that compete with it, whose rounding it shares. */
static double worst_equality(const constrained *c, const scalar *x, double competing, int64_t *row)
{
    const stack *s = &c->stack;
    double worst = 0;
    copy_scalars(s->equalities, c->d, c->unmet);
    apply_add(s->parts[2], -1, x, 1, c->unmet);
    for (int64_t j = 0; j < s->n; j++)
        c->sizes[j] = magnitude(x[j]);
    s->parts[2]->table->column_squares(s->parts[2], true, c->sizes, c->terms);
    for (int64_t i = 0; i < s->equalities; i++) {
        const double size = sqrt(c->terms[i]) + magnitude(c->d[i]) + competing / s->unit_rows[i];
        if (magnitude(c->unmet[i]) > worst * size)
            worst = magnitude(c->unmet[i]) / size, *row = i;
    }
    return worst;
}

static int solve_with_equalities(constrained *c, double lambda, block b, block x)
{
    enum { MOST_ROUNDS = 60 };
    stack *s = &c->stack;
    const bool has_bounds = s->outer->fit.lower.values != NULL;
    const double heaviest = has_bounds ? 0x1p21 : 0x1p42,
                 competing = weighted_norm(some_rows(b, 0, s->m), s->roots);
    scalar *target = b.at + s->m + s->penalties;
    double mu = FIRST_WEIGHT, before = INFINITY, worst = INFINITY;
    int64_t row = 0;
    int status = KRYLSQ_OK;
    copy_scalars(s->equalities, c->d, target);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        TRY(weigh_stack(c, lambda, mu));
        status = solve_stack(c, b, x);
        if (status < 0 || status == KRYLSQ_STOPPED)
            return status;
        worst = worst_equality(c, x.at, competing / FIRST_WEIGHT, &row);
        const bool is_slow = worst > 0.1 * before, holds = worst <= fmax(c->tol, rounding_level(s->S));
        if (worst <= fmax(c->tol, 2 * EPS) || (is_slow && holds))
            return status;
        if (worst > 0.9 * before && mu >= heaviest)
            break;
        /* The multipliers, μ² (target - C x), carry over to a heavier weight. */
        const double growth = is_slow && mu < heaviest ? FIRST_WEIGHT : 1;
        for (int64_t i = 0; i < s->equalities; i++)
            target[i] = c->d[i] + (target[i] - c->d[i] + c->unmet[i]) / square(growth);
        mu *= growth;
        before = worst;
    }
    return FAIL(KRYLSQ_PRIMAL_INFEASIBLE,
                "no x%s was found that satisfies the equalities: row %" PRId64
                " is off by %.3g (counting from 1)",
                has_bounds ? " within the bounds" : "", row + 1, magnitude(c->unmet[row]));
}

static int solve_at(constrained *c, double lambda, block B, block X)
{
    int worst = KRYLSQ_OK;
    if (c->stack.equalities == 0) {
        TRY(weigh_stack(c, lambda, 0));
        return solve_stack(c, B, X);
    }
    for (int64_t k = 0; k < B.columns && worst == KRYLSQ_OK; k++)
        worst = solve_with_equalities(c, lambda, some_columns(B, k, 1), some_columns(X, k, 1));
    return worst;
}

/* The weighted norm of b - A x over all columns, with r as scratch. */
static double residual_of(const stack *s, block B, block X, scalar *r)
{
    double sum = 0;
    for (int64_t k = 0; k < B.columns; k++) {
        copy_scalars(s->m, column_of(B, k), r);
        apply_add(s->parts[0], -1, column_of(X, k), 1, r);
        sum = hypot(sum, weighted_norm(as_column(r, s->m), s->roots));
    }
    return sum;
}

/* The largest λ whose residual is at most the noise, if that is given, or else barely above the least
 * residual. */
static int search_parameter(constrained *c, block b, block x, scalar *r)
{
    enum { DECADES = 14, HALVINGS = 10 };
    stack *s = &c->stack;
    krylsq_report *report = &s->outer->report;
    const double *limits = s->outer->fit.lower.values;
    TRY(solve_at(c, 0, b, x));
    double rows = (double)(s->m - s->outer->fit.absent_rows), free = 0;
    for (int64_t j = 0; j < s->n; j++)
        free += real_part(x.at[j]) > limits[j] && real_part(x.at[j]) < limits[s->n + j];
    const double least = residual_of(s, b, x, r), variance = square(least) / fmax(1, rows - free),
                 noise = option_real(&s->outer->options, OPT_NOISE, sqrt(variance * rows)),
                 allowed = c->rule == RULE_DISCREPANCY ? noise : sqrt(square(least) + VARIANCES * variance);
    report->noise = noise;
    report->parameter = 0;
    if (least > allowed)
        return no_candidate(RULE_DISCREPANCY);
    const double of_l = s->outer->fit.penalty ? s->outer->fit.penalty->largest : 1;
    randomize(&s->parts[0]->domain, 1, r + s->m);
    apply(s->parts[0], r + s->m, r);
    double high =
               log10(10 * fmax(DBL_MIN, weighted_norm(as_column(r, s->m), s->roots)) / (of_l > 0 ? of_l : 1)),
           low = high - DECADES;
    for (int k = 0; k < HALVINGS; k++) {
        const double middle = (low + high) / 2;
        TRY(solve_at(c, pow(10, middle), b, x));
        *(residual_of(s, b, x, r) <= allowed ? &low : &high) = middle;
    }
    return solve_at(c, report->parameter = pow(10, low), b, x);
}

static int solve_with_rule(constrained *c, block b, block x, scalar *r)
{
    stack *s = &c->stack;
#ifndef KRYLSQ_COMPLEX
    if (s->outer->fit.lower.values && is_quickly_bounded(s) &&
        (c->rule == RULE_AUTO || c->rule == RULE_DISCREPANCY))
        return search_parameter(c, b, x, r);
#else
    (void)search_parameter, (void)r;
#endif
    const int chosen = unconstrained_parameter(s, b.at, x.at);
    c->kept = NULL;
    c->tol = option_real(&s->outer->options, OPT_TOL, s->outer->fit.lower.values ? TOLERANCE_WITH_RULE : 0);
    if (chosen < 0)
        return chosen;
    const double lambda = s->outer->report.parameter;
    TRY(solve_at(c, isfinite(lambda) ? lambda : 0, b, x));
    return chosen;
}

static int check_combination(const krylsq_solver *solver, rule_id rule)
{
    const options *set = &solver->options;
    const option_set used = ONLY(OPT_METHOD) | ONLY(OPT_PRECOND) | ONLY(OPT_TOL) | ONLY(OPT_MAX_ITER) |
                            ONLY(OPT_DAMP) | ONLY(OPT_RANK_TOL) | ONLY(OPT_NOISE) | ONLY(OPT_RULE) |
                            ONLY(OPT_PENALTY) | ONLY(OPT_THREADS) | ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT);
    const int64_t method = option_integer(set, OPT_METHOD, METHOD_AUTO);
    const char *clash =
        IS_COMPLEX && solver->fit.lower.values            ? "bounds do not combine with complex numbers"
        : !IS_COMPLEX && solver->fit.equal_rhs.is_complex ? "d is complex: use krylsq_solve_z"
        : solver->A->sum ? "bounds, equalities and a penalty matrix do not combine with a distributed matrix"
        : (method != METHOD_AUTO && method != METHOD_TIKHONOV) || solver->mapping.plain ||
                solver->augmentation.values || solver->preconditioner[0].plain ||
                solver->preconditioner[1].plain
            ? "bounds, equalities and a penalty matrix need method auto, with its own preconditioners"
        : rule == RULE_TIKHONOV_VALUE || rule == RULE_SIMPLIFIED_TIKHONOV
            ? "bounds, equalities and a penalty matrix need a rule that chooses lambda, not a step"
        : rule != RULE_NONE && option_given(set, OPT_DAMP) ? "damp and a rule both set lambda; give one"
        : rule == RULE_DISCREPANCY && !option_given(set, OPT_NOISE) ? "rule discrepancy needs noise"
        : solver->fit.penalty && option_given(set, OPT_PENALTY)
            ? "penalty and a penalty matrix do not combine"
        : (solver->fit.penalty || option_given(set, OPT_PENALTY)) && rule == RULE_NONE &&
                !option_given(set, OPT_DAMP)
            ? "a penalty needs damp or a rule"
            : NULL;
    return clash ? FAIL(KRYLSQ_ERROR_UNSUPPORTED, "%s", clash)
                 : options_check_used(set, used, "a fit with bounds, equalities or a penalty matrix");
}

static scalar kept_entry(const kept_vectors *kept, int64_t i)
{
    return !kept->values      ? 0
           : kept->is_complex ? make_scalar(kept->values[2 * i], kept->values[2 * i + 1])
                              : kept->values[i];
}

static int load_columns(const stack *s, const request *r, block B, block X)
{
    zero_block(B);
    for (int64_t k = 0; k < r->count; k++) {
        for (int64_t i = 0; i < s->m; i++)
            if (!is_finite(*entry(B, i, k) = r->b.at[i * r->b.down + k * r->b.across]))
                return FAIL(KRYLSQ_ERROR_NOT_FINITE,
                            "b(%" PRId64 ",%" PRId64 ") is NaN or Inf (counting from 1)", i + 1, k + 1);
        const double size = largest_part(some_columns(B, k, 1));
        if (size != 0 && !(size > 1e-100 && size < 1e100))
            return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                        "bounds, equalities and a penalty matrix need a b within 1e-100 and 1e100");
        for (int64_t j = 0; j < s->n; j++)
            *entry(X, j, k) = kept_entry(&s->outer->guess, j);
    }
    return KRYLSQ_OK;
}

static int solve_all(constrained *c, const request *r)
{
    stack *s = &c->stack;
    krylsq_report *report = &s->outer->report;
    const double damp = option_real(&s->outer->options, OPT_DAMP, 0);
    TRY(check_combination(s->outer, c->rule));
    if (!r->b.at || !r->x.at || s->outer->A->info.rows == 0 || s->outer->A->info.columns == 0)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "b or x is NULL, or A is empty");
    TRY(stack_build(s, damp > 0 || c->rule != RULE_NONE));
    const block B = take_block(&s->pool, s->rows, r->count), X = take_block(&s->pool, s->n, r->count);
    scalar *spare = TAKE(&s->pool, scalar, s->m + s->n);
    c->d = TAKE(&s->pool, scalar, s->equalities);
    c->unmet = TAKE(&s->pool, scalar, s->equalities);
    c->terms = TAKE(&s->pool, double, s->equalities);
    c->sizes = TAKE(&s->pool, double, s->n);
    TRY(arena_status(&s->pool));
    TRY(load_columns(s, r, B, X));
    for (int64_t i = 0; i < s->equalities; i++)
        c->d[i] = kept_entry(&s->outer->fit.equal_rhs, i);
    int status = c->rule == RULE_NONE ? solve_at(c, damp, B, X) : KRYLSQ_OK;
    for (int64_t k = r->count - 1; k >= 0 && c->rule != RULE_NONE && status >= 0; k--) {
        const int own = solve_with_rule(c, some_columns(B, k, 1), some_columns(X, k, 1), spare);
        status = own == KRYLSQ_OK ? status : own;
    }
    if (status < 0)
        return status;
    report->residual_norm = residual_of(s, B, X, spare);
    TRY(team_agree(&s->team, KRYLSQ_OK));
    report->solution_norm = weighted_norm(X, NULL);
    report->normal_residual_norm = c->result.slope;
    report->backward_error = c->result.violation;
    report->method = c->result.method;
    report->rule = rule_name(c->rule);
    report->iterations = s->steps;
    for (int64_t k = 0; k < r->count; k++)
        for (int64_t j = 0; j < s->n; j++)
            r->x.at[j * r->x.down + k * r->x.across] = *entry(X, j, k);
    return status;
}

int solve_constrained(krylsq_solver *solver, const void *call) TYPED(solve_constrained);

int solve_constrained(krylsq_solver *solver, const void *call)
{
    const options *set = &solver->options;
    const double start = wall_seconds();
    const bool needs_lambda =
        option_integer(set, OPT_METHOD, METHOD_AUTO) == METHOD_TIKHONOV && !option_given(set, OPT_DAMP);
    constrained c = {.stack = {.outer = solver},
                     .rule = (rule_id)option_integer(set, OPT_RULE,
                                                     option_given(set, OPT_NOISE) ? RULE_DISCREPANCY
                                                     : needs_lambda               ? RULE_AUTO
                                                                                  : RULE_NONE),
                     .tol = option_real(set, OPT_TOL, 0),
                     .result = {"none", NAN, NAN}};
    const int status = solve_all(&c, call);
    stack_free(&c.stack);
    solver->report.seconds_solve = wall_seconds() - start;
    return status;
}
