/* What the walk leaves open, for the error estimate. */
#include "constrain/walk.h"
#include "dense/vector.h"

/* Where the widest face has one well-determined minimum, so has the fit, and trials may take this much
 * longer. */
static const double WORK_IF_UNIQUE = 1e3, WELL_DETERMINED = 1e-6;

/* An error may be this many times its estimate. */
static const double ESTIMATE_MARGIN = 10;

void note_cut(walk *w)
{
    const face *f = w->f;
    const double *y = w->y.X.at;
    const double plain = length_of(w, y, NULL), scaled = length_of(w, y, f->system->length);
    const bool has_ties = f->last.rank < f->free.count;
    double misfit = 0;
    for (int64_t j = 0; j < w->n; j++) {
        double cut = fabs(y[j] - clamped(w->bounds, j, y[j]));
        if (has_ties && w->is_free[j] && cut == 0 && y[j] != 0 &&
            is_near_bound(y[j], w->bounds.lower[j], w->bounds.upper[j], f->system->length[j], plain, scaled))
            cut = EPS * fabs(y[j]); /* the exact y may lie beyond */
        cut = w->is_pinned[j] ? 0 : cut;
        w->is_uncut[j] = w->is_free[j] && cut == 0;
        misfit += w->spare[j] = cut * f->system->length[j];
    }
    /* A cut that is lost in the rounding of the others says nothing of where its unknown would go. */
    for (int64_t j = 0; j < w->n; j++)
        w->is_uncut[j] |= w->is_free[j] && w->spare[j] > 0 && w->spare[j] <= EPS * misfit;
    w->doubts_cut =
        misfit > 0 && (has_ties || misfit * inverse_norm_of(f) >
                                       fmax(*w->y.error, WORKING_SUFFICES * length_of(w, y, NULL)));
}

int measure_cut(walk *w)
{
    copy_scalars(w->n, w->accepted, w->y.X.at);
    int status = face_select(w->f, w->is_uncut);
    if (status == KRYLSQ_OK)
        status = minimize_on_face(w->f, w->y, SHORTEST);
    if (status == KRYLSQ_OK)
        w->unsure = fmax(w->unsure, *w->y.error + distance(w, w->y.X.at, w->accepted));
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
    w->inverse_norm = rank_of(f) != w->outcome.rank ? inverse_norm_of(f) : 0;
    w->has_widest = true;
    w->widest_count = f->free.count;
    w->widest_nullity = f->free.count - f->last.rank;
    if (f->last.rank == f->free.count && *w->y.error <= WELL_DETERMINED * length_of(w, w->widest, NULL))
        w->most_work *= WORK_IF_UNIQUE;
    const double apart = distance(w, w->accepted, w->widest);
    if (!(apart <= fmin(2 * (w->error + *w->y.error), WORKING_SUFFICES * length_of(w, w->accepted, NULL))))
        return false;
    /* A move by rounding can still take away a residual of that size, and the multipliers with it. */
    for (int64_t j = 0; j < w->n && rank_of(f) != w->outcome.rank; j++)
        if (w->standing[j] == HELD && w->bounds.lower[j] < w->bounds.upper[j] &&
            fabs(w->at_y.G.at[j]) <= NO_MOVE * f->system->length[j] * scaled_length(w, w->x))
            return false;
    w->error += apart + *w->y.error;
    note_cut(w);
    return true;
}

/* Whether the face takes for 0 a singular value that is more than rounding. */
static bool has_cut_off_value(const face *f)
{
    return factor_of(f) && f->last.rank < f->free.count && factor_of(f)->left_out > NO_MOVE;
}

void note_blocked(walk *w, int64_t blocked, bool is_on_trial)
{
    const bool is_in_doubt = fabs(w->y.X.at[blocked] - w->x[blocked]) <= ESTIMATE_MARGIN * *w->y.error,
               is_sent_back = is_on_trial && !w->has_moved;
    if (((w->has_accepted || is_on_trial) && is_in_doubt) ||
        (is_sent_back && (w->standing[blocked] == WRONG || has_cut_off_value(w->f))))
        w->unsure = fmax(w->unsure, *w->y.error + distance(w, w->y.X.at, w->x));
}
