#include "constrain/bounded.h"

#include <stdio.h>

#include "constrain/finish.h"
#include "constrain/infeasible.h"
#include "constrain/projected.h"
#include "constrain/proposal.h"
#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/vector.h"

/* A solve without the bounds goes first if it takes no more multiplications than this. */
static const double CHEAP_FREE_SOLVE = 1e6;
/* The active-set method takes over from gradient steps that stall, up to this many. */
static const double MOST_DENSE_WORK = 1e12;

/* What one thread needs to solve columns. Its face keeps its factor while the active set stays. */
typedef struct worker {
    arena pool, work;
    team team;
    fit_system system;
    face face;
    trail trail;
    double seconds;
    int64_t failed; /* the first column that did not succeed, or -1 */
    int status;
    char message[MESSAGE_LENGTH];
} worker;

struct bounded {
    constrained *engine;
    bool is_dense;
    proposer proposer;
    face relaxed; /* of the proposer's system, if that has equalities among its rows */
    worker *workers[MAX_PARTS];
    /* Of the present solve: */
    fit_request *request;
    const verdict *verdicts; /* on the solutions without bounds */
};

static bool fits_densely(const fit_system *s)
{
    return 3 * scalar_bytes(rows_of(s->M) + s->C.rows, columns_of(s->M)) <= option_memory_limit(s->options);
}

static int add_worker(bounded *self, int part)
{
    constrained *c = self->engine;
    if (self->workers[part])
        return KRYLSQ_OK;
    worker *w = ZEROS(&c->pool, worker, 1);
    TRY(arena_status(&c->pool));
    w->system = c->system;
    w->face = (face){&w->system, &w->trail, &w->seconds, 1, .limit = setup_step_limit(&c->system)};
    const int status = part == 0 ? KRYLSQ_OK : share_system(&w->pool, &w->team, &c->system, &w->system);
    self->workers[part] = status == KRYLSQ_OK ? w : NULL;
    return status == KRYLSQ_OK ? status : arena_finish(&w->pool, status);
}

static int open_bounded(constrained *c)
{
    if (!c->bounded) {
        c->bounded = ZEROS(&c->pool, bounded, 1);
        TRY(arena_status(&c->pool));
        c->bounded->engine = c;
        c->bounded->is_dense =
            (c->system.M->can & CAN_ENTRIES) && !c->system.M->is_sparse && fits_densely(&c->system);
    }
    return add_worker(c->bounded, 0);
}

void free_bounded(bounded *self)
{
    if (!self)
        return;
    face_free(&self->relaxed);
    for (int part = 0; part < MAX_PARTS; part++)
        if (self->workers[part]) {
            face_free(&self->workers[part]->face);
            arena_free(&self->workers[part]->pool);
            arena_free(&self->workers[part]->work);
        }
}

static int set_up_proposer(bounded *self, bool with_active_set)
{
    constrained *c = self->engine;
    const double start = wall_seconds();
    if (self->proposer.is_ready && (!with_active_set || self->proposer.dense.M.at))
        return KRYLSQ_OK;
    if (!self->proposer.is_ready) {
        TRY(prepare_proposer(&c->pool, &c->system, self->is_dense, &self->proposer));
        self->relaxed = (face){&self->proposer.relaxed, &self->workers[0]->trail, &self->workers[0]->seconds,
                               1, .limit = setup_step_limit(&c->system)};
    }
    if (with_active_set)
        TRY(prepare_active_set(&c->pool, &self->proposer));
    *c->seconds_setup += wall_seconds() - start;
    return KRYLSQ_OK;
}

/* Also where most bounds are far from the start, since the active-set method would free those one by one. */
static bool tries_free_first(const bounded *self, box bounds)
{
    const linop *M = self->engine->system.M;
    const double m = (double)rows_of(M), n = (double)columns_of(M);
    int64_t inside = 0;
    for (int64_t j = 0; j < columns_of(M); j++) {
        if (bounds.lower[j] == bounds.upper[j])
            return false;
        inside += bounds.lower[j] < 0 && bounds.upper[j] > 0;
    }
    return self->is_dense && (m * n * fmin(m, n) <= CHEAP_FREE_SOLVE || 2 * inside > columns_of(M));
}

