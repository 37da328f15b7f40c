/* A multiplier that is 0 to its rounding decides nothing: releasing its unknown may lower the residual along
 * a small singular value, or shorten x. Such unknowns are put to trials, first all together and then one by
 * one, in which the minimum on the larger face shows which way they want to move. */
#include "constrain/finish.h"

#include "dense/dense.h"
#include "dense/vector.h"

/* Trials end after this many multiplications, about two milliseconds; each face counts for some in itself.
 * What they leave open goes into the error estimate. */
static const double TRIAL_WORK = 4e6, WORK_OF_A_FACE = 2e4;

/* Where the widest face has one well-determined minimum, so has the fit, and trials may take this much
 * longer. */
static const double WORK_IF_UNIQUE = 1e3, WELL_DETERMINED = 1e-6;

/* An error may be this many times its estimate. */
static const double ESTIMATE_MARGIN = 10;

typedef enum standing {
    FREE,
    HELD,     /* by a multiplier of the right sign, or by l = u */
    DOUBTFUL, /* its multiplier is 0 to its rounding */
    WRONG,
    TRIED /* its own trial has sent it back to its bound */
} standing;

typedef struct walk {
    face *f;
    box bounds;
    int64_t n;
    double *x;     /* within the bounds */
    fit_columns y; /* the minimum on the face */
    gradients at_y;
    double *plain_noise; /* of those, before they were sharpened */
    bool *is_free;
    unsigned char *standing; /* at the last minimum that was within the bounds */
    int64_t on_trial;        /* the one unknown that has just been released; else -1 */
    bool has_moved;          /* since that minimum */
    int64_t idle;            /* minima within the bounds since one lowered the residual */
    minimiser which;
    bool is_hurried; /* to any minimiser, since the way to the shortest has used up the trials' work */
    bool refines;    /* each minimum, since the gradient has not confirmed one */
    double trial_work, most_work;
    double most_residual; /* for an x that is not trusted */
    fit_outcome examined;
    double examined_error, residual;
    double slack;        /* at that minimum; see slack_at_bounds */
    double unsure;       /* how far from x a trial has ended whose error was too large for its verdict */
    double most_inverse; /* the largest norm of an inverse, of its face and of those tried from there */
    /* The last x that the judge has accepted: */
    double *accepted, error, accepted_residual;
    fit_outcome outcome;
    bool has_accepted;
    /* The minimum with all doubtful unknowns free, and 1 / the least singular value of its face: */
    double *widest, inverse_norm;
    bool has_widest;
    double *before, *spare, *image;
} walk;

static double length_of(const walk *w, const double *v, const double *weight)
{
    return weighted_norm(as_column((double *)v, w->n), weight);
}

/* The length of v for columns of unit length. An empty column counts too where an equality passes its
 * rounding on to the others. */
static double scaled_length(const walk *w, const double *v)
{
    const fit_system *s = w->f->system;
    double of_empty = 0;
    for (int64_t j = 0; j < w->n && s->C.rows > 0; j++)
        of_empty += s->length[j] == 0 ? square(s->longest * v[j]) : 0;
    return hypot(length_of(w, v, s->length), sqrt(of_empty));
}

/* Leaves a - b in w->spare. */
static double distance(const walk *w, const double *a, const double *b)
{
    for (int64_t j = 0; j < w->n; j++)
        w->spare[j] = a[j] - b[j];
    return length_of(w, w->spare, NULL);
}

/* Whether a change of x(j) is lost in the rounding of y, in the caller's units and after equilibration. */
static bool is_negligible_move(const walk *w, int64_t j, double change, double plain, double scaled)
{
    /* Where the equalities alone decide y, they leave no more than the rounding of doubled precision. */
    if (equalities_of(w->f) == w->f->free.count && fabs(change) <= EPS * NO_MOVE * plain)
        return true;
    return fabs(change) <= NO_MOVE * plain &&
           fabs(change) * w->f->system->length[j] <= fmin(NO_MOVE * scaled, w->most_residual);
}

static void move_to(walk *w, double share)
{
    const double plain = length_of(w, w->x, NULL), scaled = scaled_length(w, w->x);
    for (int64_t j = 0; j < w->n; j++) {
        const double next =
            clamped(w->bounds, j, share == 1 ? w->y.X.at[j] : w->x[j] + share * (w->y.X.at[j] - w->x[j]));
        w->has_moved |= !is_negligible_move(w, j, next - w->x[j], plain, scaled);
        w->x[j] = next;
    }
}

