/* The choice among the engines that propose an active set. Each gets a share of what the next is predicted to
 * cost, and gives way once that is spent. */
#include "auto/cost.h"
#include "constrain/dual.h"
#include "constrain/interior.h"
#include "constrain/storage.h"
#include "constrain/worker.h"
#include "dense/dense.h"
#include "sparse/band.h"

/* Gradient steps get this share, and are not tried for fewer steps than the next. */
static const double SHARE_OF_PROJECTION = 0.125, FEWEST_STEPS = 32;
/* After an interior point the walk gets so many faces, and as many more as the dense engine would cost.
 * Without that engine, it gets as many as take a minute. */
static const double FEWEST_FACES = 8, FEWEST_FACES_ALONE = 60, COST_OF_A_LONG_WALK = 6e10;
/* The interior-point method costs about as much as so many faces. */
static const double FACES_AN_INTERIOR_POINT = 5;

static bool is_stored(const bounded *self)
{
    return self->engine->system.M->can & CAN_ENTRIES;
}

/* With fewer unknowns, the active-set method takes no longer than the compression would. */
static bool suits_dual(const bounded *self)
{
    enum { FEWEST_UNKNOWNS = 128 };
    const constrained *c = self->engine;
    return !self->skips_dual && c->is_ridge && c->system.C.rows + c->G.rows == 0 && !c->system.M->is_sparse &&
           columns_of(c->A) >= FEWEST_UNKNOWNS && c->system.roots[c->system.fitted] > 0;
}

bool suits_threads(const bounded *self)
{
    return self->is_dense && self->engine->G.rows == 0 && !suits_dual(self);
}

static int set_up_proposer(bounded *self)
{
    constrained *c = self->engine;
    if (self->proposer.is_ready)
        return KRYLSQ_OK;
    TRY(prepare_proposer(&c->pool, &self->workers[0]->system, self->is_dense, &c->compression,
                         &self->proposer));
    self->relaxed = (face){&self->proposer.relaxed, &self->workers[0]->trail, &self->workers[0]->seconds, 1,
                           .limit = setup_step_limit(&c->system)};
    return KRYLSQ_OK;
}

static int set_up_active_set(bounded *self, bool is_provisional)
{
    constrained *c = self->engine;
    const double start = wall_seconds();
    const reduced *known = &self->proposer.dense;
    if (!known->M.at || (known->is_provisional && !is_provisional)) {
        TRY(set_up_proposer(self));
        TRY(prepare_active_set(&c->pool, &self->proposer, is_provisional));
        *c->seconds_setup += wall_seconds() - start;
    }
    return expect_columns(&c->pool, &self->proposer.dense, self->count,
                          option_memory_limit(c->system.options));
}

static int set_up_newton(bounded *self)
{
    constrained *c = self->engine;
    const double start = wall_seconds();
    linop *top = c->system.S;
    newton_system made;
    block M;
    if (self->newton.T)
        return KRYLSQ_OK;
    if (!top->is_sparse) {
        TRY(compress_whole(&c->compression));
        TRY(stack_compressed_rows(&c->pool, &c->compression, top, &(csr){0}, &M));
        top = dense_operator(&c->pool, top->domain.team, M);
        TRY(arena_status(&c->pool));
    }
    TRY(prepare_newton(&c->pool, &self->workers[0]->system, top, &made));
    self->newton = made;
    *c->seconds_setup += wall_seconds() - start;
    return KRYLSQ_OK;
}

/* A few solves may end before a reduction would have paid. */
static bool is_early_solve(const bounded *self)
{
    enum { FEW = 4 };
    return self->count <= 1 && self->engine->whole.expected_columns <= 1 && self->engine->solves < FEW &&
           (!self->request || self->request->effort != ROUGHLY);
}

int prepare_engines(bounded *self)
{
    if (self->engine->G.rows > 0)
        return set_up_newton(self);
    return suits_threads(self) ? set_up_active_set(self, is_early_solve(self)) : KRYLSQ_OK;
}

static int run_active_set(bounded *self, worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    int64_t steps = 0;
    int status = propose_by_active_set(&self->proposer, &w->work, bounds, c, w->set.face.limit, &steps);
    if (status == DECLINED) {
        TRY(set_up_active_set(self, false));
        status = propose_by_active_set(&self->proposer, &w->work, bounds, c, w->set.face.limit, &steps);
    }
    if (status == KRYLSQ_OK && !(self->request->effort == ROUGHLY && self->proposer.is_exact))
        status = finish_column(w, bounds, c, out);
    out->steps += steps;
    return status;
}