int prepare_bounded(constrained *c, box bounds)
{
    TRY(open_bounded(c));
    if (!tries_free_first(c->bounded, bounds))
        return set_up_proposer(c->bounded, c->bounded->is_dense);
    const int status = face_select(&c->whole, NULL);
    return status > 0 ? KRYLSQ_OK : status;
}

static box box_of(const fit_request *r, int64_t k)
{
    return (box){column_of(r->lower, k), column_of(r->upper, k)};
}

/* The rounding of a long x can hide what its short entries lack, so the search is repeated for a change of x.
 */
static int refine_feasible(worker *w, box bounds, fit_columns c, feasibility *f)
{
    const int64_t n = c.X.rows;
    const unmet h = take_unmet(&w->work, &w->system);
    double *lower = TAKE(&w->work, double, n), *upper = TAKE(&w->work, double, n), *x = c.X.at;
    fit_columns change = feasibility_columns(f, c);
    fit_outcome unused;
    change.X.at = ZEROS(&w->work, double, n);
    change.B = as_column(h.high, c.D.rows);
    TRY(arena_status(&w->work));
    if (find_unmet(&w->system, c.D.at, x, h) <= equality_rounding(&w->system.C))
        return KRYLSQ_OK;
    for (int64_t j = 0; j < n; j++)
        lower[j] = bounds.lower[j] - x[j], upper[j] = bounds.upper[j] - x[j];
    const int status = finish_in_box(&f->face, &w->work, (box){lower, upper}, change, NEAREST_TO_X, &unused);
    for (int64_t j = 0; j < n && status == KRYLSQ_OK; j++)
        x[j] = change.X.at[j] == lower[j]   ? bounds.lower[j]
               : change.X.at[j] == upper[j] ? bounds.upper[j]
                                            : clamped(bounds, j, x[j] + change.X.at[j]);
    return status == KRYLSQ_STAGNATED ? KRYLSQ_OK : status;
}

/* Moves x to a point that satisfies the equalities, or proves that there is none. */
static int find_feasible(worker *w, box bounds, fit_columns c, bool evens_rows, feasibility *f)
{
    const fit_columns own = feasibility_columns(f, c);
    proposer p;
    fit_outcome unused;
    TRY(start_feasibility(&w->system, evens_rows, w->face.limit, f));
    if (fits_densely(&f->system) && (double)w->system.C.rows * square((double)c.X.rows) < MOST_DENSE_WORK) {
        TRY(prepare_proposer(&f->pool, &f->system, true, &p));
        TRY(prepare_active_set(&f->pool, &p));
        TRY(propose_by_active_set(&p, &w->work, bounds, own, w->face.limit, &(int64_t){0}));
    }
    TRY(finish_in_box(&f->face, &w->work, bounds, own, NEAREST_TO_X, &unused));
    TRY(refine_feasible(w, bounds, c, f));
    /* A free unknown can round to its bound, and holding it there would spoil the proof. */
    if (f->face.is_ready)
        TRY(refute_equalities(f, &w->system, own, bounds));
    TRY(select_interior(&f->face, &w->work, bounds, own.X.at));
    return refute_equalities(f, &w->system, own, bounds);
}

static int finish_column(worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    int status = finish_in_box(&w->face, &w->work, bounds, c, SHORTEST, out);
    if (status != KRYLSQ_PRIMAL_INFEASIBLE && (status != KRYLSQ_STAGNATED || w->system.C.rows == 0))
        return status;
    /* The rounding of a huge x can hide both a feasible point and the proof that there is none, so the second
     * search starts from the shortest. Very uneven units of S can hide them too, so the third ignores those.
     */
    for (int search = 0; search < 3; search++) {
        feasibility f = {0};
        for (int64_t j = 0; search > 0 && j < c.X.rows; j++)
            c.X.at[j] = clamped(bounds, j, 0);
        status = find_feasible(w, bounds, c, search < 2, &f);
        free_feasibility(&f);
        if (status == KRYLSQ_STAGNATED)
            continue;
        TRY(status);
        status = finish_in_box(&w->face, &w->work, bounds, c, SHORTEST, out);
        if (status != KRYLSQ_PRIMAL_INFEASIBLE)
            break;
    }
    return status == KRYLSQ_PRIMAL_INFEASIBLE ? KRYLSQ_STAGNATED : status;
}

