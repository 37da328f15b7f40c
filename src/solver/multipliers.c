#include "solver/multipliers.h"

#include "solver/constrained.h"

/* To the rounding of its terms. */
static bool is_active_row(const csr *G, int64_t i, const scalar *x, scalar h)
{
    scalar slack = -h;
    double terms = magnitude(h);
    for (int32_t k = G->start[i]; k < G->start[i + 1]; k++) {
        slack += G->value[k] * x[G->index[k]];
        terms += magnitude(G->value[k] * x[G->index[k]]);
    }
    return real_part(slack) <= NO_MOVE * terms;
}

/* The judge has found any wrong sign to be rounding, so such a multiplier is 0. */
void keep_multipliers(const job *j, const fit_request *r)
{
    const engine *e = j->e;
    constrained_fit *fit = e->constrained;
    const int64_t last = j->X.columns - 1, n = j->X.rows;
    const scalar *x = column_of(j->X, last), *g = column_of(r->columns.G, last);
    const int of_gradient = -j->b_exponent[last] - e->exponent;
    for (int64_t k = 0; k < n; k++) {
        const bool at_lower = r->lower.at && x[k] == *entry(r->lower, k, last),
                   at_upper = r->lower.at && x[k] == *entry(r->upper, k, last);
        const double z = -real_part(g[k]);
        fit->active[k] = (signed char)(at_upper && !(at_lower && z >= 0) ? 1 : at_lower ? -1 : 0);
        fit->multipliers[k] = z * fit->active[k] < 0 ? ldexp(z, of_gradient) : 0;
    }
    for (int64_t i = 0; i < constraint_rows(fit); i++) {
        const bool is_equality = i >= fit->engine.G.rows, pushes = is_equality || real_part(g[n + i]) < 0;
        fit->active[n + i] =
            (signed char)(pushes || is_active_row(&fit->engine.G, i, x, *entry(r->columns.D, i, last)));
        fit->multipliers[n + i] = pushes ? shifted(-g[n + i], of_gradient + fit->row_exponent[i]) : 0;
    }
    fit->has_multipliers = true;
}

/* *fit is NULL for a solve without constraints. */
static int find_last_fit(const krylsq_solver *solver, const constrained_fit **fit)
{
    TRY(solver_check_idle(solver));
    *fit = NULL;
    if (is_in_pieces(solver) && solver->table && solver->table->is_up_to_date &&
        solver->table->is_up_to_date(solver) && solver->report.status == KRYLSQ_OK) {
        if (!is_constrained(solver_features(solver)) || !solver->inner)
            return KRYLSQ_OK;
        solver = solver->inner;
    }
    const engine *e = solver->table == &engines ? solver->engine : NULL;
    if (!e || solver->stale || e->version != problem_version(solver) || isnan(solver->report.residual_norm) ||
        solver->report.status != KRYLSQ_OK || (e->constrained && !e->constrained->has_multipliers))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "multipliers and active constraints need a solve first that has "
                                           "succeeded, of the same scalar type");
    *fit = e->constrained;
    return KRYLSQ_OK;
}

#ifdef KRYLSQ_COMPLEX
int krylsq_solver_multipliers_z(const krylsq_solver *solver, scalar *of_equalities)
{
    const constrained_fit *fit = NULL;
    TRY(find_last_fit(solver, &fit));
    if (fit && of_equalities)
        copy_scalars(constraint_rows(fit), fit->multipliers + solver->A->info.columns, of_equalities);
    return KRYLSQ_OK;
}
#else
int krylsq_solver_multipliers(const krylsq_solver *solver, double *of_bounds, double *of_equalities,
                              double *of_inequalities)
{
    const constrained_fit *fit = NULL;
    TRY(find_last_fit(solver, &fit));
    const int64_t n = solver->A->info.columns;
    for (int64_t k = 0; of_bounds && k < n; k++)
        of_bounds[k] = fit ? fit->multipliers[k] : 0;
    if (fit && of_inequalities)
        copy_scalars(fit->engine.G.rows, fit->multipliers + n, of_inequalities);
    if (fit && of_equalities)
        copy_scalars(fit->engine.system.C.rows, fit->multipliers + n + fit->engine.G.rows, of_equalities);
    return KRYLSQ_OK;
}

int krylsq_solver_active(const krylsq_solver *solver, int32_t *bounds, int32_t *inequalities)
{
    const constrained_fit *fit = NULL;
    TRY(find_last_fit(solver, &fit));
    const int64_t n = solver->A->info.columns;
    for (int64_t k = 0; bounds && k < n; k++)
        bounds[k] = fit ? fit->active[k] : 0;
    for (int64_t i = 0; fit && inequalities && i < fit->engine.G.rows; i++)
        inequalities[i] = fit->active[n + i] != 0;
    return KRYLSQ_OK;
}
#endif