static double *weighted_rhs(worker *w, fit_columns c)
{
    double *b = TAKE(&w->work, double, c.B.rows);
    for (int64_t i = 0; b && i < c.B.rows; i++)
        b[i] = scale_at(w->system.roots, i) * c.B.at[i];
    return b;
}

/* A wide matrix has few enough rows as it is. */
static int compress_for_dual(compression *top, double lambda)
{
    const double left_out = 0.5 * lambda;
    const int64_t m = rows_of(top->A), n = columns_of(top->A);
    const int status = compress_to_level(top, left_out, min64(m, n) / 2);
    return status == DECLINED && 2 * m <= n && (top->A->can & CAN_ENTRIES) ? copy_whole(top) : status;
}

static int run_dual(bounded *self, worker *w, box bounds, fit_columns c, bool *is_close)
{
    /* Of the longest column. The rounding of x(y) grows with the inverse of λ, squared. */
    const double smallest_lambda = 1e-9;
    const fit_system *s = &w->system;
    const leading_fit *given = &self->request->leading;
    compression *top = &self->engine->compression;
    double *rotated = weighted_rhs(w, c);
    dual_request asked = {top->A, weighted_rhs(w, c),   given->B, given->c, s->roots[s->fitted], bounds,
                          c.X.at, self->request->meter, false};
    TRY(arena_status(&w->work));
    self->skips_dual = true;
    if (asked.lambda < smallest_lambda * s->longest)
        return DECLINED;
    int status = given->B.at && 2 * given->B.rows <= c.X.rows ? solve_dual(&asked, &w->work) : DECLINED;
    if (status == DECLINED || (status == KRYLSQ_OK && !asked.is_corrected)) {
        TRY(compress_for_dual(top, asked.lambda));
        compress_rhs(top, rotated);
        asked.B = top->B;
        asked.c = rotated;
        status = solve_dual(&asked, &w->work);
    }
    self->skips_dual = status == DECLINED;
    *is_close = asked.is_corrected;
    return status;
}

/* It has a column for each slack. */
static double cost_of_dense_engine(const bounded *self)
{
    const constrained *c = self->engine;
    return cost_of_active_set(rows_of(c->system.M) + c->system.C.rows + c->G.rows,
                              columns_of(c->A) + c->G.rows, c->system.options);
}

static double cost_of_interior_engine(const bounded *self)
{
    const newton_system *N = &self->newton;
    if (!N->T)
        return cost_of_interior(self->engine->system.M, NULL);
    return N->analysis.bytes <= N->memory_limit ? cost_of_interior(N->T, &N->analysis) : INFINITY;
}

/* In steps. */
static double budget_of_projection(const bounded *self)
{
    const constrained *c = self->engine;
    if (!is_stored(self))
        return steps_before_reading(c) == INT64_MAX ? INFINITY : (double)steps_before_reading(c);
    return SHARE_OF_PROJECTION * fmin(cost_of_dense_engine(self), cost_of_interior_engine(self)) /
           cost_of_step(c->system.M);
}

static int project_within_budget(bounded *self, worker *w, box bounds, fit_columns c)
{
    fit_request *r = self->request;
    const double budget = budget_of_projection(self);
    if (budget < FEWEST_STEPS)
        return DECLINED;
    TRY(set_up_proposer(self));
    face *f = self->proposer.is_exact ? &w->set.face : &self->relaxed;
    f->limit = w->set.face.limit;
    f->watcher = r->meter;
    const int status =
        propose_by_projection(&self->proposer, &w->system, f, &w->work, bounds, c, r->tol, budget);
    return status == KRYLSQ_STAGNATED && budget < INFINITY ? DECLINED : status;
}

static bool has_start(box bounds, block x)
{
    for (int64_t j = 0; j < x.rows; j++)
        if (x.at[j] != clamped(bounds, j, 0))
            return true;
    return false;
}

/* The Newton system is ordered only once gradient steps have cost a share of the least that it could. A band
 * is so cheap that they are worth trying only from a guess. */
