/* The end of a bounded solve that has a tolerance, and so needs no walk. */
#include "constrain/projected.h"
#include "constrain/worker.h"
#include "dense/dense.h"

/* Rank, condition and error for an x that has met a tolerance: those of its face, and its distance from the
 * minimum there. */
static int estimate_on_face(worker *w, box bounds, fit_columns c, const double *r, double tol,
                            fit_outcome *out)
{
    face *f = &w->set.face;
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

int check_tolerance(worker *w, const fit_request *r, box bounds, fit_columns c, fit_outcome *out)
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
    copy_block(some_rows(G, 0, c.G.rows), false, c.G);
    for (int64_t j = 0; j < G.rows; j++)
        G.at[j] = allowed_slope(bounds, j, c.X.at[j], G.at[j]);
    out->backward_error = steepest == 0 ? 0 : steepest / size;
    out->slope = weighted_norm(G, NULL);
    return r->effort == TO_THE_END ? estimate_on_face(w, bounds, c, R.at, r->tol, out) : KRYLSQ_OK;
}