/* The share of the way from x to y at which unknown j leaves its bounds; Inf if it does not. */
static double share_to_bound(const walk *w, int64_t j, double plain, double scaled)
{
    const double y = w->y.X.at[j], bound = clamped(w->bounds, j, y);
    return is_negligible_move(w, j, y - bound, plain, scaled) ? INFINITY : (bound - w->x[j]) / (y - w->x[j]);
}

/* Moves towards y as far as the first bound, and holds that unknown there. Holding only one keeps the rank of
 * the equalities and, among minimisers, that of S. With `strictly`, even rounding beyond a bound counts.
 * Returns it, or -1 if y is within the bounds. */
static int64_t step_to_bound(walk *w, bool strictly)
{
    const double plain = strictly ? 0 : length_of(w, w->y.X.at, NULL), scaled = scaled_length(w, w->y.X.at);
    const bool holds_all = w->f->system->C.rows == 0 && !w->has_accepted;
    double share = INFINITY;
    int64_t first = -1;
    for (int64_t j = 0; j < w->n; j++)
        if ((w->spare[j] = share_to_bound(w, j, plain, scaled)) < share)
            share = w->spare[first = j];
    if (first < 0)
        return -1;
    move_to(w, share);
    for (int64_t j = first; j < w->n; j++)
        if (j == first || (holds_all && w->spare[j] == share)) {
            w->x[j] = clamped(w->bounds, j, w->y.X.at[j]);
            w->is_free[j] = false;
        }
    return first;
}

static double wrong_part(const walk *w, int64_t j)
{
    return fabs(allowed_slope(w->bounds, j, w->x[j], w->at_y.G.at[j]));
}

/* Returns how many are doubtful. */
static int64_t classify(walk *w)
{
    int64_t doubtful = 0;
    for (int64_t j = 0; j < w->n; j++) {
        const bool is_known = fabs(w->at_y.G.at[j]) > w->at_y.noise[j];
        if (w->is_free[j] || w->bounds.lower[j] == w->bounds.upper[j])
            w->standing[j] = w->is_free[j] ? FREE : HELD;
        else if (w->standing[j] != TRIED || w->has_moved)
            w->standing[j] = !is_known ? DOUBTFUL : wrong_part(w, j) > 0 ? WRONG : HELD;
        doubtful += w->standing[j] == DOUBTFUL;
    }
    return doubtful;
}

static double length_of_free(const walk *w)
{
    double length = 0;
    for (int64_t j = 0; j < w->n; j++)
        length += w->standing[j] == FREE ? square(w->x[j]) : 0;
    return sqrt(length);
}

/* Gives the judge x, and keeps it if that is accepted. */
static verdict submit(walk *w)
{
    evidence e = w->at_y.each[0];
    double slope = 0;
    for (int64_t j = 0; j < w->n; j++) {
        e.outside = fmax(e.outside, fabs(w->x[j] - clamped(w->bounds, j, w->x[j])));
        if (w->standing[j] != FREE && wrong_part(w, j) > 0)
            e.multiplier =
                fmax(e.multiplier,
                     wrong_part(w, j) / (w->standing[j] == TRIED ? w->plain_noise[j] : w->at_y.noise[j]));
        slope += square(wrong_part(w, j));
    }
    e.loss = w->examined_error > UNTRUSTED * length_of_free(w) ? w->residual / w->most_residual : 0;
    const verdict v = judge(&e);
    if (v != ACCEPTED)
        return v;
    copy_scalars(w->n, w->x, w->accepted);
    w->has_accepted = true;
    w->error = w->examined_error;
    w->accepted_residual = w->residual;
    w->examined.steps = w->outcome.steps;
    w->examined.slope = sqrt(slope);
    w->outcome = w->examined;
    return v;
}

