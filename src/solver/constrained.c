#include "solver/constrained.h"

#include "dense/dense.h"
#include "solver/entries.h"

/* Differences are between neighbours among the damped unknowns. The identity keeps all its rows, and those of
 * the others get a root of 0. */
static int open_named_penalty(engine *e, constrained *c)
{
    const double *damped = e->solver->problem.damped.values;
    const int64_t n = columns_of(e->original), order = option_integer(e->options, OPT_PENALTY, 0);
    c->has_identity = order == 0;
    c->is_ridge = order == 0 && !damped;
    if (order == 0 || !damped)
        return difference_rows(&e->setup, n, order, &c->L);
    int32_t *place = TAKE(&e->setup, int32_t, n), count = 0;
    TRY(arena_status(&e->setup));
    for (int32_t j = 0; j < n; j++)
        if (damped[j] != 0)
            place[count++] = j;
    TRY(difference_rows(&e->setup, count, order, &c->L));
    c->L.columns = n;
    for (int64_t k = 0; k < csr_entries(&c->L); k++)
        c->L.index[k] = place[c->L.index[k]];
    return KRYLSQ_OK;
}

static int open_penalty(engine *e, constrained *c)
{
    const krylsq_matrix *given = e->solver->problem.penalty;
    const csr *rows = NULL;
    linop *op = NULL;
    if (e->plan.rule == RULE_NONE && option_real(e->options, OPT_DAMP, 0) == 0)
        return KRYLSQ_OK;
    if (!given)
        return open_named_penalty(e, c);
    TRY(matrix_check_finite(given));
    e->constrained->penalty_exponent = safe_exponent(given->largest);
    TRY(open_operator(given, &e->setup, &e->team, e->constrained->penalty_exponent, false, &op));
    TRY(compressed_rows(op, &rows));
    c->L = *rows;
    return KRYLSQ_OK;
}

static int open_rows(engine *e, const krylsq_matrix *given, int *exponent, csr *rows)
{
    linop *op = NULL;
    if (!given)
        return KRYLSQ_OK;
    TRY(matrix_check_finite(given));
    TRY(open_operator(given, &e->setup, &e->team, 0, false, &op));
    return normalize_equalities(&e->setup, op, rows, exponent);
}

/* An inequality with h = -Inf asks for nothing, and loses its entries. */
static int open_constraints(engine *e, constrained_fit *fit)
{
    const problem *p = &e->solver->problem;
    const int64_t first = p->inequal ? p->inequal->info.rows : 0,
                  rows = first + (p->equal ? p->equal->info.rows : 0), n = columns_of(e->original);
    fit_system *s = &fit->engine.system;
    const csr *G = &fit->engine.G;
    fit->row_exponent = TAKE(&e->setup, int, rows);
    fit->multipliers = TAKE(&e->setup, scalar, n + rows);
    fit->active = TAKE(&e->setup, signed char, n + rows);
    TRY(arena_status(&e->setup));
    TRY(open_rows(e, p->inequal, fit->row_exponent, &fit->engine.G));
    TRY(open_rows(e, p->equal, fit->row_exponent + first, &s->C));
    for (int64_t i = 0; i < first; i++)
        if (isinf(p->inequal_rhs.values[i]))
            zero_scalars(G->start[i + 1] - G->start[i], G->value + G->start[i]);
    return p->equal ? rows_as_operator(&e->setup, &e->team, &s->C, &s->of_C) : KRYLSQ_OK;
}

scalar constraint_rhs(const engine *e, int64_t i, int exponent)
{
    /* x is of about unit size, so a row that is this far from active stays so. */
    const double far = 0x1p400;
    const problem *p = &e->solver->problem;
    const int64_t first = e->constrained->engine.G.rows;
    exponent += e->constrained->row_exponent[i];
    if (i >= first)
        return shifted(kept_entry(&p->equal_rhs, i - first), exponent);
    return fmax(-far, ldexp(p->inequal_rhs.values[i], exponent));
}

void set_penalty_roots(engine *e, double lambda)
{
    constrained_fit *fit = e->constrained;
    const double *damped = fit->engine.has_identity ? e->solver->problem.damped.values : NULL;
    for (int64_t i = 0; i < fit->engine.L.rows; i++)
        fit->roots[fit->engine.system.fitted + i] = lambda * scale_at(damped, i);
    fit->lambda = NAN;
}

int set_lambda(engine *e, double lambda)
{
    constrained_fit *fit = e->constrained;
    if (lambda == fit->lambda)
        return KRYLSQ_OK;
    set_penalty_roots(e, lambda);
    const int status =
        constrained_start(&fit->engine, e->plan.rule == RULE_NONE ? e->solver->expected_columns : 1);
    fit->lambda = status == KRYLSQ_OK ? lambda : NAN;
    return status;
}

int constrained_setup(engine *e)
{
    const problem *p = &e->solver->problem;
    const int64_t m = rows_of(e->original), n = columns_of(e->original);
    constrained_fit *fit = e->constrained = ZEROS(&e->setup, constrained_fit, 1);
    TRY(arena_status(&e->setup));
    fit_system *s = &fit->engine.system;
    fit->engine.trail = &e->solver->trail;
    fit->engine.seconds_setup = &e->seconds_setup;
    fit->lambda = NAN;
    *s = (fit_system){.fitted = m,
                      .options = e->options,
                      .entry_error = fmax(e->original->precision, e->solver->entry_error)};
    fit->engine.A = e->unweighted;
    fit->engine.is_weighted = e->roots != NULL;
    fit->engine.has_bounds = p->bounds.values || p->inequal;
    TRY(open_penalty(e, &fit->engine));
    TRY(open_constraints(e, fit));
    const csr L = fit->engine.L;
    double *errors = p->root_errors ? ZEROS(&e->setup, double, m + L.rows) : NULL;
    fit->roots = TAKE(&e->setup, double, m + L.rows);
    TRY(arena_status(&e->setup));
    for (int64_t i = 0; i < m; i++) {
        fit->roots[i] = scale_at(e->roots, i);
        if (errors)
            errors[i] = p->root_errors[i];
    }
    s->roots = e->roots || L.rows > 0 ? fit->roots : NULL;
    s->root_errors = errors;
    TRY(constrained_open(&fit->engine));
    if (e->plan.rule != RULE_NONE)
        return KRYLSQ_OK;
    TRY(set_lambda(e, ldexp(option_real(e->options, OPT_DAMP, 0), e->exponent - fit->penalty_exponent)));
    return constrained_prepare(&fit->engine,
                               (box){p->bounds.values, p->bounds.values ? p->bounds.values + n : NULL});
}

void constrained_release(engine *e)
{
    constrained_free(&e->constrained->engine);
}

double implied_size(const engine *e)
{
    const problem *p = &e->solver->problem;
    const int64_t n = columns_of(e->original);
    double size = 0;
    for (int64_t j = 0; p->bounds.values && j < n; j++)
        size = fmax(size, fabs(clamped((box){p->bounds.values, p->bounds.values + n}, j, 0)));
    for (int64_t i = 0; i < constraint_rows(e->constrained); i++) {
        const scalar rhs = constraint_rhs(e, i, 0);
        size = fmax(size, i < e->constrained->engine.G.rows ? real_part(rhs) : magnitude(rhs));
    }
    return fmin(size, DBL_MAX);
}
