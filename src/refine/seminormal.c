#include "refine/seminormal.h"

#include "dense/vector.h"
#include "factor/null_space.h"

static void correction_from_y(corrector *c, bool doubled)
{
    if (!c->adjoint)
        copy(&c->A->domain, c->y, c->dx);
    else if (doubled) /* or its rounding would stay in the null space for good */
        accurate_adjoint(c->A, c->y, NULL, c->dx, c->spare_domain);
    else
        apply_adjoint(c->A, c->y, c->dx);
}

static void current_iterate(void *source, scalar *x)
{
    corrector *c = source;
    correction_from_y(c, false);
    linear(&c->A->domain, 1, c->dx, c->x ? 1 : 0, c->x, x);
}

/* Of conjugate gradients on TᴴT y = g. */
typedef struct progress {
    bool doubled;
    double size; /* of x */
    int64_t step;
    double first, left; /* √(gᴴ K g), for the factor's K: about the part of ‖T y‖ that is still to come */
    double energy;      /* ‖T y‖² */
    double gradient;                    /* ‖g‖² */
    double reached, reached_by_columns; /* by y, as equilibrated_norm and as size_of_solution measure it */
} progress;

static bool is_done_on_triangle(const corrector *c, const progress *now, correction *out)
{
    const bool is_sketch = c->F->kind == FACTOR_SKETCH;
    const double reduction = is_sketch ? 1e-7 : 1e-4;
    out->noise = is_sketch ? now->left : 0;
    /* What is left may all lie along the singular value that the factor takes for larger. */
    out->rate = now->first > 0 ? fmin(1, c->F->blindness * now->left / now->first) : 0;
    /* With each digit costing steps, a sketch stops where rounding A and b would hide the rest. */
    const double reached =
        c->adjoint ? sqrt(now->energy) : equilibrated_norm(in_domain(c, c->y), c->scaling.column);
    out->is_final = is_sketch && now->left <= EPS / 16 * fmax(now->size, reached);
    return out->is_final || !(out->rate > reduction);
}

/* The length of y settles within a few steps, and measuring it costs a tenth of one. */
static void measure_progress(const corrector *c, progress *now)
{
    if (c->adjoint) {
        now->reached = sqrt(now->energy);
    } else if (now->step == 0) {
        now->reached_by_columns = c->x && now->doubled ? size_of_solution(c, in_domain(c, c->x)) : 0;
    } else if ((now->step & (now->step - 1)) == 0) {
        now->reached = equilibrated_norm(in_domain(c, c->y), c->scaling.column);
    }
}

/* A cycle's steps go on to the rounding of g, or to the caller's tolerance. They aim at half of that, which
 * the next round then confirms without a step. What is left is an error in T x for a tall A, and in x for a
 * wide one. */
static bool is_done_on_cycle(const corrector *c, progress *now, correction *out)
{
    measure_progress(c, now);
    const double sigma = c->F->sigma_min, left = c->F->blindness * now->left,
                 size = fmax(now->size, now->reached), aim = now->step == 0 ? 1 : 0.5;
    double rounding = EPS * size * c->F->blindness;
    if (now->doubled && !c->adjoint && c->x)
        rounding = fmin(EPS / 8 * size, WORKING_SUFFICES * sigma * now->reached_by_columns);
    /* The steps cannot see the rounding of their own products. */
    const double goal = now->gradient <= square(aim * c->enough_gradient)
                            ? fmax(rounding, aim * c->tol * size)
                            : rounding,
                 unseen = c->F->rounding / square(sigma) * sqrt(now->energy);
    out->noise = (left + unseen) * (c->adjoint ? sigma : 1);
    out->rate = now->reached > 0 ? fmin(1, out->noise / now->reached) : 1;
    out->is_final = left <= goal && unseen <= goal;
    return left <= goal || !(now->left > EPS * now->first);
}

/* t = TᴴT p; returns pᴴt. */
static double curvature_along(const corrector *c)
{
    factor *F = c->F;
    scalar *image = c->adjoint ? c->spare_domain : c->spare_range;
    if (F->kind == FACTOR_MULTIGRID && F->table->multiply_gram) {
        copy(&F->T->domain, c->p, c->t);
        F->table->multiply_gram(F, c->t);
        return real_dot(&F->T->domain, c->p, c->t);
    }
    if (F->T->table->residual_pass) {
        const double length = F->T->table->residual_pass(F->T, false, c->p, false, c->t);
        scale(&F->T->domain, -1, c->t);
        return square(length);
    }
    apply_twice(F->T, 1, c->p, 0, image, c->t);
    return real_dot(&F->T->range, image, image);
}

/* Flexible conjugate gradients, so that the factor need be only nearly Hermitian. */
static double accelerate(corrector *c, progress now, correction *out)
{
    enum { MOST_STEPS = 100 };
    factor *F = c->F;
    const space *inner = &F->T->domain;
    const bool is_cycle = F->kind == FACTOR_MULTIGRID;
    double curvature = 0;
    zero(inner, c->y);
    /* The steps reduce g by up to eps. Its null part must be far below that, or they would diverge. */
    if (is_cycle && F->null)
        shorten_correction(F, (block){0}, as_column(c->g, inner->length), as_column(c->z, inner->length));
    now.gradient = real_dot(inner, c->g, c->g);
    for (;; now.step++) {
        copy(inner, c->g, c->z);
        solve_gram(F, as_column(c->z, inner->length));
        now.left = sqrt(fabs(real_dot(inner, c->g, c->z)));
        now.first = now.step == 0 ? now.left : now.first;
        if (now.step > 0 && c->meter)
            meter_step(c->meter, now.left / fmax(now.size, now.first), current_iterate, c);
        const bool is_done = is_cycle ? is_done_on_cycle(c, &now, out) : is_done_on_triangle(c, &now, out);
        if (is_done || now.step == MOST_STEPS || (c->meter && !meter_allows_step(c->meter)))
            return hypot(sqrt(now.energy), is_cycle ? F->blindness * now.left : now.left);
        xpby(inner, c->z, now.step > 0 ? -real_dot(inner, c->z, c->t) / curvature : 0, c->p);
        curvature = curvature_along(c);
        if (!(curvature > 0 && curvature < INFINITY))
            return INFINITY;
        const double alpha = real_dot(inner, c->p, c->g) / curvature;
        axpy(inner, alpha, c->p, c->y);
        now.gradient = axpy(inner, -alpha, c->t, c->g);
        now.energy += square(alpha) * curvature;
    }
}

double solve_seminormal(corrector *c, bool doubled, double size, correction *out)
{
    const space *inner = &c->F->T->domain;
    double fit = 0;
    if (c->adjoint)
        copy(inner, c->r, c->g);
    if (needs_acceleration(c->F)) {
        fit = accelerate(c, (progress){.doubled = doubled, .size = size}, out);
    } else {
        copy(inner, c->g, c->y);
        solve_gram(c->F, as_column(c->y, inner->length));
        fit = sqrt(fabs(real_dot(inner, c->g, c->y)));
        if (fit > 0 && c->meter)
            meter_step(c->meter, fit / fmax(size, fit), current_iterate, c);
    }
    correction_from_y(c, doubled);
    return fit;
}
