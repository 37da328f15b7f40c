/* A multiplier that is 0 to its rounding decides nothing: releasing its unknown may lower the residual along
 * a small singular value, or shorten x. Such unknowns are put to trials, first all together and then one by
 * one, in which the minimum on the larger face shows which way they want to move. */
#include "constrain/finish.h"

#include "constrain/walk.h"
#include "dense/vector.h"

/* Trials end after this many multiplications, about two milliseconds; each face counts for some in itself.
 * What they leave open goes into the error estimate. */
static const double TRIAL_WORK = 4e6, WORK_OF_A_FACE = 2e4;

/* From this many unknowns on, a face is too dear to be spent on one of them, or on mere rounding. */
enum { LARGE = 32 };

/* Holding a slack adds its row, which may be a unit row. */
static int64_t rank_of_rows(const walk *w)
{
    const int64_t rank = with_free_slacks(w->ws, rank_of_equalities(w->f));
    return rank >= 0 && w->s->slacks > 0 ? rank + unit_rows_of(w->f) : rank;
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
    for (int64_t j = 0; j < columns_of(w->s->M); j++)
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
    const double error = w->examined_error + (w->slack > 0 ? w->slack * reach_of_slack(w->f) : 0) +
                         (w->is_cycling ? w->wandered : 0);
    e.loss = error > UNTRUSTED * length_of_free(w) ? w->residual / w->most_residual : 0;
    const verdict v = judge(&e);
    if (v != ACCEPTED)
        return v;
    copy_scalars(w->n, w->x, w->accepted);
    copy_block(some_rows(w->at_y.G, 0, w->y.G.rows), false, w->y.G);
    w->is_challenged &= !w->has_moved;
    w->has_accepted = true;
    w->accepted_rank = with_free_slacks(w->ws, w->examined.rank);
    w->error = w->examined_error;
    w->accepted_residual = w->least_residual;
    w->examined.steps = w->outcome.steps;
    w->examined.slope = sqrt(slope);
    w->outcome = w->examined;
    note_ties(w);
    return v;
}

/* Whether the fit has improved since the minimum before. The gradients at both ends show that even where it
 * is lost in the rounding of the residual. */
static bool has_descended(walk *w)
{
    const double *g = w->at_y.G.at, *last_noise = w->last_gradient + w->n;
    double gain = 0, noise = 0;
    for (int64_t j = 0; j < w->n; j++) {
        const double move = w->x[j] - w->last_x[j];
        gain += (g[j] + w->last_gradient[j]) * move;
        noise += (w->plain_noise[j] + last_noise[j]) * fabs(move);
    }
    copy_scalars(w->n, w->x, w->last_x);
    copy_scalars(w->n, g, w->last_gradient);
    copy_scalars(w->n, w->plain_noise, w->last_gradient + w->n);
    return gain > noise;
}

/* A free slack that is 0 to the rounding of x might as well be held. */
static double slack_of_walk(const walk *w)
{
    const double plain = length_of(w, w->x, NULL), scaled = length_of(w, w->x, w->s->length);
    for (int64_t j = columns_of(w->s->M); j < w->n; j++)
        if (w->is_free[j] && is_near_bound(w->x[j], 0, INFINITY, w->s->length[j], plain, scaled))
            return NO_MOVE / 4 * scaled;
    return slack_at_bounds(w->f, w->bounds.lower, w->bounds.upper, w->x);
}

/* A wrong multiplier weighs more than all doubtful ones. */
static int64_t count_faults(const walk *w, const double *g, const double *noise)
{
    int64_t faults = 0;
    for (int64_t j = 0; j < w->n; j++)
        if (!w->is_free[j] && w->bounds.lower[j] < w->bounds.upper[j])
            faults += fabs(g[j]) <= noise[j] ? 1 : allowed_slope(w->bounds, j, w->x[j], g[j]) != 0 ? w->n : 0;
    return faults;
}

/* Where rows depend on each other, a doubtful unknown may have to take others along, and what that costs can
 * be lost in its noise. */
static void spread_doubt(walk *w)
{
    const double *length = w->s->length;
    double most = 0;
    for (int64_t j = 0; j < w->n; j++)
        if (w->standing[j] == DOUBTFUL && length[j] > 0)
            most = fmax(most, w->at_y.noise[j] / length[j]);
    for (int64_t j = 0; j < w->n; j++)
        if (w->standing[j] == HELD)
            w->at_y.noise[j] = fmax(w->at_y.noise[j], most * length[j]);
    classify(w);
}

