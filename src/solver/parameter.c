#include "solver/parameter.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "regularize/sparse_rule.h"
#include "solver/constrained.h"

/* Beside a regularised solution's own error, a closer optimum is wasted. */
static const double TOLERANCE_WITH_RULE = 1e-6;
/* The squared residual may exceed the least one by this many variances of the noise. */
static const double VARIANCES = 4;

/* What a rule is asked about. */
typedef struct question {
    const krylsq_matrix *M;
    double *roots;
    int64_t fitted; /* directions that have left b */
    const scalar *b;
    int exponent; /* the weighted b is the caller's times 2 to this */
    scalar *x;
    leading_fit *leading; /* may be NULL */
} question;

/* Leaves in j->chosen the λ for q.M, and the noise in the engine's units. */
static int ask_rule(job *j, question q)
{
    const krylsq_solver *outer = j->e->solver;
    const option_set inherited = ONLY(OPT_RULE) | ONLY(OPT_NOISE) | ONLY(OPT_PENALTY) | ONLY(OPT_THREADS) |
                                 ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT);
    krylsq_solver *inner = NULL;
    TRY(krylsq_solver_new(&inner, q.M));
    inner->options = outer->options;
    inner->options.given &= inherited;
    inner->options.given |= ONLY(OPT_RULE);
    inner->options.value[OPT_RULE].integer = j->e->plan.rule;
    inner->options.value[OPT_NOISE].real = ldexp(option_real(&outer->options, OPT_NOISE, 0), q.exponent);
    inner->leading = q.leading;
    inner->monitor = outer->monitor;
    inner->monitor_context = outer->monitor_context;
    inner->problem.roots.values = q.roots;
    inner->problem.absent_rows = outer->problem.absent_rows + q.fitted;
    const int status = PUBLIC(krylsq_solve)(inner, q.b, q.x);
    j->chosen.parameter = inner->report.parameter;
    j->chosen.noise = ldexp(inner->report.noise, j->b_exponent[0] - q.exponent);
    j->e->solver->report.iterations += inner->report.iterations;
    krylsq_solver_free(inner);
    return status;
}

/* The generalised SVD, through the SVD of [A; L] = [Q₁; Q₂] R and of Q₁ = U C Wᴴ. With S the lengths of the
 * columns of Q₂W, the matrix U C S⁻¹ has the same residuals and penalties under the plain norm. Directions
 * that L does not penalise are fitted exactly, and leave b. */
static int standard_form(arena *pool, const fit_system *s, block *standard, int64_t *fitted, scalar *b)
{
    const double unpenalised = 1e-10;
    const int64_t rows = rows_of(s->M), m = s->fitted, n = columns_of(s->M), k = min64(rows, n);
    const space range = local_space(s->M->range.team, m);
    block M;
    TRY(check_memory("a rule with a penalty matrix", scalar_bytes(3 * rows + 6 * n, n),
                     option_memory_limit(s->options)));
    TRY(copy_dense_of(pool, s->S, INFINITY, &M));
    const double of_l = weighted_norm(some_rows(M, m, rows - m), NULL),
                 balance = of_l > 0 ? weighted_norm(some_rows(M, 0, m), NULL) / of_l : 1;
    for (int64_t j = 0; j < n; j++)
        for (int64_t i = m; i < rows; i++)
            *entry(M, i, j) *= balance;
    const block Q = take_block(pool, rows, k), V = take_block(pool, k, n),
                U = take_block(pool, m, min64(m, k));
    double *sigma = TAKE(pool, double, k);
    TRY(arena_status(pool));
    TRY(gesdd(pool, some_rows(M, 0, rows), sigma, Q, V));
    int64_t rank = 0;
    while (rank < k && sigma[rank] > EPS * (double)rows * sigma[0])
        rank++;
    *standard = some_columns(U, 0, min64(m, rank));
    const block W = sub_block(V, 0, 0, standard->columns, rank),
                S = sub_block(M, 0, 0, rows - m, standard->columns);
    TRY(gesdd(pool, sub_block(Q, 0, 0, m, rank), sigma, *standard, W));
    gemm(1, sub_block(Q, m, 0, rows - m, rank), false, W, true, 0, S);
    for (int64_t j = 0; j < standard->columns; j++) {
        const double sine = weighted_norm(some_columns(S, j, 1), NULL);
        *fitted += sine <= unpenalised;
        if (sine <= unpenalised)
            axpy(&range, -dot(&range, column_of(U, j), b), column_of(U, j), b);
        scale(&range, sine <= unpenalised ? 0 : balance * sigma[j] / sine, column_of(U, j));
    }
    return KRYLSQ_OK;
}

static int ask_with_penalty(arena *pool, job *j)
{
    const fit_system *s = &j->e->constrained->engine.system;
    scalar *b = TAKE(pool, scalar, s->fitted), *y = TAKE(pool, scalar, columns_of(s->M));
    krylsq_matrix *M = NULL;
    block standard;
    int64_t fitted = 0;
    TRY(arena_status(pool));
    copy_scalars(s->fitted, j->B.at, b);
    TRY(set_lambda(j->e, 1));
    TRY(standard_form(pool, s, &standard, &fitted, b));
    TRY(PUBLIC(krylsq_matrix_dense)(&M, KRYLSQ_COLUMN_MAJOR, s->fitted, standard.columns, standard.at,
                                    standard.stride));
    const int status = ask_rule(j, (question){M, NULL, fitted, b, j->b_exponent[0], y, NULL});
    krylsq_matrix_free(M);
    return status;
}

