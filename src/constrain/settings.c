/* The data of a fit: weights, bounds, equalities and a penalty. */
#include "solver/solver.h"

int constrained_real(krylsq_solver *solver, const void *request) LINK_NAME("krylsq_d_solve_constrained");
int constrained_complex(krylsq_solver *solver, const void *request) LINK_NAME("krylsq_z_solve_constrained");

static int keep(kept_vectors *kept, int64_t length, const double *values, bool is_complex)
{
    arena fresh = {0};
    const int64_t count = length * (1 + is_complex);
    double *copy = values ? TAKE(&fresh, double, count) : NULL;
    TRY(arena_status(&fresh));
    if (copy)
        memcpy(copy, values, (size_t)count * sizeof *copy);
    arena_free(&kept->pool);
    *kept = (kept_vectors){fresh, copy, copy != NULL, copy && is_complex};
    return KRYLSQ_OK;
}

static int set_roots(krylsq_solver *solver, const double *values, bool are_sigmas)
{
    TRY(solver_check_idle(solver));
    fit_data *fit = &solver->fit;
    const int64_t m = solver->A->info.rows;
    for (int64_t i = 0; values && i < m; i++)
        if (!(are_sigmas ? values[i] > 0 && isfinite(1 / values[i]) : values[i] >= 0 && isfinite(values[i])))
            return FAIL(isnan(values[i]) ? KRYLSQ_ERROR_NOT_FINITE : KRYLSQ_ERROR_ARGUMENT,
                        "the %s of row %" PRId64 " is %g (counting from 1); it must be %s",
                        are_sigmas ? "sigma" : "weight", i + 1, values[i],
                        are_sigmas ? "positive" : "finite and not negative");
    TRY(keep(&fit->roots, m, values, false));
    fit->absent_rows = 0;
    for (int64_t i = 0; fit->roots.values && i < m; i++) {
        fit->roots.values[i] = are_sigmas ? 1 / fit->roots.values[i] : sqrt(fit->roots.values[i]);
        fit->absent_rows += fit->roots.values[i] == 0;
    }
    fit->has_sigma = values && are_sigmas;
    solver_reweigh(solver);
    return KRYLSQ_OK;
}

int krylsq_set_weights(krylsq_solver *solver, const double *weights)
{
    return set_roots(solver, weights, false);
}

int krylsq_set_sigma(krylsq_solver *solver, const double *sigma)
{
    return set_roots(solver, sigma, true);
}

static int choose_solve(fit_data *fit)
{
    const bool is_constrained = fit->lower.values || fit->equal || fit->penalty;
    fit->solve[0] = is_constrained ? constrained_real : NULL;
    fit->solve[1] = is_constrained ? constrained_complex : NULL;
    return KRYLSQ_OK;
}

int krylsq_set_bounds(krylsq_solver *solver, const double *lower, const double *upper)
{
    TRY(solver_check_idle(solver));
    const int64_t n = solver->A->info.columns;
    bool has_finite = false;
    for (int64_t j = 0; j < n; j++) {
        const double l = lower ? lower[j] : -INFINITY, u = upper ? upper[j] : INFINITY;
        if (!(l <= u && l < INFINITY && u > -INFINITY))
            return FAIL(KRYLSQ_ERROR_ARGUMENT,
                        "no x(%" PRId64
                        ") lies between its lower bound %g and its upper bound %g (counting from 1)",
                        j + 1, l, u);
        has_finite |= isfinite(l) || isfinite(u);
    }
    arena fresh = {0};
    double *both = has_finite ? TAKE(&fresh, double, 2 * n) : NULL;
    TRY(arena_status(&fresh));
    for (int64_t j = 0; both && j < n; j++) {
        both[j] = lower ? lower[j] : -INFINITY;
        both[n + j] = upper ? upper[j] : INFINITY;
    }
    arena_free(&solver->fit.lower.pool);
    solver->fit.lower = (kept_vectors){fresh, both, 2, false};
    return choose_solve(&solver->fit);
}

static int check_partner(const krylsq_solver *solver, const krylsq_matrix *M, const char *name)
{
    TRY(solver_check_idle(solver));
    if (M && (M->info.columns != solver->A->info.columns || M->info.storage == KRYLSQ_MATRIX_FREE))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the %s must be a stored one with %" PRId64 " columns, as A has; it has %" PRId64, name,
                    solver->A->info.columns, M->info.columns);
    return M && isnan(M->largest) ? FAIL(KRYLSQ_ERROR_NOT_FINITE, "the %s has a NaN or Inf in row %" PRId64,
                                         name, M->bad_row + 1)
                                  : KRYLSQ_OK;
}

static int set_equalities(krylsq_solver *solver, const krylsq_matrix *C, const double *d, bool is_complex)
{
    TRY(check_partner(solver, C, "matrix of the equalities"));
    if (C)
        REQUIRE(d);
    for (int64_t k = 0; C && k < C->info.rows * (1 + is_complex); k++)
        if (!isfinite(d[k]))
            return FAIL(KRYLSQ_ERROR_NOT_FINITE, "d(%" PRId64 ") is NaN or Inf (counting from 1)",
                        k / (1 + is_complex) + 1);
    TRY(keep(&solver->fit.equal_rhs, C ? C->info.rows : 0, C ? d : NULL, is_complex));
    solver->fit.equal = C;
    return choose_solve(&solver->fit);
}

int krylsq_set_equalities(krylsq_solver *solver, const krylsq_matrix *C, const double *d)
{
    return set_equalities(solver, C, d, false);
}

int krylsq_set_equalities_z(krylsq_solver *solver, const krylsq_matrix *C, const krylsq_complex *d)
{
    return set_equalities(solver, C, (const double *)d, true);
}

int krylsq_set_penalty(krylsq_solver *solver, const krylsq_matrix *L)
{
    TRY(check_partner(solver, L, "penalty matrix"));
    solver->fit.penalty = L;
    return choose_solve(&solver->fit);
}
