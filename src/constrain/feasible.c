/* The walk needs a face on which the rows can hold. If a proposal has none, a fit of the rows alone finds a
 * point that meets them, or the proof that there is none. */
#include "constrain/finish.h"
#include "constrain/infeasible.h"
#include "constrain/interior.h"
#include "constrain/projected.h"
#include "constrain/storage.h"
#include "constrain/worker.h"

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
    const int status = finish_in_box(&f->set, &w->work, (box){lower, upper}, change, NEAREST_TO_X, &unused);
    for (int64_t j = 0; j < n && status == KRYLSQ_OK; j++)
        x[j] = change.X.at[j] == lower[j]   ? bounds.lower[j]
               : change.X.at[j] == upper[j] ? bounds.upper[j]
                                            : clamped(bounds, j, x[j] + change.X.at[j]);
    return status == KRYLSQ_STAGNATED ? KRYLSQ_OK : status;
}

static int propose_feasible(worker *w, box bounds, fit_columns c, feasibility *f)
{
    const fit_system *s = &f->system;
    const double dense = cost_of_active_set(rows_of(s->M), columns_of(s->M), s->options);
    newton_system N;
    if (dense > cost_of_interior(s->M, NULL)) {
        double *b = TAKE(&w->work, double, c.B.rows);
        meter unwatched = {s->M->domain.team, .limit = w->set.face.limit};
        TRY(arena_status(&w->work));
        TRY(prepare_newton(&f->pool, s, s->S, &N));
        for (int64_t i = 0; i < c.B.rows; i++)
            b[i] = scale_at(s->roots, i) * c.B.at[i];
        if (N.analysis.bytes <= N.memory_limit && cost_of_interior(N.T, &N.analysis) < dense)
            return solve_interior(&(interior_request){s, &N, bounds, b, .x = c.X.at, .meter = &unwatched},
                                  &w->work);
    }
    if (dense == INFINITY)
        return KRYLSQ_OK;
    proposer p = {0};
    int status = prepare_proposer(&f->pool, s, true, NULL, &p);
    status = status == KRYLSQ_OK ? prepare_active_set(&f->pool, &p, false) : status;
    if (status == KRYLSQ_OK)
        status = propose_by_active_set(&p, &w->work, bounds, c, w->set.face.limit, &(int64_t){0});
    return arena_finish(&p.own.pool, status);
}

/* Moves x to a point that satisfies the equalities, or proves that there is none. */
static int find_feasible(worker *w, box bounds, fit_columns c, bool evens_rows, feasibility *f)
{
    const fit_columns own = feasibility_columns(f, c);
    fit_outcome unused;
    TRY(start_feasibility(&w->system, evens_rows, w->set.face.limit, f));
    f->set.most_faces = w->set.most_faces;
    TRY(propose_feasible(w, bounds, own, f));
    TRY(finish_in_box(&f->set, &w->work, bounds, own, NEAREST_TO_X, &unused));
    TRY(refine_feasible(w, bounds, c, f));
    /* A free unknown can round to its bound, and holding it there would spoil the proof. */
    if (f->set.face.is_ready)
        TRY(refute_equalities(f, &w->system, own, bounds));
    TRY(select_interior(&f->set.face, &w->work, bounds, own.X.at));
    return refute_equalities(f, &w->system, own, bounds);
}

int finish_column(worker *w, box bounds, fit_columns c, fit_outcome *out)
{
    int status = finish_in_box(&w->set, &w->work, bounds, c, SHORTEST, out);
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
        status = finish_in_box(&w->set, &w->work, bounds, c, SHORTEST, out);
        if (status != KRYLSQ_PRIMAL_INFEASIBLE)
            break;
    }
    return status == KRYLSQ_PRIMAL_INFEASIBLE ? KRYLSQ_STAGNATED : status;
}