/* At a degenerate vertex, pivoting towards multipliers of the right signs would take a face for each. */
static int follow_hint(walk *w)
{
    const int64_t count = w->at_y.G.rows, faults = count_faults(w, w->at_y.G.at, w->at_y.noise);
    double *g = w->shift, *noise = w->shift + count;
    const int status = faults > 0 ? find_shift_to_hint(w->ws, w->at_y.G.at, g, noise) : DECLINED;
    if (status != KRYLSQ_OK)
        return status == DECLINED ? KRYLSQ_OK : status;
    add_block(1, w->at_y.G, as_column(g, count));
    add_block(1, as_column(w->at_y.noise, count), as_column(noise, count));
    if (count_faults(w, g, noise) < faults) {
        copy_scalars(count, g, w->at_y.G.at);
        copy_scalars(count, noise, w->at_y.noise);
        classify(w);
        spread_doubt(w);
        w->has_hint = true;
    }
    return KRYLSQ_OK;
}

/* At a minimum y that is within the bounds, but for rounding. */
static int examine(walk *w)
{
    note_cut(w);
    w->examined_error = *w->y.error + distance(w, w->y.X.at, w->x);
    copy_scalars(w->n, w->x, w->y.X.at);
    w->slack = slack_of_walk(w);
    TRY(find_working_gradients(w->ws, w->y, w->at_y));
    copy_scalars(w->n, w->at_y.noise, w->plain_noise);
    w->residual = weighted_norm(some_rows(w->at_y.R, 0, rows_of(w->s->M)), NULL);
    w->examined = outcome_on_face(w->f, w->at_y, 0);
    w->equalities = w->at_y.each->equality <= 1 ? rank_of_rows(w) : -1;
    if (classify(w) > 0 && w->at_y.each->equality <= 1) {
        TRY(sharpen_working_gradient(w->ws, w->y, w->at_y));
        for (int64_t j = 0; j < w->n; j++)
            w->at_y.noise[j] += w->slack * w->s->length[j];
        classify(w);
    }
    w->has_hint = false;
    if (w->at_y.each->equality <= 1 && w->takes_hint)
        TRY(follow_hint(w));
    w->least_residual = weighted_norm(some_rows(w->at_y.R, 0, rows_of(w->s->M)), NULL);
    return KRYLSQ_OK;
}

/* Releases all of that standing, or the first of them (Bland's rule). Returns how many there are. */
static int64_t release(walk *w, standing which, bool all)
{
    int64_t count = 0;
    memset(w->is_pinned, 0, (size_t)w->n * sizeof *w->is_pinned);
    for (int64_t j = 0; j < w->n; j++)
        if (w->standing[j] == which && (count++ == 0 || all)) {
            w->is_free[j] = true;
            w->on_trial = count == 1 ? j : -1;
        }
    return count;
}

static bool fits_to_rounding(const walk *w)
{
    return w->residual <= NO_MOVE * weighted_norm(w->y.B, w->s->roots);
}

/* Wrong multipliers below the plain noise become doubtful. Those of the right sign can be their counterparts
 * along a tie, and so follow them. */
static void waive_fine_multipliers(walk *w)
{
    bool has_wrong = false;
    for (int64_t j = 0; j < w->n; j++)
        has_wrong |= w->standing[j] == WRONG && wrong_part(w, j) <= w->plain_noise[j];
    for (int64_t j = 0; j < w->n && has_wrong; j++)
        if ((w->standing[j] == WRONG || w->standing[j] == HELD) && w->bounds.lower[j] < w->bounds.upper[j] &&
            fabs(w->at_y.G.at[j]) <= w->plain_noise[j]) {
            w->standing[j] = DOUBTFUL;
            w->at_y.noise[j] = w->plain_noise[j];
        }
}

typedef enum progress { GOES_ON, IS_SETTLED, IS_STUCK } progress;

