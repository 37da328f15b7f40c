#include "constrain/request.h"

#include "constrain/minimum.h"

fit_outcome outcome_on_face(const face *f, gradients at_x, int64_t k)
{
    const fit_system *s = f->system;
    return (fit_outcome){rank_of(f),
                         f->last.condition,
                         fmax(f->last.backward_error, at_x.each[k].equality * equality_rounding(&s->C)),
                         weighted_norm(sub_block(at_x.R, 0, k, s->fitted, 1), NULL),
                         weighted_norm(some_columns(at_x.G, k, 1), NULL),
                         0};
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
    for (int round = 0; round < MOST_ROUNDS && has_misfit(at_x); round++) {
        TRY(minimize_on_face(whole, r->columns, REFINED));
        TRY(find_gradients(whole, r->columns, at_x));
    }
    for (int64_t k = 0; k < count; k++) {
        at_x.each[k].outside = distance_outside(r, k);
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
