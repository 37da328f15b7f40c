#include "constrain/projected.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "refine/certificate.h"

typedef struct descent {
    stack *s;
    const box *bounds;
    const double *b;
    double *x;
    double *r, *image, *spare;          /* of the range */
    double *g, *d, *step, *p, *is_free; /* of the domain */
} descent;

double violation_of(const box *bounds, int64_t n, const double *x, const double *g, double size_of_b)
{
    double steepest = 0, size = 0;
    for (int64_t j = 0; j < n; j++) {
        const double slope =
            bounds->length[j] > 0 ? fabs(allowed_slope(bounds, j, x[j], g[j])) / bounds->length[j] : 0;
        steepest = slope > steepest || isnan(g[j]) ? slope + 0 * g[j] : steepest;
        size += square(bounds->length[j] * x[j]);
    }
    return steepest == 0 ? 0 : steepest / (sqrt(size) + size_of_b);
}

static double inverse_squares(const descent *w, int64_t j)
{
    return w->bounds->length[j] > 0 ? 1 / square(w->bounds->length[j]) : 0;
}

/* Halves the step along d, bent by the bounds, until the residual falls enough. Returns whether it was whole.
 */
static bool search(descent *w, double whole)
{
    enum { MOST_HALVINGS = 40 };
    linop *S = w->s->S;
    for (int k = 0; k < MOST_HALVINGS; k++) {
        const double share = ldexp(whole, -k);
        bool is_bent = false;
        for (int64_t j = 0; j < w->s->n; j++) {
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
    linop *S = w->s->S;
    for (int64_t j = 0; j < w->s->n; j++)
        w->d[j] = allowed_slope(w->bounds, j, w->x[j], w->g[j]) * inverse_squares(w, j);
    apply(S, w->d, w->image);
    const double curvature = real_dot(&S->range, w->image, w->image);
    if (curvature > 0)
        search(w, real_dot(&S->domain, w->g, w->d) / curvature);
}

/* CGLS on the free variables, until a step gains little beside the best one. */
static void iterate_on_free(descent *w, double least_gain, int64_t most_steps)
{
    linop *S = w->s->S;
    double before = INFINITY, best = 0, gain = 1;
    zero(&S->domain, w->d);
    zero(&S->domain, w->p);
    copy(&S->domain, w->g, w->step);
    for (int64_t k = 0; k < most_steps && gain > least_gain * best; k++, w->s->steps++) {
        double gamma = 0;
        for (int64_t j = 0; j < w->s->n; j++)
            gamma += square(w->step[j]) * w->is_free[j] * inverse_squares(w, j);
        for (int64_t j = 0; j < w->s->n; j++)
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

/* The inner solver weighs its right-hand side itself. Each solve keeps the pattern, and so the ordering. */
static int solve_on_free(descent *w)
{
    krylsq_solver *inner = w->s->inner;
    for (int64_t i = 0; i < w->s->rows; i++)
        w->spare[i] = w->s->roots[i] > 0 ? w->r[i] / w->s->roots[i] : 0;
    inner->fit.is_free = w->is_free;
    solver_reweigh(inner);
    const int status = solve_request(inner, &(request){1, {w->spare, 1, 0}, {w->d, 1, 0}, false, NULL});
    inner->fit.is_free = NULL;
    solver_reweigh(inner);
    w->s->steps++;
    for (int64_t j = 0; j < w->s->n; j++)
        w->d[j] *= w->is_free[j];
    return status;
}

static int descend_to_optimum(descent *w, double tol, int64_t limit)
{
    /* Conjugate gradients are left for method auto after this many steps, or at this violation. */
    enum { MOST_PLAIN_STEPS = 400, MOST_SOLVES = 60 };
    const double settled = 1e-9;
    stack *s = w->s;
    const int64_t first = s->steps;
    bool is_exact = false;
    for (int solves = 0;;) {
        for (int64_t i = 0; i < s->rows; i++)
            w->r[i] = s->roots[i] * w->b[i];
        const double size = norm(&s->S->range, w->r);
        apply_twice(s->S, -1, w->x, 1, w->r, w->g);
        TRY(team_agree(&s->team, KRYLSQ_OK));
        const double violation = violation_of(w->bounds, s->n, w->x, w->g, size);
        if (violation <= (is_exact ? fmax(tol, rounding_level(s->S)) : tol))
            return KRYLSQ_OK;
        if (s->steps - first >= limit || solves == MOST_SOLVES || isnan(violation))
            return s->steps - first >= limit ? KRYLSQ_ITERATION_LIMIT : KRYLSQ_STAGNATED;
        if (s->outer->monitor &&
            s->outer->monitor(s->outer->monitor_context, &(krylsq_progress){s->steps, violation, s->outer}))
            return FAIL(KRYLSQ_STOPPED, "stopped by the monitor");
        for (int k = 0; k < 2; k++, s->steps++)
            step_down_gradient(w);
        for (int64_t j = 0; j < s->n; j++)
            w->is_free[j] = w->x[j] > w->bounds->lower[j] && w->x[j] < w->bounds->upper[j];
        const bool solves_fully = solves > 0 || violation <= settled ||
                                  s->steps - first > (int64_t)MOST_PLAIN_STEPS * (tol > 0 ? 5 : 1);
        if (solves_fully)
            TRY(solve_on_free(w));
        else
            iterate_on_free(w, 0.02, min64(50, limit - (s->steps - first)));
        solves += solves_fully;
        is_exact = search(w, 1) && solves_fully;
    }
}

int solve_projected(stack *s, const box *bounds, arena *work, const double *b, double *x, double tol,
                    int64_t limit)
{
    arena_slot *mark = work->mark;
    const block R = take_block(work, max64(s->rows, s->n), 3), D = take_block(work, s->n, 5);
    TRY(arena_status(work));
    descent w = {s,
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
    const int status = descend_to_optimum(&w, tol, limit);
    arena_rewind(work, mark);
    return status;
}
