#include "constrain/projected.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "refine/certificate.h"

typedef struct descent {
    face *f;
    linop *S;
    int64_t n;
    meter *meter;
    arena *work;
    box bounds;
    const double *b;
    double *x;
    double *r, *image, *spare;          /* of the range */
    double *g, *d, *step, *p, *is_free; /* of the domain */
} descent;

double steepest_slope(const fit_system *s, box bounds, const double *x, const double *g)
{
    double steepest = 0;
    for (int64_t j = 0; j < columns_of(s->M); j++) {
        const double slope = s->length[j] > 0 ? fabs(allowed_slope(bounds, j, x[j], g[j])) / s->length[j] : 0;
        steepest = isnan(g[j]) ? INFINITY : slope > steepest ? slope : steepest;
    }
    return steepest;
}

int select_interior(face *f, arena *work, box bounds, const double *x)
{
    const int64_t n = columns_of(f->system->M);
    arena_slot *mark = work->mark;
    bool *is_free = TAKE(work, bool, n);
    TRY(arena_status(work));
    for (int64_t j = 0; j < n; j++)
        is_free[j] = is_interior(bounds, j, x[j]);
    const int status = face_select(f, is_free);
    arena_rewind(work, mark);
    return status;
}

static double inverse_squares(const descent *w, int64_t j)
{
    return w->f->system->length[j] > 0 ? 1 / square(w->f->system->length[j]) : 0;
}

/* Halves the step along d, bent by the bounds, until the residual falls enough. Returns whether it was whole.
 */
static bool search(descent *w, double whole)
{
    enum { MOST_HALVINGS = 40 };
    linop *S = w->S;
    for (int k = 0; k < MOST_HALVINGS; k++) {
        const double share = ldexp(whole, -k);
        bool is_bent = false;
        for (int64_t j = 0; j < w->n; j++) {
            w->p[j] = clamped(w->bounds, j, w->x[j] + share * w->d[j]);
            is_bent |= w->p[j] != w->x[j] + share * w->d[j];
            w->step[j] = w->p[j] - w->x[j];
        }
        apply(S, w->step, w->image);
        /* A straight step is to a minimum along its line, even where rounding hides the gain. */
        if (is_bent &&
            !(0.5 * real_dot(&S->range, w->image, w->image) < 0.99 * real_dot(&S->domain, w->g, w->step)))
            continue;
        copy(&S->domain, w->p, w->x);
        axpy(&S->range, -1, w->image, w->r);
        apply_adjoint(S, w->r, w->g);
        return !is_bent && k == 0;
    }
    return false;
}

static void step_down_gradient(descent *w)
{
    linop *S = w->S;
    for (int64_t j = 0; j < w->n; j++)
        w->d[j] = allowed_slope(w->bounds, j, w->x[j], w->g[j]) * inverse_squares(w, j);
    apply(S, w->d, w->image);
    const double curvature = real_dot(&S->range, w->image, w->image);
    if (curvature > 0)
        search(w, real_dot(&S->domain, w->g, w->d) / curvature);
}

/* CGLS on the free variables, until a step gains little beside the best one. */
static void iterate_on_free(descent *w, double least_gain, int64_t most_steps)
{
    linop *S = w->S;
    double before = INFINITY, best = 0, gain = 1;
    zero(&S->domain, w->d);
    zero(&S->domain, w->p);
    copy(&S->domain, w->g, w->step);
    for (int64_t k = 0; k < most_steps && gain > least_gain * best; k++, w->meter->steps++) {
        double gamma = 0;
        for (int64_t j = 0; j < w->n; j++)
            gamma += square(w->step[j]) * w->is_free[j] * inverse_squares(w, j);
        for (int64_t j = 0; j < w->n; j++)
            w->p[j] = w->step[j] * w->is_free[j] * inverse_squares(w, j) + gamma / before * w->p[j];
        apply_twice(S, 1, w->p, 0, w->image, w->spare);
        const double alpha = gamma / real_dot(&S->range, w->image, w->image);
        if (!(alpha > 0 && alpha < INFINITY))
            return;
        axpy(&S->domain, alpha, w->p, w->d);
        axpy(&S->domain, -alpha, w->spare, w->step);
        best = fmax(best, gain = alpha * gamma);
        before = gamma;
    }
}