/* After the judge has seen x, or after a trial that has left it as it was. */
static progress choose_next(walk *w)
{
    /* Releasing all at once can cycle on moves that are only rounding. */
    enum { MOST_IDLE = 3, MOST_FINE_STEPS = 12 };
    const bool releases_all = w->has_moved && w->idle <= MOST_IDLE && !w->has_retreated;
    w->has_moved = false;
    /* A cycle has tried the multipliers that only doubled precision finds wrong, and has gained nothing. */
    for (int64_t j = 0; j < w->n && w->is_cycling; j++)
        if (w->standing[j] == WRONG && wrong_part(w, j) <= w->plain_noise[j]) {
            w->standing[j] = TRIED;
            w->unsure = fmax(w->unsure, w->wandered);
        }
    /* In a large fit, they could keep a walk on the rounding of b going for ever. The widest face bounds what
     * they are worth. */
    const bool waives = w->is_large && (w->outcome.steps >= MOST_FINE_STEPS || fits_to_rounding(w));
    if (waives)
        waive_fine_multipliers(w);
    if (release(w, WRONG, releases_all) > 0)
        return GOES_ON;
    if (submit(w) != ACCEPTED)
        return IS_STUCK;
    const bool lacks_shortest = w->is_hurried;
    w->which = lacks_shortest ? SHORTEST : w->which;
    w->is_hurried = false;
    const int64_t released = release(w, DOUBTFUL, !w->has_widest);
    /* One that was sent back alone may still move together with those. */
    if (released > 0 && !w->has_widest && release(w, TRIED, true) > 0)
        w->on_trial = -1;
    /* A trial compares with the shortest x of the face, which a hurried walk has not found. */
    w->on_trial = lacks_shortest ? -1 : w->on_trial;
    return released > 0 || lacks_shortest ? GOES_ON : IS_SETTLED;
}

/* A trial that contradicts a sure multiplier has missed a move within its rounding. That move would change
 * the residual, so the multipliers that only doubled precision has decided are in doubt again. */
static void send_back(walk *w, int64_t tried)
{
    for (int64_t j = 0; j < w->n && w->standing[tried] == WRONG; j++)
        if (w->standing[j] == HELD && w->bounds.lower[j] < w->bounds.upper[j] &&
            fabs(w->at_y.G.at[j]) <= w->plain_noise[j])
            w->standing[j] = DOUBTFUL;
    w->standing[tried] = TRIED;
}

static double work_of(const walk *w)
{
    /* Each of a few equalities takes a refined solve, which is worth this many multiplications for each line.
     */
    const double of_a_solve = 400;
    const face *f = w->f;
    const double rows = (double)rows_of(f->T), columns = (double)columns_of(f->T),
                 solves = w->is_large && f->Y.at ? (double)equalities_of(f) : 0;
    return WORK_OF_A_FACE + of_a_solve * solves * (rows + columns) +
           (f->T->is_sparse ? (double)f->T->entries : rows * columns) * fmin(rows, columns);
}

/* An unknown without which the equalities lose rank is decided by them, so a move of it is only rounding. It
 * stays free even at its bound, since the multipliers of dependent equalities would not be unique. */
static int select_face(walk *w, int64_t released, int64_t held)
{
    const int64_t before = rank_of_rows(w);
    TRY(select_working(w->ws, w->is_free));
    if (w->equalities < 0 || rank_of_rows(w) < 0)
        return KRYLSQ_OK;
    if (released >= 0)
        w->is_pinned[released] = rank_of_rows(w) > w->equalities;
    if (held < 0 || rank_of_rows(w) >= before)
        return KRYLSQ_OK;
    w->is_free[held] = w->is_pinned[held] = true;
    return select_working(w->ws, w->is_free);
}

static void free_interior(walk *w)
{
    for (int64_t j = 0; j < w->n; j++) {
        w->is_free[j] = is_interior(w->bounds, j, w->x[j]);
        w->is_pinned[j] = false;
    }
}

/* Releasing many unknowns at once can lead to a face that is far worse conditioned than the answer's. After
 * one that no route solves, the walk goes on from the face of x, one unknown at a time. */
static bool retreat(walk *w)
{
    if (w->has_retreated || w->has_accepted || w->outcome.steps == 0)
        return false;
    free_interior(w);
    w->equalities = -1;
    w->has_retreated = w->has_moved = true;
    return true;
}

/* If no route solves the widest face, the doubtful unknowns still get their own trials. Those do not show
 * where they would move together, so all of x stays in doubt. */
static bool skip_widest(walk *w)
{
    if (!w->has_accepted || w->has_widest)
        return false;
    for (int64_t j = 0; j < w->n; j++)
        w->is_free[j] = w->standing[j] == FREE;
    copy_scalars(w->n, w->accepted, w->widest);
    w->has_widest = true;
    w->unsure = fmax(w->unsure, length_of(w, w->accepted, NULL));
    return release(w, DOUBTFUL, false) > 0;
}

/* A trial can meet a face that no route solves. Its rough minimum still serves to find the next bound, but
 * goes into the error estimate; and what is found beyond must fit as well as the x that was accepted. */