/* At a minimum y that is within the bounds, but for rounding. */
static int examine(walk *w)
{
    w->examined_error = *w->y.error + distance(w, w->y.X.at, w->x);
    copy_scalars(w->n, w->x, w->y.X.at);
    w->slack = slack_at_bounds(w->f, w->bounds.lower, w->bounds.upper, w->x);
    TRY(find_gradients(w->f, w->y, w->at_y));
    copy_scalars(w->n, w->at_y.noise, w->plain_noise);
    w->residual = weighted_norm(some_rows(w->at_y.R, 0, rows_of(w->f->system->M)), NULL);
    w->examined = outcome_on_face(w->f, w->at_y, 0);
    if (classify(w) > 0 && w->at_y.each->equality <= 1) {
        TRY(sharpen_gradient(w->f, w->y, w->at_y));
        for (int64_t j = 0; j < w->n; j++)
            w->at_y.noise[j] += w->slack * w->f->system->length[j];
        classify(w);
    }
    return KRYLSQ_OK;
}

/* Releases all of that standing, or the first of them (Bland's rule). Returns how many there are. */
static int64_t release(walk *w, standing which, bool all)
{
    int64_t count = 0;
    for (int64_t j = 0; j < w->n; j++)
        if (w->standing[j] == which && (count++ == 0 || all)) {
            w->is_free[j] = true;
            w->on_trial = count == 1 ? j : -1;
        }
    return count;
}

/* x* lies between any feasible x and the widest minimum: in norm where both fit alike, and else in the fit.
 */
static double doubt_of(const walk *w)
{
    linop *S = w->f->system->S;
    const double apart = distance(w, w->accepted, w->widest);
    apply(S, w->spare, w->image);
    return apart + w->inverse_norm * norm(&S->range, w->image);
}

typedef enum progress { GOES_ON, IS_SETTLED, IS_STUCK } progress;

/* After the judge has seen x, or after a trial that has left it as it was. */
static progress choose_next(walk *w)
{
    /* Releasing all at once can cycle on moves that are only rounding. */
    enum { MOST_IDLE = 3 };
    const bool releases_all = w->has_moved && w->idle <= MOST_IDLE;
    w->has_moved = false;
    if (release(w, WRONG, releases_all) > 0)
        return GOES_ON;
    if (submit(w) != ACCEPTED)
        return IS_STUCK;
    const bool lacks_shortest = w->is_hurried;
    w->which = lacks_shortest ? SHORTEST : w->which;
    w->is_hurried = false;
    const int64_t released = release(w, DOUBTFUL, !w->has_widest);
    /* A trial compares with the shortest x of the face, which a hurried walk has not found. */
    w->on_trial = lacks_shortest ? -1 : w->on_trial;
    return released > 0 || lacks_shortest ? GOES_ON : IS_SETTLED;
}

static double work_of(const face *f)
{
    const double rows = (double)rows_of(f->T), columns = (double)columns_of(f->T);
    return WORK_OF_A_FACE + (f->T->is_sparse ? (double)f->T->entries : rows * columns) * fmin(rows, columns);
}

/* Notes the first minimum after an accepted x. Returns whether it is that x again. */
static bool note_widest(walk *w)
{
    const face *f = w->f;
    copy_scalars(w->n, w->y.X.at, w->widest);
    w->inverse_norm = f->last.rank != w->outcome.rank ? inverse_norm_of(f) : 0;
    w->has_widest = true;
    if (f->last.rank == f->free.count && *w->y.error <= WELL_DETERMINED * length_of(w, w->widest, NULL))
        w->most_work *= WORK_IF_UNIQUE;
    const double apart = distance(w, w->accepted, w->widest);
    if (!(apart <= fmin(2 * (w->error + *w->y.error), WORKING_SUFFICES * length_of(w, w->accepted, NULL))))
        return false;
    w->error += apart + *w->y.error;
    /* Among ties, even rounding beyond a bound can stand in for a large move of a short column. */
    for (int64_t j = 0; j < w->n && f->last.rank < f->free.count; j++)
        if (w->widest[j] != clamped(w->bounds, j, w->widest[j])) {
            w->slack = fmax(w->slack, slack_at_bounds(f, w->bounds.lower, w->bounds.upper, w->widest));
            break;
        }
    return true;
}

/* A column can be short in S and long in C, so what passes for rounding beyond a bound may carry an equality.
 * A step that breaks one by cutting that off is taken again, strictly. */
static int64_t step_within_equalities(walk *w, unmet h)
{
    const fit_system *s = w->f->system;
    const double broken = sqrt(EPS);
    copy_scalars(w->n, w->x, w->before);
    const int64_t blocked = step_to_bound(w, false);
    if (blocked < 0 || find_unmet(s, w->y.D.at, w->x, h) <= broken ||
        find_unmet(s, w->y.D.at, w->before, h) > broken)
        return blocked;
    copy_scalars(w->n, w->before, w->x);
    w->is_free[blocked] = true;
    return step_to_bound(w, true);
}