/* d = the shortest step to the minimum over the free variables. */
static int solve_on_free(descent *w)
{
    face *f = w->f;
    TRY(select_interior(f, w->work, w->bounds, w->x));
    TRY(face_fit_residual(f, as_column(w->r, rows_of(w->S)), as_column(w->step, f->free.count), NULL));
    zero(&w->S->domain, w->d);
    for (int64_t k = 0; k < f->free.count; k++)
        w->d[selected(f->free, k)] = w->step[k];
    return KRYLSQ_OK;
}

static void current_iterate(void *source, double *x)
{
    const descent *w = source;
    copy(&w->S->domain, w->x, x);
}

static int descend_to_optimum(descent *w, double tol, double *budget)
{
    /* Conjugate gradients are left for method auto after this many steps, or at this slope. */
    enum { MOST_PLAIN_STEPS = 400, MOST_SOLVES = 60 };
    enum { STEPS_OF_A_ROUND = 4 }; /* beside those that are counted: its searches, and its gradient */
    const double settled = fmax(1e-9, rounding_level(w->S)), size_of_b = norm(&w->S->range, w->b);
    const fit_system *s = w->f->system;
    const int64_t first = w->meter->steps;
    bool is_exact = false;
    /* The budget is a share of what a method with some twenty factors would cost. */
    const double of_a_factor = *budget < INFINITY ? *budget / 3 : 0;
    for (int solves = 0;;) {
        const int64_t before = w->meter->steps;
        copy(&w->S->range, w->b, w->r);
        apply_twice(w->S, -1, w->x, 1, w->r, w->g);
        TRY(team_agree(w->meter->team, KRYLSQ_OK));
        const double slope = steepest_slope(s, w->bounds, w->x, w->g),
                     terms = size_of_b + weighted_norm(as_column(w->x, w->n), s->length);
        if (slope <= fmax(tol * size_of_b, is_exact ? rounding_level(w->S) * terms : 0))
            return KRYLSQ_OK;
        if (solves == MOST_SOLVES || isinf(slope))
            return FAIL(KRYLSQ_STAGNATED, "x is within its bounds, but is optimal only to %.1e",
                        slope / terms);
        if (*budget <= 0)
            return DECLINED;
        meter_step(w->meter, slope / terms, current_iterate, w);
        if (!meter_allows_step(w->meter))
            return meter_status(w->meter);
        for (int k = 0; k < 2; k++)
            step_down_gradient(w);
        for (int64_t j = 0; j < w->n; j++)
            w->is_free[j] = is_interior(w->bounds, j, w->x[j]);
        const bool solves_fully = solves > 0 || slope <= settled * terms ||
                                  ++w->meter->steps - first > (int64_t)MOST_PLAIN_STEPS * (tol > 0 ? 5 : 1);
        if (solves_fully)
            TRY(solve_on_free(w));
        else
            iterate_on_free(w, 0.02, min64(50, w->meter->limit - w->meter->steps));
        solves += solves_fully;
        is_exact = search(w, 1) && solves_fully;
        *budget -= (double)(w->meter->steps - before + STEPS_OF_A_ROUND) +
                   (solves_fully && w->f->pattern.prefers_factor ? of_a_factor : 0);
    }
}

int solve_projected(face *f, arena *work, box bounds, const double *b, double *x, double tol, double *budget)
{
    linop *S = f->system->S;
    arena_slot *mark = work->mark;
    const block R = take_block(work, max64(rows_of(S), columns_of(S)), 3),
                D = take_block(work, columns_of(S), 5);
    TRY(arena_status(work));
    descent w = {f,
                 S,
                 columns_of(S),
                 f->watcher,
                 work,
                 bounds,
                 b,
                 x,
                 column_of(R, 0),
                 column_of(R, 1),
                 column_of(R, 2),
                 column_of(D, 0),
                 column_of(D, 1),
                 column_of(D, 2),
                 column_of(D, 3),
                 column_of(D, 4)};
    f->shown = x;
    const int status = descend_to_optimum(&w, tol, budget);
    f->shown = NULL;
    arena_rewind(work, mark);
    return status;
}
