/* Standard errors and covariance: the variance of the data times the Z of inverse.h. */
#include "solver/inverse.h"

/* Sets *deviation to that of the data, in the engine's units for A. */
static int prepare_covariance(krylsq_solver *solver, inverse *Z, double *deviation)
{
    engine *e = solver->table == &engines ? solver->engine : NULL;
    krylsq_report *report = &solver->report;
    const int features = solver_features(solver);
    double parameters = 0;
    TRY(check_features(features | WANTS_COVARIANCE));
    if (!e || !e->is_ready || solver->stale || e->version != problem_version(solver) ||
        isnan(report->residual_norm))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "standard errors and covariance need a solve first, of the same scalar type");
    if (e->plan.method != METHOD_AUTO) /* which a preconditioner or the last solve's rule has chosen */
        TRY(check_features(WANTS_COVARIANCE | HAS_OTHER_METHOD));
    arena_rewind(&e->work, NULL);
    TRY(prepare_inverse(e, Z));
    if (!Z->face && e->damp == 0)
        report->rank = Z->F ? Z->F->rank : 0;
    if (!(features & IS_DAMPED) || (!solver->problem.has_sigma && isnan(report->residual_sd))) {
        TRY(count_parameters(Z, &parameters));
        report_deviation(solver, features & IS_DAMPED ? parameters : round(parameters));
    }
    *deviation = ldexp(solver->problem.has_sigma ? 1 : report->residual_sd, e->exponent);
    return KRYLSQ_OK;
}

static int find_std_errors(krylsq_solver *solver, double *errors)
{
    inverse Z;
    double deviation = 0;
    TRY(prepare_covariance(solver, &Z, &deviation));
    double *diagonal = ZEROS(&Z.e->work, double, Z.free.count);
    TRY(arena_status(&Z.e->work));
    TRY(find_inverse_diagonal(&Z, diagonal));
    for (int64_t j = 0; j < solver->A->info.columns; j++)
        errors[j] = 0;
    for (int64_t k = 0; k < Z.free.count; k++)
        errors[selected(Z.free, k)] = Z.is_undetermined[k] ? NAN : deviation * sqrt(diagonal[k]);
    return KRYLSQ_OK;
}

/* Where each chosen unknown is among the free ones; or HELD or UNDETERMINED. */
enum { HELD = -1, UNDETERMINED = -2 };

static int64_t *find_places(const inverse *Z, const int64_t *chosen, int64_t count)
{
    int64_t *place = TAKE(&Z->e->work, int64_t, count);
    for (int64_t c = 0; place && c < count; c++) {
        const int64_t j = chosen ? chosen[c] : c, k = place_in(Z->free, j);
        place[c] = !is_selected(Z->free, j) ? HELD : Z->is_undetermined[k] ? UNDETERMINED : k;
    }
    return place;
}

static int find_covariance(krylsq_solver *solver, const int64_t *chosen, block C)
{
    inverse Z;
    double deviation = 0, forms[FACTOR_WIDTH];
    TRY(prepare_covariance(solver, &Z, &deviation));
    const int64_t *place = find_places(&Z, chosen, C.columns);
    int64_t column[FACTOR_WIDTH] = {0}, count = 0;
    TRY(arena_status(&Z.e->work));
    for (int64_t c = 0; c < C.columns; c++)
        for (int64_t i = 0; i < C.rows; i++)
            *entry(C, i, c) = place[i] == UNDETERMINED || place[c] == UNDETERMINED ? NAN : 0;
    for (int64_t c = 0; c < C.columns; c++) {
        column[count] = c;
        count += place[c] >= 0;
        if (count < Z.width && (c + 1 < C.columns || count == 0))
            continue;
        zero_block(some_columns(Z.E, 0, count));
        for (int64_t k = 0; k < count; k++)
            *entry(Z.E, place[column[k]], k) = 1;
        TRY(apply_inverse(&Z, count, true, forms));
        for (int64_t k = 0; k < count; k++)
            for (int64_t i = 0; i <= column[k]; i++) {
                if (place[i] < 0)
                    continue;
                const scalar value =
                    deviation * (i == column[k] ? forms[k] : *entry(Z.V, place[i], k)) * deviation;
                *entry(C, column[k], i) = conjugate(value);
                *entry(C, i, column[k]) = value;
            }
        count = 0;
    }
    return KRYLSQ_OK;
}

int std_errors_of(krylsq_solver *solver, double *errors)
{
    const thread_setting threads = engine_enter(solver);
    const int status = find_std_errors(solver, errors);
    engine_leave(solver, threads);
    return status;
}

int PUBLIC(krylsq_solver_covariance)(krylsq_solver *solver, int64_t count, const int64_t *index, scalar *out,
                                     int64_t ld)
{
    TRY(solver_check_idle(solver));
    REQUIRE(out);
    const int64_t n = solver->A->info.columns;
    if (count < 0 || ld < count || (!index && count != n))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "a block of %" PRId64 " unknowns needs their indices, and an ld of as many", count);
    for (int64_t k = 0; index && k < count; k++)
        if (index[k] < 0 || index[k] >= n)
            return FAIL(KRYLSQ_ERROR_ARGUMENT,
                        "entry %" PRId64 " of the indices (counting from 1) names no unknown", k + 1);
    TRY(is_in_pieces(solver) ? prepare_inner(solver) : KRYLSQ_OK);
    krylsq_solver *own = solver->inner ? solver->inner : solver;
    const thread_setting threads = engine_enter(own);
    const int status = find_covariance(own, index, (block){out, count, count, ld});
    engine_leave(own, threads);
    return solver->inner ? adopt_deviation(solver, status) : status;
}