static int run_projection(bounded *self, worker *w, box bounds, fit_columns c)
{
    linop *M = self->engine->system.M;
    const bool was_ordered = self->newton.T != NULL;
    if (M->is_sparse && !has_start(bounds, c.X) && has_narrow_band(M)) {
        TRY(set_up_newton(self));
        return DECLINED;
    }
    int status = project_within_budget(self, w, bounds, c);
    if (status == DECLINED && is_stored(self) && !was_ordered) {
        const double before = budget_of_projection(self);
        status = set_up_newton(self);
        if (status == KRYLSQ_ERROR_MEMORY && !last_was_allocation()) {
            self->newton = (newton_system){self->engine->system.S, .analysis.bytes = INFINITY};
            status = KRYLSQ_OK;
        }
        TRY(status);
        status =
            budget_of_projection(self) > 2 * before ? project_within_budget(self, w, bounds, c) : DECLINED;
    }
    self->skips_projection = status == DECLINED;
    return status;
}

/* For a proposal that is as close as its engine could get. */
static int accept_or_finish(bounded *self, worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    const fit_request *r = self->request;
    const int status = r->tol > 0 && w->system.C.rows == 0 ? check_tolerance(w, r, bounds, c, out) : DECLINED;
    return status == DECLINED ? finish_column(w, bounds, c, out) : status;
}

/* Where no other engine has room, the walk goes on from where the gradient steps have stalled. */
static int finish_after_stall(worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    w->set.most_faces = (int64_t)FEWEST_FACES_ALONE;
    const int status = finish_column(w, bounds, c, out);
    w->set.most_faces = 0;
    return status;
}

static int run_interior(bounded *self, worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    interior_request asked = {&w->system,
                              &self->newton,
                              bounds,
                              weighted_rhs(w, c),
                              c.D.at,
                              c.X.at,
                              TAKE(&w->work, double, c.D.rows),
                              self->request->meter,
                              false};
    TRY(arena_status(&w->work));
    TRY(solve_interior(&asked, &w->work));
    if (self->request->effort == ROUGHLY && asked.is_settled)
        return KRYLSQ_OK;
    const double dense = cost_of_dense_engine(self),
                 of_face = cost_of_interior_engine(self) / FACES_AN_INTERIOR_POINT;
    w->set.hint = asked.multipliers;
    w->set.most_faces = (int64_t)(dense < INFINITY ? FEWEST_FACES + dense / of_face
                                                   : FEWEST_FACES_ALONE + COST_OF_A_LONG_WALK / of_face);
    const int status = accept_or_finish(self, w, bounds, c, out);
    w->set.hint = NULL;
    w->set.most_faces = 0;
    return status == KRYLSQ_STAGNATED && dense < INFINITY ? DECLINED : status;
}

/* The active-set method ends on independent columns only if it starts from a vertex. */
static int restart_by_active_set(bounded *self, worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    self->request->method = "active-set";
    for (int64_t j = 0; j < c.X.rows; j++)
        c.X.at[j] = clamped(bounds, j, 0);
    TRY(set_up_active_set(self, false));
    return run_active_set(self, w, bounds, c, out);
}

int solve_by_engines(bounded *self, worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    fit_request *r = self->request;
    int status = DECLINED;
    if (suits_threads(self))
        return run_active_set(self, w, bounds, c, out);
    w->set.face.watcher = self->is_dense ? NULL : r->meter;
    if (suits_dual(self)) {
        r->method = "dual-newton";
        bool is_close = false;
        status = run_dual(self, w, bounds, c, &is_close);
        if (status == KRYLSQ_OK && (r->effort == ROUGHLY || !is_close))
            return r->effort == ROUGHLY ? status : finish_column(w, bounds, c, out);
    }
    if (status == DECLINED && suits_threads(self)) {
        r->method = "active-set";
        TRY(prepare_engines(self));
        return run_active_set(self, w, bounds, c, out);
    }
    if (status == DECLINED && w->system.slacks == 0 && !self->skips_projection) {
        r->method = "projected";
        status = run_projection(self, w, bounds, c);
    }
    if (status == KRYLSQ_STAGNATED && !is_stored(self))
        return finish_after_stall(w, bounds, c, out);
    if (status != DECLINED)
        return status == KRYLSQ_OK ? accept_or_finish(self, w, bounds, c, out) : status;
    if (!is_stored(self) ||
        (w->system.slacks == 0 && cost_of_dense_engine(self) < cost_of_interior_engine(self)))
        return DECLINE("a dense factor promises to be the faster");
    /* With a sparse copy it has just been tried. */
    if (!self->engine->is_beyond_interior) {
        r->method = "interior-point";
        status = run_interior(self, w, bounds, c, out);
    }
    self->engine->is_beyond_interior = status == DECLINED && !self->is_dense;
    return status == DECLINED && self->is_dense ? restart_by_active_set(self, w, bounds, c, out) : status;
}