/* Rank, condition and error for an x that has met a tolerance: those of its face, and its distance from the
 * minimum there. */
static int estimate_on_face(worker *w, box bounds, fit_columns c, const double *r, double tol,
                            fit_outcome *out)
{
    face *f = &w->face;
    double *dx = TAKE(&w->work, double, c.X.rows);
    answer found;
    TRY(arena_status(&w->work));
    TRY(select_interior(f, &w->work, bounds, c.X.at));
    const block step = as_column(dx, f->free.count);
    TRY(face_fit(f, as_column((double *)r, c.B.rows), step, sqrt(tol), c.error, &found));
    out->rank = found.rank;
    out->condition = found.condition;
    *c.error += weighted_norm(step, NULL) + EPS * weighted_norm(c.X, NULL) +
                (f->norm > 0 ? out->slope * square(found.condition / f->norm) : 0);
    return KRYLSQ_OK;
}

/* The caller's tolerance is for the steepest slope, beside b. Declines if x does not meet it. */
static int check_tolerance(worker *w, const fit_request *r, box bounds, fit_columns c, fit_outcome *out)
{
    const fit_system *s = &w->system;
    const block R = take_block(&w->work, c.B.rows, 1), G = take_block(&w->work, c.X.rows, 1);
    TRY(arena_status(&w->work));
    copy_block(c.B, false, R);
    scale_block(R, s->roots, NULL);
    const double size = weighted_norm(R, NULL);
    apply_twice(s->S, -1, c.X.at, 1, R.at, G.at);
    const double steepest = steepest_slope(s, bounds, c.X.at, G.at);
    if (!judge_accepts(steepest, r->tol * size))
        return DECLINED;
    for (int64_t j = 0; j < G.rows; j++)
        G.at[j] = allowed_slope(bounds, j, c.X.at[j], G.at[j]);
    out->backward_error = steepest == 0 ? 0 : steepest / size;
    out->slope = weighted_norm(G, NULL);
    return r->effort == TO_THE_END ? estimate_on_face(w, bounds, c, R.at, r->tol, out) : KRYLSQ_OK;
}

static int solve_by_projection(bounded *self, worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    fit_request *r = self->request;
    const fit_system *s = &w->system;
    face *f = self->proposer.is_exact ? &w->face : &self->relaxed;
    f->limit = w->face.limit;
    f->watcher = w->face.watcher = r->meter;
    int status = propose_by_projection(&self->proposer, s, f, &w->work, bounds, c, r->tol);
    if (status == KRYLSQ_STAGNATED && fits_densely(s) &&
        (double)rows_of(s->M) * square((double)c.X.rows) < MOST_DENSE_WORK) {
        TRY(set_up_proposer(self, true));
        r->method = "active-set";
        status = propose_by_active_set(&self->proposer, &w->work, bounds, c, f->limit, &r->meter->steps);
    }
    if (status == KRYLSQ_OK && r->tol > 0 && s->C.rows == 0)
        status = check_tolerance(w, r, bounds, c, out);
    else if (status == KRYLSQ_OK)
        status = DECLINED;
    return status == DECLINED ? finish_column(w, bounds, c, out) : status;
}

