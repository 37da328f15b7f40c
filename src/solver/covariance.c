/* Standard errors and covariance. With U = (Aᴴ)⁺, the covariance is UᴴU, which the refiner gives with no
 * loss; the factor's own inverse of AᴴA is used only where a test shows that it has the digits. */
#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/null_space.h"
#include "refine/refine.h"
#include "solver/job.h"

/* Up to this many terms, each column is refined by itself, in doubled precision where that helps. */
static const double FEW_TERMS = 4e6;
static const double ENOUGH_DIGITS = 1e-8;
/* An entry of a null vector that is below this many roundings, over the least singular value, is noise; but
 * none above the share that follows. */
static const double NULL_ROUNDINGS = 4, MOST_NOISE = 1e-3;

typedef struct spread {
    engine *e;
    facts *f;
    factor *F;
    bool *is_undetermined;
    bool trusts_factor;
    int64_t width;
    block E, U;       /* of the domain and of the range */
    double deviation; /* of the data, in the engine's units for A */
} spread;

static int solve_side(const spread *s, bool adjoint, block B, block X)
{
    certificate each[FACTOR_WIDTH];
    const fitting how = {.F = s->F, .A = adjoint ? s->f->adjoint : s->f->A, .work = &s->e->work};
    const int status = refine(&how, adjoint ? s->f->A : s->f->adjoint, B, X, each);
    return status == DECLINED ? FAIL(KRYLSQ_ERROR_NUMERICAL, "A is too ill-conditioned for standard errors")
                              : status;
}

/* An entry is undetermined if v - A⁺A v has it, for a v that is random after equilibration. */
static int find_undetermined(spread *s)
{
    const int64_t n = s->E.rows;
    const block v = take_block(&s->e->work, n, 1), image = some_columns(s->U, 0, 1),
                x = some_columns(s->E, 0, 1);
    double *lengths = TAKE(&s->e->work, double, n);
    scalar *low = TAKE(&s->e->work, scalar, image.rows);
    TRY(arena_status(&s->e->work));
    column_squares(s->f->A, lengths);
    for (int64_t j = 0; j < n; j++)
        lengths[j] = sqrt(lengths[j]);
    for (uint64_t probe = 0; probe < 2 && s->F->rank < n; probe++) {
        randomize(&s->f->A->domain, s->f->seed + probe, v.at);
        for (int64_t j = 0; j < n; j++)
            v.at[j] = lengths[j] > 0 ? v.at[j] / lengths[j] : 0;
        for (int pass = 0; pass < 2; pass++) { /* the second from a null vector, whose image hardly rounds */
            accurate_residual(s->f->A, NULL, v.at, image.at, low);
            TRY(solve_side(s, false, image, x));
            add_block(1, x, v);
        }
        const double noise = fmin(MOST_NOISE, NULL_ROUNDINGS * fmax(EPS, s->F->left_out) / s->F->sigma_min) *
                             fmax(1, weighted_norm(v, lengths));
        for (int64_t j = 0; j < n; j++)
            s->is_undetermined[j] |= lengths[j] == 0 || magnitude(v.at[j]) * lengths[j] > noise;
    }
    return KRYLSQ_OK;
}

/* For an exact inverse G, ‖A G z‖² = zᴴG z; a random z weighs the directions in which G errs most. */
static int test_factor(spread *s)
{
    linop *A = s->f->A;
    scalar *z = take_vector(&s->e->work, &A->domain);
    TRY(arena_status(&s->e->work));
    s->trusts_factor = s->width > 1 && A == s->F->T && !is_inverse(s->F) && s->F->kind != FACTOR_SKETCH;
    for (uint64_t probe = 0; probe < 3 && s->trusts_factor; probe++) {
        randomize(&A->domain, s->f->seed + probe, z);
        divide_by_scale(as_column(z, s->E.rows), s->F->scaling.column);
        copy(&A->domain, z, s->E.at);
        solve_gram(s->F, some_columns(s->E, 0, 1));
        apply(A, s->E.at, s->U.at);
        s->trusts_factor = fabs(real_dot(&A->range, s->U.at, s->U.at) / real_dot(&A->domain, z, s->E.at) -
                                1) <= ENOUGH_DIGITS;
    }
    return KRYLSQ_OK;
}

