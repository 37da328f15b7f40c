#include "solver/constrained.h"

#include "dense/dense.h"
#include "solver/entries.h"

static int open_penalty(engine *e, csr *L)
{
    const krylsq_matrix *given = e->solver->problem.penalty;
    const csr *rows = NULL;
    linop *op = NULL;
    if (e->plan.rule == RULE_NONE && option_real(e->options, OPT_DAMP, 0) == 0)
        return KRYLSQ_OK;
    if (!given)
        return difference_rows(&e->setup, columns_of(e->original), option_integer(e->options, OPT_PENALTY, 0),
                               L);
    TRY(matrix_check_finite(given));
    e->constrained->penalty_exponent = safe_exponent(given->largest);
    TRY(open_operator(given, &e->setup, &e->team, e->constrained->penalty_exponent, false, &op));
    TRY(compressed_rows(op, &rows));
    *L = *rows;
    return KRYLSQ_OK;
}

static int open_equalities(engine *e)
{
    const krylsq_matrix *given = e->solver->problem.equal;
    linop *op = NULL;
    if (!given)
        return KRYLSQ_OK;
    TRY(matrix_check_finite(given));
    TRY(open_operator(given, &e->setup, &e->team, 0, false, &op));
    fit_system *s = &e->constrained->engine.system;
    TRY(normalize_equalities(&e->setup, op, &s->C, &e->constrained->row_exponent));
    return rows_as_operator(&e->setup, &e->team, &s->C, &s->of_C);
}

bool is_small_fit(const engine *e, int64_t rows)
{
    enum { MOST_UNKNOWNS = 500, MOST_ENTRIES = 4000000 };
    const int64_t n = columns_of(e->original);
    return n <= MOST_UNKNOWNS && (e->solver->A->info.storage == KRYLSQ_DENSE || rows * n <= MOST_ENTRIES);
}

/* The active-set method needs a dense matrix, and a multiplier in doubled precision needs entries. */
static int stack_penalty(engine *e, const csr *L, linop **M)
{
    const problem *p = &e->solver->problem;
    const int64_t rows = rows_of(e->original) + L->rows, n = columns_of(e->original);
    const double limit = option_memory_limit(e->options);
    *M = e->unweighted;
    if ((p->bounds.values || !((*M)->can & CAN_ENTRIES)) && is_small_fit(e, rows) &&
        4 * scalar_bytes(rows, n) <= limit)
        TRY(dense_form(&e->setup, &e->team, *M, M));
    return stack_rows(&e->setup, *M, (selection){.count = n}, L, limit, M);
}

int set_lambda(engine *e, double lambda)
{
    constrained_fit *fit = e->constrained;
    const fit_system *s = &fit->engine.system;
    if (lambda == fit->lambda)
        return KRYLSQ_OK;
    for (int64_t i = s->fitted; i < rows_of(s->M); i++)
        fit->roots[i] = lambda;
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
    csr L = {0};
    TRY(arena_status(&e->setup));
    fit_system *s = &fit->engine.system;
    fit->engine.trail = &e->solver->trail;
    fit->engine.seconds_setup = &e->seconds_setup;
    fit->lambda = NAN;
    *s = (fit_system){.fitted = m, .options = e->options};
    TRY(open_penalty(e, &L));
    TRY(open_equalities(e));
    TRY(stack_penalty(e, &L, &s->M));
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
    for (int64_t i = 0; i < e->constrained->engine.system.C.rows; i++)
        size = fmax(size, ldexp(magnitude(kept_entry(&p->equal_rhs, i)), e->constrained->row_exponent[i]));
    return fmin(size, DBL_MAX);
}