static int solve_column(bounded *self, worker *w, int64_t k)
{
    const fit_request *r = self->request;
    const fit_columns c = one_column(r->columns, k);
    const box bounds = box_of(r, k);
    int64_t steps = 0;
    arena_rewind(&w->work, NULL);
    w->trail.count = 0;
    r->each[k] = UNKNOWN_OUTCOME;
    *c.error = NAN;
    if (!self->is_dense)
        return solve_by_projection(self, w, bounds, c, &r->each[k]);
    int status = propose_by_active_set(&self->proposer, &w->work, bounds, c, w->face.limit, &steps);
    if (status == KRYLSQ_OK && !(r->effort == ROUGHLY && self->proposer.is_exact))
        status = finish_column(w, bounds, c, &r->each[k]);
    r->each[k].steps += steps;
    return status;
}

static void solve_part(void *context, int part, int parts)
{
    bounded *self = context;
    worker *w = self->workers[part];
    w->failed = -1;
    w->status = KRYLSQ_OK;
    for (int64_t k = part; k < self->request->columns.X.columns; k += parts) {
        const int status = self->verdicts[k] == ACCEPTED ? KRYLSQ_OK : solve_column(self, w, k);
        const bool ends = status < 0 || status == KRYLSQ_STOPPED || status == KRYLSQ_PRIMAL_INFEASIBLE;
        if (status != KRYLSQ_OK && (w->failed < 0 || ends)) {
            w->failed = k;
            w->status = status;
            snprintf(w->message, sizeof w->message, "%s", krylsq_last_error());
        }
        if (ends)
            return;
    }
}

static int solve_columns(bounded *self, int64_t count)
{
    fit_request *r = self->request;
    const linop *M = self->engine->system.M;
    const int parts = self->is_dense ? (int)min64(count, parts_for(count * M->entries)) : 1;
    TRY(set_up_proposer(self, self->is_dense));
    if (self->is_dense)
        TRY(expect_columns(&self->engine->pool, &self->proposer.dense, count,
                           option_memory_limit(self->engine->system.options)));
    for (int part = 0; part < parts; part++) {
        TRY(add_worker(self, part));
        self->workers[part]->face.limit = r->meter->limit - r->meter->steps;
    }
    r->method = self->is_dense ? "active-set" : "projected";
    r->precond = "none";
    run_parts(parts, solve_part, self);
    const worker *first = NULL;
    for (int part = 0; part < parts; part++) {
        const worker *w = self->workers[part];
        if (w->failed >= 0 && (!first || (first->status > 0 && (w->status < 0 || w->failed < first->failed))))
            first = w;
    }
    return first ? FAIL(first->status, "%s", first->message) : KRYLSQ_OK;
}

int solve_bounded(constrained *c, fit_request *r)
{
    const block X = r->columns.X, starts = take_block(r->work, X.rows, X.columns);
    verdict *verdicts = TAKE(r->work, verdict, X.columns);
    TRY(arena_status(r->work));
    TRY(open_bounded(c));
    c->bounded->request = r;
    c->bounded->verdicts = verdicts;
    copy_block(X, false, starts);
    int status = r->effort != ROUGHLY && tries_free_first(c->bounded, box_of(r, 0))
                     ? solve_whole_face(&c->whole, r, verdicts)
                     : DECLINED;
    int64_t left = 0;
    for (int64_t k = 0; k < X.columns; k++) {
        verdicts[k] = status == KRYLSQ_OK ? verdicts[k] : BREAKS_BOUND;
        left += verdicts[k] != ACCEPTED;
        for (int64_t j = 0; j < X.rows && verdicts[k] != ACCEPTED; j++)
            *entry(X, j, k) = clamped(box_of(r, k), j, *entry(starts, j, k));
    }
    if (left == 0 || status < 0 || status == KRYLSQ_STOPPED)
        return status;
    if (status == KRYLSQ_OK && left == X.columns && c->trail->count > 0)
        trail_note(c->trail, c->trail->step[c->trail->count - 1].name,
                   DECLINE("its x is not clear of the bounds"), 0);
    const double start = wall_seconds();
    status = solve_columns(c->bounded, left);
    if (status >= 0)
        trail_note(c->trail, r->method, status, wall_seconds() - start);
    return status;
}