static bool use_rough_minimum(walk *w, unmet h)
{
    const fit_system *s = w->s;
    if (!w->has_accepted || !w->f->is_ready ||
        !(find_unmet(s, w->y.D.at, w->y.X.at, h) <= equality_rounding(&s->C)))
        return false;
    w->unsure = fmax(w->unsure, length_of(w, w->accepted, NULL) + distance(w, w->y.X.at, w->accepted));
    w->most_residual = fmin(w->most_residual, residual_allowed_by(w->f, w->y.B, w->accepted, w->image));
    return true;
}

/* The rows that a leap has held may have no common point. */
static bool undo_leap(walk *w)
{
    if (!w->has_leapt)
        return false;
    copy_scalars(w->n, w->x_before_leap, w->x);
    free_interior(w);
    w->has_leapt = w->may_leap = false;
    return true;
}

/* A trial holds only for the free unknowns that it was made beside. */
static void forget_trials(walk *w)
{
    for (int64_t j = 0; j < w->n; j++)
        w->standing[j] = w->standing[j] == TRIED ? DOUBTFUL : w->standing[j];
}

/* Without its trial, a doubtful multiplier may hide a far better fit, unless there is nothing left to fit.
 * Where b is 0, that is the rounding of d, as the shortest column would carry it. */
static bool needs_trial(const walk *w)
{
    const fit_system *s = w->s;
    const double size = weighted_norm(w->y.B, s->roots);
    return w->accepted_residual >
           (size > 0 ? NEGLIGIBLE_MISFIT * size
                     : EPS * weighted_norm(w->y.D, NULL) * extremes_of(columns_of(s->M), s->length).min);
}

/* Of a well-determined widest minimum y. The accepted x then stands only if its trials are completed. */
static bool promises_better_fit(walk *w)
{
    if (w->most_work <= TRIAL_WORK || !needs_trial(w))
        return false;
    weighted_residual(w->s, w->y.B.at, w->y.X.at, w->image, w->image + w->y.B.rows);
    return w->accepted_residual > LOSS_MARGIN * weighted_norm(as_column(w->image, w->y.B.rows), NULL);
}

/* The hint holds rows that depend on others. If those leave a doubtful unknown no move, its trial shows
 * nothing. */
static void drop_hint_if_blind(walk *w)
{
    if (w->has_accepted && !w->has_widest && w->has_hint && w->equalities >= 0 &&
        rank_of_rows(w) > w->equalities)
        w->has_accepted = w->takes_hint = false;
}

static bool has_spent_trials(const walk *w)
{
    /* Without ties, minima that gain nothing on an exact fit only trade one rounding for another. */
    enum { MOST_IDLE_MINIMA = 8 };
    const bool is_futile =
        w->is_large && w->idle > MOST_IDLE_MINIMA && w->widest_nullity == 0 && fits_to_rounding(w);
    return w->has_accepted && w->has_widest && (w->trial_work > w->most_work || is_futile);
}

/* Minima with no sure digit lead nowhere, and a large fit would take hours to run out of patience on them. */
static bool is_lost(walk *w)
{
    enum { MOST_FACES = 12 };
    const double most_work = 2e9;
    if (!w->is_large || w->has_accepted ||
        (*w->y.error <= UNTRUSTED * fmax(length_of(w, w->x, NULL), length_of(w, w->y.X.at, NULL)) &&
         w->f->last.condition * EPS < UNTRUSTED))
        return false;
    w->lost_work += fmin(work_of(w), most_work / MOST_FACES);
    return w->ws->is_spent = w->lost_work > most_work;
}

/* An interior point drifts without end along a tie that has a bound on one side only. Minima near such an x
 * would be lost in its rounding. */
static void hurry_if_spent(walk *w)
{
    const double longest = 1e3 * length_of(w, w->y.X.at, NULL);
    if (w->trial_work > w->most_work && w->which == SHORTEST && !w->has_accepted &&
        length_of(w, w->x, NULL) <= longest) {
        w->is_hurried = true;
        w->which = NEAREST_TO_X;
    }
}

static int solve_face(walk *w, int64_t released, int64_t held)
{
    copy_scalars(w->n, w->x, w->y.X.at);
    TRY(select_face(w, released, held));
    TRY(minimize_on_working(w->ws, w->y, w->which));
    return w->refines ? minimize_on_working(w->ws, w->y, REFINED) : KRYLSQ_OK;
}