/* Rounding beyond a bound is cut off. If that breaks an equality, so is the rounding within one or around 0;
 * and if that does too, the rounding counts as a move. */
static int64_t step_towards_minimum(walk *w, unmet h)
{
    const fit_system *s = w->f->system;
    const int64_t blocked = s->C.rows > 0 ? step_within_equalities(w, h) : step_to_bound(w, false);
    if (blocked >= 0 || s->C.rows == 0)
        return blocked;
    double *y = w->y.X.at;
    const double plain = length_of(w, y, NULL), scaled = scaled_length(w, y);
    for (int64_t j = 0; j < w->n; j++)
        w->spare[j] = clamped(w->bounds, j, y[j]);
    if (find_unmet(s, w->y.D.at, w->spare, h) <= equality_rounding(&s->C))
        return -1;
    for (int64_t j = 0; j < w->n; j++) {
        const double lower = w->bounds.lower[j], upper = w->bounds.upper[j],
                     nearest = y[j] - lower < upper - y[j] ? lower : upper;
        if (is_negligible_move(w, j, y[j] - nearest, plain, scaled))
            w->spare[j] = nearest;
        else if (is_negligible_move(w, j, y[j], plain, scaled))
            w->spare[j] = clamped(w->bounds, j, 0);
    }
    if (find_unmet(s, w->y.D.at, w->spare, h) > equality_rounding(&s->C))
        return step_to_bound(w, true);
    for (int64_t j = 0; j < w->n; j++) {
        *w->y.error = hypot(*w->y.error, y[j] - w->spare[j]);
        y[j] = w->spare[j];
    }
    return -1;
}

static int take_steps(walk *w, unmet h, progress *end)
{
    /* An exact method that has not lowered the residual for so long is cycling on rounding. */
    const int64_t patience = 100 + 8 * w->n;
    int64_t most = min64(w->f->limit, patience);
    double least = INFINITY;
    face *f = w->f;
    for (*end = GOES_ON; *end == GOES_ON && w->outcome.steps < most; w->outcome.steps++) {
        const int64_t on_trial = w->on_trial;
        w->on_trial = -1;
        copy_scalars(w->n, w->x, w->y.X.at);
        TRY(face_select(f, w->is_free));
        TRY(minimize_on_face(f, w->y, w->which));
        if (w->refines)
            TRY(minimize_on_face(f, w->y, REFINED));
        if (find_unmet(f->system, w->y.D.at, w->y.X.at, h) > equality_rounding(&f->system->C))
            return FAIL(KRYLSQ_PRIMAL_INFEASIBLE, "the equalities could not be met");
        w->most_inverse = fmax(w->has_accepted ? w->most_inverse : 0, reach_of_slack(f));
        if (w->has_accepted && !w->has_widest && note_widest(w)) {
            *end = IS_SETTLED;
            break;
        }
        const bool is_tie = w->has_accepted || (f->last.rank >= 0 && f->last.rank < f->free.count);
        w->trial_work += is_tie ? work_of(f) : 0;
        const int64_t blocked = step_towards_minimum(w, h);
        if (blocked >= 0 && (w->has_accepted || blocked == on_trial) &&
            fabs(w->y.X.at[blocked] - w->x[blocked]) <= ESTIMATE_MARGIN * *w->y.error)
            w->unsure = fmax(w->unsure, *w->y.error + distance(w, w->y.X.at, w->x));
        /* A trial holds only for the free unknowns that it was made beside. */
        for (int64_t j = 0; j < w->n && blocked >= 0 && blocked != on_trial; j++)
            w->standing[j] = w->standing[j] == TRIED ? DOUBTFUL : w->standing[j];
        if (blocked < 0) {
            move_to(w, 1);
            TRY(examine(w));
            w->idle = w->residual < (1 - NEGLIGIBLE_MISFIT) * least ? 0 : w->idle + 1;
            most = w->idle == 0 ? min64(f->limit, w->outcome.steps + patience) : most;
            least = fmin(least, w->residual);
            if (!w->refines && !(w->at_y.each->misfit <= w->at_y.each->allowed))
                w->refines = true;
            else
                *end = choose_next(w);
        } else if (blocked == on_trial && !w->has_moved) {
            w->standing[blocked] = TRIED;
            *end = choose_next(w);
        } else if (w->trial_work > w->most_work && w->which == SHORTEST && !w->has_accepted) {
            w->is_hurried = true;
            w->which = NEAREST_TO_X;
        }
        if (*end == GOES_ON && w->has_accepted && w->has_widest && w->trial_work > w->most_work)
            break;
    }
    return KRYLSQ_OK;
}

