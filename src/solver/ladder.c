#include "solver/ladder.h"

#include "core/parallel.h"
#include "krylov/lsqr.h"
#include "sparse/sparse.h"

int step_over_to(ladder *self, const route *const *other)
{
    self->rung = other;
    return DECLINED;
}

int ladder_adopt(ladder *self, linop *A)
{
    self->A = A;
    self->T = A ? tall_view(A) : NULL;
    TRY(team_agree(&self->e->team, self->T ? KRYLSQ_OK : OUT_OF_MEMORY()));
    if (!A || !(A->can & CAN_ENTRIES))
        return KRYLSQ_OK;
    TRY(scale_columns(&self->shared, self->T, &self->columns));
    self->norm = fmax(self->norm, self->columns.largest);
    return KRYLSQ_OK;
}

static int estimate_size(const ladder *self, bool scaled, double *size)
{
    return self->triangle ? dense_factor_norm(self->triangle, scaled, self->seed, size)
                          : estimate_norm(self->T, scaled ? self->columns.scale : NULL, 3, self->seed, size);
}

int sharpen_norm(ladder *self)
{
    double estimate = 0;
    if (self->norm_is_sharp)
        return KRYLSQ_OK;
    TRY(estimate_size(self, false, &estimate));
    self->norm = fmax(self->norm, estimate);
    self->norm_is_sharp = true;
    return KRYLSQ_OK;
}

precond_request ladder_request(ladder *self)
{
    return (precond_request){.pool = &self->pool,
                             .A = normal_view(self->T, self->memory_limit),
                             .T = self->T,
                             .options = self->options,
                             .definite = true,
                             .memory_limit = self->memory_limit};
}

void use_precond(ladder *self, const char *name, precond *K, strength trust, int64_t budget)
{
    self->method = methods[trust == WEAK ? METHOD_LSQR : METHOD_CGLS].name;
    self->precond_name = name;
    self->K = K;
    self->strength = trust;
    self->budget = budget;
    self->extrapolates = false;
}

int solve_by_refinement(ladder *self)
{
    run *run = &self->e->run;
    const bool wide = is_wide(self->A);
    run->left = wide ? self->K : NULL;
    run->right = wide ? NULL : self->K;
    if (self->strength == WEAK)
        return iterate_to_rounding(run, self->rank_tol, self->budget, self->extrapolates);
    return refine(run, (refinement){self->strength == SPECTRAL, self->norm, wide ? NULL : self->columns.scale,
                                    self->budget});
}

int solve_by_correction(ladder *self)
{
    enum { MOST_ROUNDS = 15 };
    run *run = &self->e->run;
    const space *s = &self->A->domain;
    scalar *r = range_vector(run), *r_low = range_vector(run), *dx = domain_vector(run);
    TRY(arena_status(run->work));
    double last = INFINITY;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        if (round > 0 || run->has_guess)
            accurate_residual(self->A, run->b, run->x, dx, r, r_low);
        self->K->apply(self->K, false, round > 0 || run->has_guess ? r : run->b, dx);
        const double size = sqrt(axpy(s, 1, dx, run->x)), change = size > 0 ? norm(s, dx) / size : 0;
        /* The next change would be smaller by the same factor; the margin is for that guess. */
        if (change <= EPS || (round > 0 && change * fmin(1, 100 * change / last) <= EPS))
            return KRYLSQ_OK;
        if (!(change < 0.5 * last))
            return change <= 1e3 * EPS ? KRYLSQ_OK : DECLINED;
        last = change;
    }
    return DECLINED;
}

/* The rank is full if it is so for LAPACK, or if equilibrating the columns clearly makes it so. A cut-off
 * that the caller gave applies to A as it is. */
int has_full_rank(ladder *self, precond *K, bool of_square, bool *full, double *condition)
{
    double least = 0, size = sqrt(2 * (double)self->columns.live); /* the Frobenius norm, at most */
    TRY(estimate_least_singular_value(K, of_square, self->columns.scale, 3, self->seed, &least));
    if (size * self->rank_tol >= 0.01 * least && self->rank_tol < 0.1 * least)
        TRY(estimate_size(self, true, &size));
    *condition = 1 / least;
    *full = !option_given(self->options, OPT_RANK_TOL) && size * self->rank_tol < 0.01 * least;
    if (*full || least < 10 * EPS)
        return KRYLSQ_OK;
    TRY(sharpen_norm(self));
    TRY(estimate_least_singular_value(K, of_square, NULL, 5, self->seed, &least));
    *full = self->norm * self->rank_tol < 0.6 * least;
    return KRYLSQ_OK;
}

static const route *const *first_ladder(const ladder *self)
{
    static const route *const sparse_qr[] = {&orthogonal_route, &revealing_route, NULL};
    const plan *p = &self->e->plan;
    const linop *A = self->A;
    if (p->method == METHOD_QR)
        return sparse_qr;
    if (ladder_is_square(self) && (A->is_sparse || !(A->can & CAN_ENTRIES) || p->precond != PRECOND_AUTO) &&
        !(preconds[p->precond].traits & ON_NORMAL_ONLY))
        return square_ladder;
    if (p->precond != PRECOND_AUTO)
        return chosen_precond_ladder;
    return !(A->can & CAN_ENTRIES) ? matrix_free_ladder : A->is_sparse ? sparse_ladder : dense_ladder;
}

