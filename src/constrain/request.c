#include "constrain/request.h"

#include "constrain/meet.h"
#include "constrain/minimum.h"
#include "dense/dense.h"

fit_outcome outcome_on_face(const face *f, gradients at_x, int64_t k)
{
    const fit_system *s = f->system;
    return (fit_outcome){rank_of(f),
                         f->last.condition,
                         fmax(f->last.backward_error, at_x.each[k].equality * equality_rounding(&s->C)),
                         weighted_norm(sub_block(at_x.R, 0, k, s->fitted, 1), NULL),
                         weighted_norm(sub_block(at_x.G, 0, k, columns_of(s->M), 1), NULL),
                         0,
                         inverse_norm_of(f)};
}

static double distance_outside(const fit_request *r, int64_t k)
{
    double most = 0;
    for (int64_t j = 0; j < r->lower.rows; j++) {
        const double x = real_part(*entry(r->columns.X, j, k));
        most = fmax(most, fmax(real_part(*entry(r->lower, j, k)) - x, x - real_part(*entry(r->upper, j, k))));
    }
    return most;
}

static bool has_misfit(gradients at_x)
{
    for (int64_t k = 0; k < at_x.G.columns; k++)
        if (!(at_x.each[k].misfit <= at_x.each[k].allowed))
            return true;
    return false;
}

/* Whether a residual is large beside its own terms, and yet only the rounding that the equalities pass on
 * from longer entries of x. */
static bool has_borrowed_rounding(const face *f, fit_columns c, gradients at_x)
{
    const fit_system *s = f->system;
    for (int64_t k = 0; k < c.X.columns && equalities_of(f) > 0; k++) {
        const block x = some_columns(c.X, k, 1);
        const double residual = weighted_norm(sub_block(at_x.R, 0, k, rows_of(s->M), 1), NULL);
        if (residual <= WORKING_SUFFICES * s->longest * weighted_norm(x, NULL) &&
            residual > NEGLIGIBLE_MISFIT * weighted_norm(x, s->length))
            return true;
    }
    return false;
}

/* Corrections for the equalities can make an x with no sure digit so long that it passes every test of its
 * own terms. It must fit as well as a point that merely meets them. A given cut-off asks for a worse fit. */
static int measure_loss(face *f, fit_columns c, block residual, arena *work, double *loss)
{
    const fit_system *s = f->system;
    if (!f->Y.at || *c.error < UNTRUSTED * weighted_norm(c.X, NULL) || option_given(s->options, OPT_RANK_TOL))
        return KRYLSQ_OK;
    const block x = take_block(work, c.X.rows, 1), r = take_block(work, c.B.rows, 1);
    TRY(arena_status(work));
    copy_block(c.X, false, x);
    TRY(find_feasible_point(f, c.D.at, x.at));
    *loss = weighted_norm(some_rows(residual, 0, r.rows), NULL) / residual_allowed_by(f, c.B, x.at, r.at);
    return KRYLSQ_OK;
}

/* Inequalities, whose rows come first, have no multipliers here. */
static void keep_gradients(block found, int64_t n, block G)
{
    zero_block(G);
    copy_block(some_rows(found, 0, n), false, some_rows(G, 0, n));
    copy_block(some_rows(found, n, found.rows - n), false,
               some_rows(G, G.rows - (found.rows - n), found.rows - n));
}

int solve_whole_face(face *whole, fit_request *r, verdict *verdicts)
{
    enum { MOST_ROUNDS = 2 };
    const fit_system *s = whole->system;
    const int64_t count = r->columns.X.columns;
    arena_slot *mark = r->work->mark;
    const gradients at_x = take_gradients(r->work, s, count);
    TRY(arena_status(r->work));
    whole->limit = r->meter->limit - r->meter->steps;
    whole->watcher = r->meter;
    TRY(face_select(whole, NULL));
    const int status = minimize_on_face(whole, r->columns, SHORTEST);
    r->method = whole->last.method;
    r->precond = whole->last.precond_name;
    TRY(status);
    TRY(find_gradients(whole, r->columns, at_x));
    for (int round = 0; round < MOST_ROUNDS; round++) {
        if (!has_misfit(at_x) && (round > 0 || !has_borrowed_rounding(whole, r->columns, at_x)))
            break;
        TRY(minimize_on_face(whole, r->columns, REFINED));
        TRY(find_gradients(whole, r->columns, at_x));
    }
    keep_gradients(at_x.G, r->columns.X.rows, r->columns.G);
    for (int64_t k = 0; k < count; k++) {
        at_x.each[k].outside = distance_outside(r, k);
        TRY(measure_loss(whole, one_column(r->columns, k), some_columns(at_x.R, k, 1), r->work,
                         &at_x.each[k].loss));
        verdicts[k] = judge(&at_x.each[k]);
        const double slack =
            r->lower.at /* which are real */
                ? slack_at_bounds(whole, (const double *)column_of(r->lower, k),
                                  (const double *)column_of(r->upper, k), column_of(r->columns.X, k))
                : 0;
        r->columns.error[k] += slack > 0 ? reach_of_slack(whole) * slack : 0;
        /* Among ties, or where it leaves no sure digit, only the walk can tell what that does to x. */
        if (verdicts[k] == ACCEPTED && slack > 0 &&
            (whole->last.rank < whole->free.count ||
             r->columns.error[k] > UNTRUSTED * weighted_norm(some_columns(r->columns.X, k, 1), NULL)))
            verdicts[k] = WRONG_ACTIVE_SET;
        r->each[k] = outcome_on_face(whole, at_x, k);
    }
    arena_rewind(r->work, mark);
    return KRYLSQ_OK;
}