static double residual_allowed_by(const walk *w, const double *x)
{
    const fit_system *s = w->f->system;
    const block r = as_column(w->image, rows_of(s->M));
    copy_block(w->y.B, false, r);
    scale_block(r, s->roots, NULL);
    const double terms = weighted_norm(r, NULL) + length_of(w, x, s->length);
    apply_add(s->S, -1, x, 1, r.at);
    return 2 * weighted_norm(r, NULL) + NEGLIGIBLE_MISFIT * terms + DBL_MIN;
}

/* By the start, and by the shortest x within the bounds. A given cut-off asks for a worse fit than could be
 * had. */
static double most_residual(const walk *w, unmet h)
{
    const fit_system *s = w->f->system;
    if (option_given(s->options, OPT_RANK_TOL))
        return INFINITY;
    for (int64_t j = 0; j < w->n; j++)
        w->spare[j] = clamped(w->bounds, j, 0);
    const bool is_feasible = find_unmet(s, w->y.D.at, w->spare, h) <= equality_rounding(&s->C);
    return fmin(residual_allowed_by(w, w->x), is_feasible ? residual_allowed_by(w, w->spare) : INFINITY);
}

/* Without its trial, a doubtful multiplier may hide a far better fit, unless there is nothing left to fit. */
static bool needs_trial(const walk *w)
{
    return w->accepted_residual > NEGLIGIBLE_MISFIT * weighted_norm(w->y.B, w->f->system->roots);
}

int finish_in_box(face *f, arena *work, box bounds, fit_columns c, minimiser wanted, fit_outcome *out)
{
    const fit_system *s = f->system;
    const int64_t n = c.X.rows;
    arena_slot *mark = work->mark;
    walk w = {f,
              bounds,
              n,
              c.X.at,
              {c.B, c.D, take_block(work, n, 1), c.U, c.error},
              take_gradients(work, s, 1),
              TAKE(work, double, n),
              TAKE(work, bool, n),
              ZEROS(work, unsigned char, n),
              .on_trial = -1,
              .has_moved = true,
              .which = wanted,
              .most_work = TRIAL_WORK,
              .accepted = TAKE(work, double, n),
              .outcome = UNKNOWN_OUTCOME,
              .widest = TAKE(work, double, n),
              .before = TAKE(work, double, n),
              .spare = TAKE(work, double, n),
              .image = TAKE(work, double, rows_of(s->M))};
    const unmet h = take_unmet(work, s);
    TRY(arena_status(work));
    for (int64_t j = 0; j < n; j++)
        w.is_free[j] = w.x[j] > bounds.lower[j] && w.x[j] < bounds.upper[j];
    w.most_residual = most_residual(&w, h);
    progress end = GOES_ON;
    int status = take_steps(&w, h, &end);
    *c.error = NAN;
    if (w.has_accepted && status == KRYLSQ_STAGNATED && needs_trial(&w)) {
        copy_scalars(n, w.accepted, w.x);
    } else if (w.has_accepted && status >= 0 && status != KRYLSQ_STOPPED) {
        const bool is_open = end != IS_SETTLED || status != KRYLSQ_OK || w.which == NEAREST_TO_X;
        /* A trial that failed outright leaves all of x in doubt. */
        *c.error = w.error + w.unsure + w.slack * w.most_inverse +
                   (!is_open       ? 0
                    : w.has_widest ? doubt_of(&w)
                                   : length_of(&w, w.accepted, NULL));
        copy_scalars(n, w.accepted, w.x);
        status = KRYLSQ_OK;
    } else if (status == KRYLSQ_OK) {
        status =
            FAIL(end == GOES_ON && w.outcome.steps >= f->limit ? KRYLSQ_ITERATION_LIMIT : KRYLSQ_STAGNATED,
                 "x is within its bounds, but no active set was found that passes the optimality conditions");
    }
    *out = w.outcome;
    arena_rewind(work, mark);
    return status;
}