static int take_steps(walk *w, unmet h, progress *end)
{
    /* An exact method that has not lowered the residual for so long is cycling on rounding. */
    const int64_t patience = 100 + 8 * w->n;
    int64_t descended = 0; /* the last step that did */
    int64_t held = -1;     /* by the last step */
    double least = INFINITY;
    face *f = w->f;
    const int64_t most = w->ws->most_faces > 0 ? min64(w->ws->most_faces, f->limit) : f->limit;
    for (*end = GOES_ON;
         *end == GOES_ON && w->outcome.steps < min64(w->has_accepted ? f->limit : most, descended + patience);
         w->outcome.steps++) {
        const int64_t on_trial = w->on_trial;
        w->on_trial = -1;
        const int status = solve_face(w, on_trial, held);
        const bool is_rough = status == KRYLSQ_STAGNATED && use_rough_minimum(w, h);
        if (status == KRYLSQ_STAGNATED && !is_rough && (retreat(w) || (on_trial < 0 && skip_widest(w))))
            continue;
        if (!is_rough)
            TRY(status);
        const bool is_unmet = find_unmet(w->s, w->y.D.at, w->y.X.at, h) > equality_rounding(&w->s->C);
        if (is_unmet && undo_leap(w))
            continue;
        if (is_unmet)
            return FAIL(KRYLSQ_PRIMAL_INFEASIBLE, "the equalities could not be met");
        w->most_inverse = fmax(w->has_accepted ? w->most_inverse : 0, reach_of_slack(f));
        drop_hint_if_blind(w);
        if (w->has_accepted)
            note_ties(w);
        const bool is_widest = w->has_accepted && !w->has_widest;
        if (is_widest && note_widest(w) && !is_rough) {
            *end = IS_SETTLED;
            break;
        }
        w->is_challenged |= is_widest && promises_better_fit(w);
        /* A column less takes one from the rank at most; else the cut-off has decided, and not the fit. */
        if (w->has_widest && f->last.rank >= 0 && f->free.count - f->last.rank > w->widest_nullity &&
            f->free.count < w->widest_count)
            w->unsure = fmax(w->unsure, distance(w, w->y.X.at, w->accepted));
        const bool is_tie = w->has_accepted || (f->last.rank >= 0 && f->last.rank < f->free.count);
        w->trial_work += is_tie ? work_of(w) : 0;
        if (is_lost(w))
            break;
        w->wandered = fmax(w->wandered, *w->y.error + distance(w, w->y.X.at, w->x));
        w->is_cycling = w->outcome.steps - descended > patience / 2;
        held = -1;
        /* Among ties the shortest y can be far from a good x, which a guess would throw away. */
        if (w->may_leap && on_trial < 0 &&
            !(is_tie && !w->is_challenged && w->s->C.rows > 0 && w->which == SHORTEST) &&
            leap_towards_minimum(w)) {
            forget_trials(w);
            hurry_if_spent(w);
            if (has_spent_trials(w))
                break;
            continue;
        }
        const int64_t blocked = step_towards_minimum(w, on_trial, h);
        held = blocked == on_trial && !w->has_moved ? -1 : blocked;
        if (blocked >= 0)
            note_blocked(w, blocked, blocked == on_trial);
        if (blocked >= 0 && blocked != on_trial)
            forget_trials(w);
        if (blocked < 0) {
            TRY(status); /* a rough minimum is no candidate */
            move_to(w, 1);
            TRY(examine(w));
            w->idle = has_descended(w) || w->residual < (1 - NEGLIGIBLE_MISFIT) * least ? 0 : w->idle + 1;
            descended = w->idle == 0 ? w->outcome.steps : descended;
            w->wandered = w->idle == 0 ? 0 : w->wandered;
            w->is_cycling &= w->idle > 0;
            w->may_leap &= !w->has_leapt || w->residual < least;
            w->has_leapt = false;
            least = fmin(least, w->residual);
            if (!w->refines && !(w->at_y.each->misfit <= w->at_y.each->allowed))
                w->refines = true;
            else
                *end = choose_next(w);
        } else if (blocked == on_trial && !w->has_moved) {
            /* The evidence is for the last minimum, and a row of tiny terms feels even a negligible move. */
            if (find_unmet(w->s, w->y.D.at, w->x, h) > equality_rounding(&w->s->C))
                copy_scalars(w->n, w->last_x, w->x);
            send_back(w, blocked);
            *end = choose_next(w);
        } else {
            hurry_if_spent(w);
        }
        if (*end == GOES_ON && has_spent_trials(w))
            break;
    }
    return KRYLSQ_OK;
}

