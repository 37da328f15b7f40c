/* Corrections in working precision do not see how the residual turns with the rounding of A. Those in doubled
 * precision do, though beside very heavy rows they are too noisy to be applied; then the first serves as the
 * estimate. */
#include "refine/heavy_rows.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/null_space.h"
#include "refine/hidden.h"

/* The factor takes entries of up to this many roundings for cancellation. */
static const double CANCELLED = 256;
/* A factor that is off by some share lets up to this many times that share of error into x. */
static const double LEAK_MARGIN = 16;

/* Heavy rows that disagree can move x by as large a share of itself as their residual s is of b. Beyond a
 * weight of 1 / eps, even doubled precision rounds that out of the gradient. */
static double unseen_by_doubling(const corrector *c, const scalar *b, const scalar *x)
{
    linop *A = c->A;
    const double residual = norm(&A->range, c->s);
    double *squares = (double *)c->spare_domain;
    column_squares(A, squares);
    for (int64_t j = 0; j < columns_of(A); j++)
        c->p[j] = EPS * residual * sqrt(squares[j]);
    const block change = as_column(c->g, columns_of(A));
    draw_rounding(as_column(c->p, change.rows), 1, change);
    solve_gram(c->F, change);
    return residual > 0
               ? fmin(weighted_norm(change, NULL), residual / norm(&A->range, b) * norm(&A->domain, x))
               : 0;
}

/* Corrections that fall at a steady rate show that the factor is off by about that share in some direction.
 */
static double steady_rate(const double *changes, int rounds)
{
    const double tolerance = 0.1;
    for (int k = 2; k < rounds && changes[k] > WORKING_SUFFICES; k++) {
        const double rate = changes[k] / changes[k - 1];
        if (fabs(changes[k - 1] / changes[k - 2] - rate) < tolerance * rate)
            return rate;
    }
    return 0;
}

/* Goes on from the correction in c->dx, of relative size `first`. Only if that converges does x change; then
 * it returns the size of the last correction, and else Inf. */
static double refine_in_doubled(corrector *c, const scalar *b, scalar *x, scalar *trial, double first,
                                certificate *out)
{
    /* Corrections for x and for the residual take turns, so two rounds are compared with the two before. */
    enum { MOST_ROUNDS = 16, LEAST_GAIN = 8 };
    const space *domain = &c->A->domain;
    double last = first, earlier = INFINITY;
    copy(domain, x, trial);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        axpy(domain, 1, c->dx, trial);
        const correction now = find_correction(c, b, trial, true);
        const double pair = fmax(now.change, last);
        if (fmax(now.change, last / CANCELLED) <= rounding_level(c->A)) {
            copy(domain, trial, x);
            out->backward = fmin(now.backward, now.change); /* Q would show its own error */
            out->residual = now.residual;
            out->has_norms = false;
            return pair;
        }
        if (round % 2 == 0 && !(LEAST_GAIN * pair < earlier))
            break;
        earlier = round % 2 == 0 ? pair : earlier;
        last = now.change;
    }
    return INFINITY;
}

/* The gradient of heavy rows can round that of the light ones away. Returns how far that moves x. */
static double rounding_of_gradient(const corrector *c, const scalar *b, const scalar *x)
{
    const block change = as_column(c->g, columns_of(c->A));
    draw_rounding(as_column(c->y, change.rows), 1, change);
    solve_gram(c->F, change);
    const double length = weighted_norm(change, NULL);
    return length / 2 + unseen_by_doubling(c, b, x);
}

/* Where the rounding of heavy rows outweighs the light ones, it can hide a direction from any correction. */
static bool sees_light_rows(const corrector *c)
{
    double *scale = (double *)c->spare_domain, *squares = (double *)c->spare_range;
    column_squares(c->A, scale);
    c->A->table->column_squares(c->A, true, sizes_from_squares(c->A, scale).scale, squares);
    const extremes rows = extremes_of(rows_of(c->A), squares);
    return square(LEAK_MARGIN * EPS) * rows.max < rows.min;
}

int finish_beside_heavy_rows(const fitting *how, corrector *c, const scalar *b, scalar *x,
                             const double *changes, int count, certificate *out)
{
    arena_slot *mark = how->work->mark;
    scalar *trial = take_vector(how->work, &how->A->domain);
    TRY(arena_status(how->work));
    c->has_s = false;
    const double first = find_correction(c, b, x, true).change;
    out->error = fmax(out->error, first);
    out->unapplied = norm(&how->A->domain, c->dx);
    /* The first change of the factor's own x shows the error of the factor too. Where that is large, its own
     * correction can miss the rest of what the growth allows. */
    const double seen = fmax(out->error, c->has_s && !how->has_guess ? changes[0] : 0);
    if (seen > WORKING_SUFFICES * CANCELLED)
        out->error = fmax(out->error, CANCELLED * fmin(seen, EPS * how->F->growth));
    if (c->has_s) {
        out->unapplied += rounding_of_gradient(c, b, x);
        out->error = fmax(out->error, fmin(1, LEAK_MARGIN * steady_rate(changes, count)));
        const double last = first > fmax(how->tol, CANCELLED * WORKING_SUFFICES)
                                ? refine_in_doubled(c, b, x, trial, first, out)
                                : INFINITY;
        if (last < INFINITY && sees_light_rows(c)) {
            out->error = last;
            out->unapplied = rounding_of_gradient(c, b, x);
        }
    }
    /* Where heavy rows disagree, their rounding reaches the light ones, and only the backward error in norm
     * can be small. */
    if (out->backward > allowed_backward(how))
        out->backward = fmin(out->backward, backward_in_norm(c, b, x));
    arena_rewind(how->work, mark);
    return KRYLSQ_OK;
}