static int ask_sparse_rule(arena *pool, job *j)
{
    const engine *e = j->e;
    const constrained_fit *fit = e->constrained;
    const fit_system *s = &fit->engine.system;
    path *tried = &e->solver->path;
    set_penalty_roots(j->e, 1);
    const sparse_rule asked = {s->M,     s->fitted, fit->roots, j->B.at, option_memory_limit(e->options),
                               &j->meter};
    TRY(choose_by_factors(pool, &asked, job_rule(j), tried, &j->chosen));
    for (int64_t k = 0; k < tried->parameter.count; k++) {
        tried->parameter.values[k] = ldexp(tried->parameter.values[k], fit->penalty_exponent - e->exponent);
        tried->solution.values[k] = ldexp(tried->solution.values[k], -fit->penalty_exponent);
    }
    return j->chosen.status;
}

/* The λ that the rule gives the problem without its bounds and equalities, in the engine's units. Without a
 * penalty matrix, that problem's solution becomes the start. */
static int unconstrained_parameter(job *j, fit_request *r)
{
    const engine *e = j->e;
    arena pool = {0};
    linop *M = e->constrained->engine.system.M;
    if (!e->constrained->engine.is_ridge && M->is_sparse && outgrows_dense_rule(rows_of(M), columns_of(M)))
        return arena_finish(&pool, ask_sparse_rule(&pool, j));
    if (e->solver->problem.penalty || e->solver->problem.damped.values)
        return arena_finish(&pool, ask_with_penalty(&pool, j));
    r->leading.pool = r->lower.at && !M->is_sparse && e->constrained->engine.is_ridge ? r->work : NULL;
    const int status = ask_rule(j, (question){e->solver->A, e->solver->problem.roots.values, 0,
                                              r->columns.B.at, j->b_exponent[0] - e->weight_exponent, j->X.at,
                                              r->leading.pool ? &r->leading : NULL});
    shift_scalars(j->X.rows, j->X.at, e->weight_exponent - e->exponent, j->X.at);
    j->chosen.parameter = ldexp(j->chosen.parameter, e->exponent);
    return status;
}

static int solve_at(job *j, fit_request *r, double lambda, double *residual)
{
    TRY(set_lambda(j->e, j->chosen.parameter = lambda));
    TRY(constrained_solve(&j->e->constrained->engine, r));
    j->meter.steps += r->each->steps;
    r->each->steps = 0;
    TRY(residual ? job_measure(j) : KRYLSQ_OK);
    j->norms.known = false;
    if (residual)
        *residual = j->norms.residual[0];
    return KRYLSQ_OK;
}

/* The largest λ whose residual is at most the noise, if that is given, or else barely above the least
 * residual. */
static int search_parameter(job *j, fit_request *r)
{
    enum { DECADES = 14, HALVINGS = 10 };
    engine *e = j->e;
    linop *A = e->original;
    const krylsq_matrix *L = e->solver->problem.penalty;
    scalar *v = take_vector(&e->work, &A->domain), *image = take_vector(&e->work, &A->range);
    double least = 0, residual = 0, free = 0;
    TRY(arena_status(&e->work));
    r->effort = ROUGHLY;
    TRY(solve_at(j, r, 0, &least));
    for (int64_t k = 0; k < j->X.rows; k++)
        free += real_part(j->X.at[k]) > real_part(r->lower.at[k]) &&
                real_part(j->X.at[k]) < real_part(r->upper.at[k]);
    const rule_request asked = job_rule(j);
    const double variance = square(least) / fmax(1, asked.rows - free);
    j->chosen.noise = isnan(asked.noise) ? sqrt(variance * asked.rows) : asked.noise;
    const double allowed =
        asked.rule == RULE_DISCREPANCY ? asked.noise : sqrt(square(least) + VARIANCES * variance);
    if (least > allowed)
        return no_candidate(RULE_DISCREPANCY);
    const double of_l = L && L->largest > 0 ? ldexp(L->largest, e->constrained->penalty_exponent) : 1;
    randomize(&A->domain, 1, v);
    apply(A, v, image);
    double high = log10(10 * fmax(DBL_MIN, norm(&A->range, image)) / of_l), low = high - DECADES;
    for (int k = 0; k < HALVINGS; k++) {
        const double middle = (low + high) / 2;
        TRY(solve_at(j, r, pow(10, middle), &residual));
        *(residual <= allowed ? &low : &high) = middle;
    }
    r->effort = TO_TOLERANCE;
    return solve_at(j, r, pow(10, low), NULL);
}

/* A dozen bounded solves are cheap, and so is the one without a penalty. */
static bool suits_search(const engine *e)
{
    enum { MOST_UNKNOWNS = 500, MOST_ENTRIES = 4000000 };
    const int64_t n = columns_of(e->original);
    return n <= MOST_UNKNOWNS && e->constrained->engine.G.rows == 0 &&
           (e->solver->A->info.storage == KRYLSQ_DENSE ||
            rows_of(e->constrained->engine.system.M) * n <= MOST_ENTRIES);
}

static int choose_and_solve(job *j, fit_request *r)
{
    const engine *e = j->e;
    if (r->lower.at && suits_search(e) && (e->plan.rule == RULE_AUTO || e->plan.rule == RULE_DISCREPANCY))
        return search_parameter(j, r);
    const int chosen = unconstrained_parameter(j, r);
    if (chosen < 0 || chosen == KRYLSQ_STOPPED)
        return chosen;
    r->effort = TO_TOLERANCE;
    r->tol = option_real(e->options, OPT_TOL, r->lower.at ? TOLERANCE_WITH_RULE : 0);
    TRY(solve_at(j, r, isfinite(j->chosen.parameter) ? j->chosen.parameter : 0, NULL));
    return chosen;
}

int solve_with_rule(job *j, fit_request *r)
{
    const int status = choose_and_solve(j, r);
    j->chosen.parameter = ldexp(j->chosen.parameter, j->e->constrained->penalty_exponent - j->e->exponent);
    return status;
}