static int prepare_spread(krylsq_solver *solver, spread *s)
{
    engine *e = solver->table == &engines ? solver->engine : NULL;
    krylsq_report *report = &solver->report;
    TRY(check_features(solver_features(solver) | WANTS_COVARIANCE));
    if (!e || !e->is_ready || solver->stale || e->version != problem_version(solver) ||
        isnan(report->residual_norm))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "standard errors and covariance need a solve first, of the same scalar type");
    if (e->plan.method != METHOD_AUTO) /* which a preconditioner or the last solve's rule has chosen */
        TRY(check_features(WANTS_COVARIANCE | HAS_OTHER_METHOD));
    const int64_t m = rows_of(e->original), n = columns_of(e->original);
    arena_rewind(&e->work, NULL);
    if (!e->is_trivial)
        TRY(automatic_factor(e));
    report->rank = e->is_trivial ? 0 : e->factored->F->rank;
    report_deviation(solver);
    const int64_t width = (double)e->original->entries * (double)n <= FEW_TERMS
                              ? 1
                              : max64(2, min64(FACTOR_WIDTH, (1 << 23) / (m + n)));
    *s = (spread){e,
                  .is_undetermined = ZEROS(&e->work, bool, n),
                  .width = width,
                  .E = take_block(&e->work, n, width),
                  .U = take_block(&e->work, m, width),
                  .deviation = ldexp(solver->problem.has_sigma ? 1 : report->residual_sd, e->exponent)};
    TRY(arena_status(&e->work));
    memset(s->is_undetermined, report->rank == 0, (size_t)n);
    if (report->rank == 0)
        return KRYLSQ_OK;
    s->f = e->factored->facts;
    s->F = e->factored->F;
    TRY(find_undetermined(s));
    return test_factor(s);
}

/* Leaves columns `index` of the inverse in s->E or, if only `diagonal` is wanted, its entries there. */
static int invert_columns(const spread *s, int64_t count, const int64_t *index, double *diagonal)
{
    const block E = some_columns(s->E, 0, count), U = some_columns(s->U, 0, count);
    zero_block(E);
    for (int64_t k = 0; k < count; k++)
        *entry(E, index[k], k) = 1;
    if (s->trusts_factor)
        solve_gram(s->F, E);
    else
        TRY(solve_side(s, true, E, U));
    for (int64_t k = 0; diagonal && k < count; k++)
        diagonal[index[k]] = s->trusts_factor ? real_part(*entry(E, index[k], k))
                                              : square(weighted_norm(some_columns(U, k, 1), NULL));
    return diagonal || s->trusts_factor ? KRYLSQ_OK : solve_side(s, false, U, E);
}

static int find_std_errors(krylsq_solver *solver, double *errors)
{
    spread s;
    TRY(prepare_spread(solver, &s));
    const int64_t n = s.E.rows;
    int64_t index[FACTOR_WIDTH] = {0}, count = 0;
    double *diagonal = ZEROS(&s.e->work, double, n);
    TRY(arena_status(&s.e->work));
    const int status = s.trusts_factor && s.F->table->inverse_diagonal
                           ? s.F->table->inverse_diagonal(s.F, s.f->memory_limit, diagonal)
                           : DECLINED;
    if (status < 0)
        return status;
    for (int64_t j = 0; j < n && status == KRYLSQ_OK; j++)
        for (int64_t k = 0; k < s.F->recovered.columns; k++)
            diagonal[j] += squared(*entry(s.F->recovered, j, k));
    for (int64_t j = 0; j < n && status == DECLINED && s.F; j++) {
        index[count] = j;
        count += !s.is_undetermined[j];
        if (count == s.width || (j == n - 1 && count > 0)) {
            TRY(invert_columns(&s, count, index, diagonal));
            count = 0;
        }
    }
    for (int64_t j = 0; j < n; j++)
        errors[j] = s.is_undetermined[j] ? NAN : s.deviation * sqrt(diagonal[j]);
    return KRYLSQ_OK;
}

static int find_covariance(krylsq_solver *solver, const int64_t *chosen, block C)
{
    spread s;
    TRY(prepare_spread(solver, &s));
    int64_t index[FACTOR_WIDTH] = {0}, place[FACTOR_WIDTH] = {0}, count = 0;
    for (int64_t c = 0; c < C.columns; c++) {
        for (int64_t i = 0; i < C.rows; i++)
            *entry(C, i, c) = NAN;
        index[count] = chosen ? chosen[c] : c;
        place[count] = c;
        count += !s.is_undetermined[index[count]];
        if (!s.F || (count < s.width && (c + 1 < C.columns || count == 0)))
            continue;
        TRY(invert_columns(&s, count, index, NULL));
        for (int64_t k = 0; k < count; k++)
            for (int64_t i = 0; i <= place[k]; i++) {
                const int64_t row = chosen ? chosen[i] : i;
                const scalar value =
                    s.is_undetermined[row] ? NAN : s.deviation * *entry(s.E, row, k) * s.deviation;
                *entry(C, place[k], i) = conjugate(value);
                *entry(C, i, place[k]) = i == place[k] ? real_part(value) : value;
            }
        count = 0;
    }
    return KRYLSQ_OK;
}

int std_errors_of(krylsq_solver *solver, double *errors)
{
    const int threads = engine_enter(solver), status = find_std_errors(solver, errors);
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
    const int threads = engine_enter(solver),
              status = find_covariance(solver, index, (block){out, count, count, ld});
    engine_leave(solver, threads);
    return status;
}