static void leave_route(ladder *self)
{
    arena_free(&self->pool);
    self->triangle = NULL;
    self->shared.failed = self->e->setup.failed = false;
    self->is_set_up = false;
}

/* Sets up the first route from here on that accepts the matrix. `status` is the result if there is none. */
static int find_route(ladder *self, int status)
{
    while (!self->is_set_up && *self->rung) {
        const route *const *rung = self->rung;
        self->rank = -1;
        self->perturbation = 0;
        self->K = NULL;
        self->precond_name = preconds[PRECOND_NONE].name;
        const int result = (*rung)->setup(self);
        self->is_set_up = result == KRYLSQ_OK;
        if (self->is_set_up)
            break;
        leave_route(self);
        if (team_failed(&self->e->team))
            return team_agree(&self->e->team, KRYLSQ_OK);
        status = result < 0 && status <= 0 ? result : status;
        self->rung += self->rung == rung;
    }
    return self->is_set_up       ? KRYLSQ_OK
           : status != KRYLSQ_OK ? status
                                 : FAIL(KRYLSQ_ERROR_UNSUPPORTED, "method auto has no route for this matrix");
}

int ladder_setup(engine *e)
{
    ladder *self = e->ladder = ZEROS(&e->setup, ladder, 1);
    TRY(team_agree(&e->team, arena_status(&e->setup)));
    *self = (ladder){
        .e = e,
        .options = e->options,
        .memory_limit = option_memory_limit(e->options),
        .seed = option_seed(e->options),
        .verdict = RANK_UNDECIDED,
        .rank_tol = option_rank_tol(e->options, e->original->range.dimension, e->original->domain.dimension)};
    /* Damping a wide A is the least-norm solution of [A, damp I] (x, y) = b, whose Gram matrix is the small
     * one. */
    const bool sideways = e->damp > 0 && is_wide(e->original);
    TRY(ladder_adopt(self,
                     sideways ? adjoint_view(damped_view(adjoint_view(e->original), e->damp)) : e->damped));
    self->rung = first_ladder(self);
    return find_route(self, KRYLSQ_OK);
}

void ladder_free(ladder *self)
{
    if (!self)
        return;
    arena_free(&self->pool);
    arena_free(&self->shared);
}

/* The caller's tolerance, on the recomputed residual. Without `stop`, either measure will do. */
static bool meets_tolerance(const ladder *self)
{
    engine *e = self->e;
    const int64_t stop = option_integer(self->options, OPT_STOP, -1);
    engine_measure(e);
    if (stop != STOP_NORMAL && e->norms.damped_residual <= e->run.tol * norm(&e->original->range, e->b))
        return true;
    if (stop == STOP_RESIDUAL || !(e->original->can & CAN_ADJOINT) || (stop < 0 && self->is_regular))
        return false;
    apply_adjoint(e->original, e->b, e->s);
    return e->norms.normal <= e->run.tol * norm(&e->original->domain, e->s);
}

static int try_route(ladder *self)
{
    engine *e = self->e;
    run *run = &e->run;
    arena_slot *mark = e->work.mark;
    engine_restart(e);
    run->A = self->A;
    zero_scalars(columns_of(self->A) - columns_of(e->original), run->x + columns_of(e->original));
    run->tol = option_real(self->options, OPT_TOL, 0);
    run->stop_normal = option_integer(self->options, OPT_STOP,
                                      ladder_is_square(self) ? STOP_RESIDUAL : STOP_NORMAL) == STOP_NORMAL;
    const int status = (*self->rung)->solve(self);
    arena_rewind(&e->work, mark);
    run->tol = option_real(self->options, OPT_TOL, 0);
    e->solver->report.method = e->plan.method == METHOD_QR ? methods[METHOD_QR].name : self->method;
    e->solver->report.rank = self->rank;
    engine_report_precond(e, e->plan.method == METHOD_QR ? preconds[PRECOND_NONE].name : self->precond_name,
                          self->K);
    if (status < 0 || (status != KRYLSQ_OK && !option_given(self->options, OPT_TOL)))
        return status;
    if (option_given(self->options, OPT_TOL) && meets_tolerance(self))
        return KRYLSQ_OK;
    TRY(status);
    if (!engine_confirms(e, fmax(self->norm, self->columns.frobenius), self->perturbation))
        return DECLINED;
    if (!option_given(self->options, OPT_TOL))
        return KRYLSQ_OK;
    return FAIL(KRYLSQ_INACCURATE, "x is as accurate as rounding allows, and does not meet tol %.2e",
                run->tol);
}

int ladder_solve(engine *e)
{
    ladder *self = e->ladder;
    if (e->damp > 0 && self->A != e->damped)
        e->guess = NULL;
    for (;;) {
        const route *const *rung = self->rung;
        const int status = try_route(self);
        if (status != DECLINED && status != KRYLSQ_BREAKDOWN)
            return status;
        if (!rung[1])
            return FAIL(KRYLSQ_STAGNATED, "no route reached full accuracy; x is the last one's best");
        const double start = wall_seconds();
        leave_route(self);
        self->rung++;
        const int found = find_route(self, KRYLSQ_STAGNATED);
        e->seconds_setup += wall_seconds() - start;
        if (found != KRYLSQ_OK) {
            e->is_ready = false;
            return found < 0
                       ? found
                       : FAIL(found,
                              "no route reached full accuracy within memory-limit; x is the last one's best");
        }
    }
}
