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

/* How far x moves if each of these entries of a gradient is rounded. */
static double move_by_rounding(const corrector *c, scalar *gradient)
{
    const block change = as_column(c->g, columns_of(c->A));
    draw_rounding(as_column(gradient, change.rows), 1, change);
    solve_gram(c->F, change);
    return weighted_norm(change, NULL);
}

/* Heavy rows that disagree can move x by as large a share of itself as their residual s is of b. Beyond a
 * weight of 1 / eps, even doubled precision rounds that out of the gradient. If it has `moved` x, all of that
 * move may be such rounding too. */
static double unseen_by_doubling(const corrector *c, const scalar *b, const scalar *x, double moved)
{
    linop *A = c->A;
    const double residual = norm(&A->range, c->s);
    double *squares = (double *)c->spare_domain;
    column_squares(A, squares);
    for (int64_t j = 0; j < columns_of(A); j++)
        c->p[j] = EPS * residual * sqrt(squares[j]);
    return residual > 0
               ? fmin(move_by_rounding(c, c->p), residual / norm(&A->range, b) * norm(&A->domain, x) + moved)
               : 0;
}

/* The rows that disagree need not be the heaviest. This is the same for the one with the largest term in the
 * gradient, beside its own b. */
static double unseen_beside_largest_term(const corrector *c, const scalar *b, const scalar *x)
{
    linop *A = c->A;
    int64_t row = 0;
    double largest = 0;
    for (int64_t i = 0; i < rows_of(A); i++)
        if (c->scaling.row[i] > 0 && magnitude(c->s[i]) / c->scaling.row[i] > largest)
            row = i, largest = magnitude(c->s[i]) / c->scaling.row[i];
    if (largest == 0)
        return 0;
    zero(&A->range, c->spare_range);
    c->spare_range[row] = EPS * c->s[row];
    apply_adjoint(A, c->spare_range, c->p);
    return fmin(move_by_rounding(c, c->p),
                fmin(1, magnitude(c->s[row]) / magnitude(b[row])) * norm(&A->domain, x));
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

typedef struct doubled_run {
    bool has_converged;
    double second; /* the relative size of the correction after the first */
    double last;   /* the larger of the last two */
    correction end;
} doubled_run;

/* Refines a copy of x in `trial`, going on from the correction in c->dx, of relative size `first`. */
static doubled_run refine_in_doubled(corrector *c, const scalar *b, const scalar *x, scalar *trial,
                                     double first)
{
    /* Corrections for x and for the residual take turns, so two rounds are compared with the two before. */
    enum { MOST_ROUNDS = 16, LEAST_GAIN = 8 };
    const space *domain = &c->A->domain;
    double before = first, earlier = INFINITY;
    doubled_run run = {0};
    copy(domain, x, trial);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        axpy(domain, 1, c->dx, trial);
        run.end = find_correction(c, b, trial, true);
        run.second = round == 0 ? run.end.change : run.second;
        run.last = fmax(run.end.change, before);
        run.has_converged = fmax(run.end.change, before / CANCELLED) <= rounding_level(c->A);
        if (run.has_converged || (round % 2 == 0 && !(LEAST_GAIN * run.last < earlier)))
            break;
        earlier = round % 2 == 0 ? run.last : earlier;
        before = run.end.change;
    }
    return run;
}

/* The factor is blind to heavy rows that it takes for dependent, so only refinement shows how far their
 * rounding in b moves x. Returns that, relative; Inf if it does not converge. */
static double effect_of_rounded_b(corrector *c, const scalar *b, const scalar *x, scalar *other_b,
                                  scalar *trial)
{
    enum { SAMPLES = 3 };
    const space *domain = &c->A->domain;
    const int64_t m = rows_of(c->A);
    double most = 0;
    for (uint64_t k = 1; k <= SAMPLES; k++) {
        draw_rounding(as_column((scalar *)b, m), k, as_column(other_b, m));
        axpy(&c->A->range, 1, b, other_b);
        c->has_s = false;
        const double first = find_correction(c, other_b, x, true).change;
        if (!refine_in_doubled(c, other_b, x, trial, first).has_converged)
            return INFINITY;
        most = fmax(most, sqrt(axpy(domain, -1, x, trial)) / norm(domain, x));
    }
    return most;
}

/* The gradient of heavy rows can round that of the light ones away. Returns how far that moves x. */
static double rounding_of_gradient(const corrector *c, const scalar *b, const scalar *x, double moved)
{
    const double length = move_by_rounding(c, c->y);
    const double unseen = unseen_by_doubling(c, b, x, moved);
    return length / 2 + fmax(unseen, unseen_beside_largest_term(c, b, x));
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

/* x changes only if doubled precision converges, and an error was seen that makes it worth while. */
static int try_doubled(const fitting *how, corrector *c, const scalar *b, scalar *x, double first,
                       double seen, certificate *out)
{
    scalar *trial = take_vector(how->work, &how->A->domain),
           *other_b = take_vector(how->work, &how->A->range);
    TRY(arena_status(how->work));
    const doubled_run run = refine_in_doubled(c, b, x, trial, first);
    /* The first correction may only have mended the residual, which the second then passes on to x. */
    out->error = fmax(out->error, fmin(1, run.second));
    if (!run.has_converged || fmax(seen, run.second) <= fmax(how->tol, WORKING_SUFFICES))
        return KRYLSQ_OK;
    const double moved = sqrt(axpy(&c->A->domain, -1, trial, x));
    copy(&c->A->domain, trial, x);
    out->backward = fmin(run.end.backward, run.end.change); /* Q would show its own error */
    out->residual = run.end.residual;
    out->has_norms = false;
    const bool is_sure = sees_light_rows(c);
    const double unapplied = rounding_of_gradient(c, b, x, moved),
                 of_b = how->b_is_rounded ? effect_of_rounded_b(c, b, x, other_b, trial) : 0;
    if (is_sure && of_b < INFINITY) {
        out->error = run.last;
        out->unapplied = unapplied;
    }
    out->error = fmax(out->error, of_b < INFINITY ? of_b : 0);
    return KRYLSQ_OK;
}

int finish_beside_heavy_rows(const fitting *how, corrector *c, const scalar *b, scalar *x,
                             const double *changes, int count, certificate *out)
{
    arena_slot *mark = how->work->mark;
    c->has_s = false;
    const correction next = find_correction(c, b, x, true);
    const double first = next.change;
    /* The factor can be far slower than its first step suggested, and then this correction repeats the last.
     */
    out->error = fmax(out->error, count > 0 ? error_at_ratio(&next, first / changes[count - 1]) : first);
    out->unapplied = norm(&how->A->domain, c->dx);
    /* The first change of the factor's own x shows the error of the factor too. Where that is large, its own
     * correction can miss the rest of what the growth allows. */
    const double seen = fmax(out->error, c->has_s && !how->has_guess ? changes[0] : 0);
    if (seen > WORKING_SUFFICES * CANCELLED)
        out->error = fmax(out->error, CANCELLED * fmin(seen, EPS * how->F->growth));
    if (c->has_s) {
        out->unapplied += rounding_of_gradient(c, b, x, 0);
        out->error = fmax(out->error, fmin(1, LEAK_MARGIN * steady_rate(changes, count)));
        TRY(try_doubled(how, c, b, x, first, seen, out));
    }
    /* Where heavy rows disagree, their rounding reaches the light ones, and only the backward error in norm
     * can be small. */
    if (out->backward > allowed_backward(how))
        out->backward = fmin(out->backward, backward_in_norm(c, b, x));
    arena_rewind(how->work, mark);
    return KRYLSQ_OK;
}
