/* What the walk leaves open, for the error estimate. */
#include "constrain/walk.h"
#include "dense/vector.h"

/* Where the widest face has one well-determined minimum, so has the fit, and trials may take this much
 * longer. */
static const double WORK_IF_UNIQUE = 1e3, WELL_DETERMINED = 1e-6;

void note_cut(walk *w)
{
    const face *f = w->f;
    const double *y = w->y.X.at;
    double misfit = 0;
    for (int64_t j = 0; j < w->n; j++) {
        const double cut = w->is_pinned[j] ? 0 : fabs(y[j] - clamped(w->bounds, j, y[j]));
        w->is_uncut[j] = w->is_free[j] && cut == 0;
        misfit += cut * f->system->length[j];
    }
    w->doubts_cut = misfit > 0 && (f->last.rank < f->free.count ||
                                   misfit * inverse_norm_of(f) >
                                       fmax(*w->y.error, WORKING_SUFFICES * length_of(w, y, NULL)));
}

int measure_cut(walk *w)
{
    copy_scalars(w->n, w->accepted, w->y.X.at);
    int status = face_select(w->f, w->is_uncut);
    if (status == KRYLSQ_OK)
        status = minimize_on_face(w->f, w->y, SHORTEST);
    if (status == KRYLSQ_OK)
        w->unsure = fmax(w->unsure, distance(w, w->y.X.at, w->accepted));
    return status < 0 || status == KRYLSQ_STOPPED ? status : KRYLSQ_OK;
}

double doubt_of(const walk *w)
{
    linop *S = w->f->system->S;
    const double apart = distance(w, w->accepted, w->widest);
    apply(S, w->spare, w->image);
    return apart + w->inverse_norm * norm(&S->range, w->image);
}

bool note_widest(walk *w)
{
    const face *f = w->f;
    copy_scalars(w->n, w->y.X.at, w->widest);
    w->inverse_norm = f->last.rank != w->outcome.rank ? inverse_norm_of(f) : 0;
    w->has_widest = true;
    w->widest_count = f->free.count;
    w->widest_nullity = f->free.count - f->last.rank;
    if (f->last.rank == f->free.count && *w->y.error <= WELL_DETERMINED * length_of(w, w->widest, NULL))
        w->most_work *= WORK_IF_UNIQUE;
    const double apart = distance(w, w->accepted, w->widest);
    if (!(apart <= fmin(2 * (w->error + *w->y.error), WORKING_SUFFICES * length_of(w, w->accepted, NULL))))
        return false;
    w->error += apart + *w->y.error;
    note_cut(w);
    return true;
}
