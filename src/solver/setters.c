/* The setters of a problem's data: weights, constraints and a penalty. */
#include "solver/solver.h"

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

int problem_set_roots(problem *p, int64_t m, const double *values, bool are_sigmas)
{
    for (int64_t i = 0; values && i < m; i++)
        if (!(are_sigmas ? values[i] > 0 && isfinite(1 / values[i]) : values[i] >= 0 && isfinite(values[i])))
            return FAIL(isnan(values[i]) ? KRYLSQ_ERROR_NOT_FINITE : KRYLSQ_ERROR_ARGUMENT,
                        "the %s of row %" PRId64 " is %g (counting from 1); it must be %s",
                        are_sigmas ? "sigma" : "weight", i + 1, values[i],
                        are_sigmas ? "positive" : "finite and not negative");
    arena fresh = {0};
    double *roots = values ? TAKE(&fresh, double, 2 * m) : NULL;
    TRY(arena_status(&fresh));
    arena_free(&p->roots.pool);
    p->roots = (kept_vectors){fresh, roots, 1, false};
    p->root_errors = NULL;
    p->absent_rows = 0;
    for (int64_t i = 0; roots && i < m; i++) {
        const double root = roots[i] = are_sigmas ? 1 / values[i] : sqrt(values[i]);
        int exponent = 0;
        roots[m + i] = root == 0    ? 0
                       : are_sigmas ? fma(-root, values[i], 1)
                                    : fma(-root, root, values[i]) / values[i] / 2;
        p->absent_rows += root == 0;
        p->root_errors = !p->root_errors && frexp(root, &exponent) > 0.5 ? roots + m : p->root_errors;
    }
    p->has_sigma = values && are_sigmas;
    p->version++;
    return KRYLSQ_OK;
}

static int set_roots(krylsq_solver *solver, const double *values, bool are_sigmas)
{
    TRY(solver_check_idle(solver));
    return values && solver->stream
               ? FAIL(KRYLSQ_ERROR_UNSUPPORTED, "a stream takes its weights or sigma with its rows")
               : problem_set_roots(&solver->problem, solver->A->info.rows, values, are_sigmas);
}

int krylsq_set_weights(krylsq_solver *solver, const double *weights)
{
    return set_roots(solver, weights, false);
}

int krylsq_set_sigma(krylsq_solver *solver, const double *sigma)
{
    return set_roots(solver, sigma, true);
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
    /* The set-up depends on whether there are bounds, and not on where they are. */
    solver->problem.version += has_finite != (solver->problem.bounds.values != NULL);
    arena_free(&solver->problem.bounds.pool);
    solver->problem.bounds = (kept_vectors){fresh, both, 2, false};
    return KRYLSQ_OK;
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
    TRY(keep(&solver->problem.equal_rhs, C ? C->info.rows : 0, C ? d : NULL, is_complex));
    solver->stale |= C || solver->problem.equal;
    solver->problem.equal = C;
    return KRYLSQ_OK;
}

int krylsq_set_equalities(krylsq_solver *solver, const krylsq_matrix *C, const double *d)
{
    return set_equalities(solver, C, d, false);
}

int krylsq_set_equalities_z(krylsq_solver *solver, const krylsq_matrix *C, const krylsq_complex *d)
{
    return set_equalities(solver, C, (const double *)d, true);
}

int krylsq_set_inequalities(krylsq_solver *solver, const krylsq_matrix *G, const double *h)
{
    TRY(check_partner(solver, G, "matrix of the inequalities"));
    if (G && G->info.is_complex)
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED, "inequalities do not combine with complex numbers");
    G = G && G->info.rows > 0 ? G : NULL;
    if (G)
        REQUIRE(h);
    for (int64_t i = 0; G && i < G->info.rows; i++)
        if (!(h[i] < INFINITY))
            return FAIL(KRYLSQ_ERROR_NOT_FINITE, "h(%" PRId64 ") is NaN or +Inf (counting from 1)", i + 1);
    TRY(keep(&solver->problem.inequal_rhs, G ? G->info.rows : 0, G ? h : NULL, false));
    solver->stale |= G || solver->problem.inequal;
    solver->problem.inequal = G;
    return KRYLSQ_OK;
}

int krylsq_set_undamped(krylsq_solver *solver, int64_t count, const int64_t *index)
{
    TRY(solver_check_idle(solver));
    const int64_t n = solver->A->info.columns;
    if (count < 0)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the count of undamped unknowns is negative");
    for (int64_t k = 0; index && k < count; k++)
        if (index[k] < 0 || index[k] >= n)
            return FAIL(KRYLSQ_ERROR_ARGUMENT,
                        "entry %" PRId64 " of the undamped unknowns (counting from 1) names no unknown",
                        k + 1);
    arena fresh = {0};
    double *damped = index && count > 0 ? TAKE(&fresh, double, n) : NULL;
    TRY(arena_status(&fresh));
    for (int64_t j = 0; damped && j < n; j++)
        damped[j] = 1;
    for (int64_t k = 0; damped && k < count; k++)
        damped[index[k]] = 0;
    solver->stale |= damped || solver->problem.damped.values;
    arena_free(&solver->problem.damped.pool);
    solver->problem.damped = (kept_vectors){fresh, damped, 1, false};
    return KRYLSQ_OK;
}

int krylsq_set_penalty(krylsq_solver *solver, const krylsq_matrix *L)
{
    TRY(check_partner(solver, L, "penalty matrix"));
    solver->stale |= L || solver->problem.penalty;
    solver->problem.penalty = L;
    return KRYLSQ_OK;
}