/* By the start, and by the shortest x within the bounds. A given cut-off asks for a worse fit than could be
 * had. */
static double most_residual(const walk *w, unmet h)
{
    const fit_system *s = w->s;
    if (option_given(s->options, OPT_RANK_TOL))
        return INFINITY;
    for (int64_t j = 0; j < w->n; j++)
        w->spare[j] = clamped(w->bounds, j, 0);
    find_slacks(s, w->y.D.at, w->spare);
    for (int64_t j = columns_of(s->M); j < w->n; j++)
        w->spare[j] = fmax(0, w->spare[j]);
    const bool is_feasible = find_unmet(s, w->y.D.at, w->spare, h) <= equality_rounding(&s->C);
    return fmin(residual_allowed_by(w->f, w->y.B, w->x, w->image),
                is_feasible ? residual_allowed_by(w->f, w->y.B, w->spare, w->image) : INFINITY);
}

int finish_in_box(working_set *ws, arena *work, box bounds, fit_columns c, minimiser wanted, fit_outcome *out)
{
    face *f = &ws->face;
    const fit_system *s = ws->whole;
    const int64_t n = c.X.rows;
    arena_slot *mark = work->mark;
    walk w = {ws,
              f,
              s,
              bounds,
              n,
              c.X.at,
              {c.B, c.D, take_block(work, n, 1), c.U, c.error, c.G},
              take_gradients(work, s, 1),
              TAKE(work, double, n),
              TAKE(work, bool, n),
              ZEROS(work, bool, n),
              -1,
              ZEROS(work, unsigned char, n),
              .on_trial = -1,
              .has_moved = true,
              .which = wanted,
              .most_work = TRIAL_WORK,
              .accepted = TAKE(work, double, n),
              .outcome = UNKNOWN_OUTCOME,
              .widest = TAKE(work, double, n),
              .is_uncut = TAKE(work, bool, n),
              .last_x = ZEROS(work, double, n),
              .last_gradient = ZEROS(work, double, 2 * n),
              .before = TAKE(work, double, n),
              .spare = TAKE(work, double, n),
              .image = TAKE(work, double, 2 * rows_of(s->M)),
              .shift = TAKE(work, double, ws->hint ? 2 * (columns_of(s->M) + s->C.rows) : 0),
              .takes_hint = true,
              .is_large = n >= LARGE,
              .may_leap = n >= LARGE,
              .x_before_leap = TAKE(work, double, s->C.rows > 0 ? n : 0)};
    const unmet h = take_unmet(work, s);
    TRY(arena_status(work));
    ws->is_spent = false;
    free_interior(&w);
    w.most_residual = most_residual(&w, h);
    progress end = GOES_ON;
    int status = take_steps(&w, h, &end);
    if (status == KRYLSQ_OK && end == IS_SETTLED && w.doubts_cut)
        status = measure_cut(&w);
    *c.error = NAN;
    if (status == KRYLSQ_OK && (end == IS_STUCK || (end == GOES_ON && w.is_challenged)) && w.has_accepted)
        status = FAIL(KRYLSQ_STAGNATED, "the trials of its doubtful multipliers do not confirm x");
    if (w.has_accepted && status == KRYLSQ_STAGNATED && needs_trial(&w)) {
        copy_scalars(n, w.accepted, w.x);
    } else if (w.has_accepted && status >= 0 && status != KRYLSQ_STOPPED) {
        const bool is_open = end != IS_SETTLED || status != KRYLSQ_OK || w.which == NEAREST_TO_X;
        /* A trial that failed outright leaves all of x in doubt. */
        *c.error = w.error + w.unsure + w.slack * w.most_inverse +
                   (!is_open                              ? 0
                    : w.has_widest && status == KRYLSQ_OK ? doubt_of(&w)
                                                          : length_of(&w, w.accepted, NULL));
        copy_scalars(n, w.accepted, w.x);
        status = KRYLSQ_OK;
    } else if (status == KRYLSQ_OK) {
        status =
            FAIL(end == GOES_ON && w.outcome.steps >= f->limit ? KRYLSQ_ITERATION_LIMIT : KRYLSQ_STAGNATED,
                 "x is within its bounds, but no active set was found that passes the optimality conditions");
    }
    ws->is_spent |= !w.has_accepted && ws->most_faces > 0 && w.outcome.steps >= ws->most_faces;
    *out = w.outcome;
    arena_rewind(work, mark);
    return status;
}
