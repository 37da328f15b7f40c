/* Either side is CG on TᴴT y = g. Right: T = A, g = Aᴴr and x += y. Left: T = Aᴴ, g = r and x += T y. */
#include "krylov/refine.h"

#include "core/twofold.h"

enum { MOST_ROUNDS = 12 };

typedef struct refiner {
    run *run;
    refinement how;
    bool is_left;
    const space *inner, *outer; /* of y, and of T y */
    scalar *r, *r_low, *g, *y, *p, *z, *t, *q, *spare;
    double x_norm, reference;
    double energy;      /* ‖T y‖² */
    double last_change; /* of x, relative, in the round before */
    bool took_one_step; /* in that round */
    int64_t last_step;
} refiner;

typedef enum outcome { REDUCED, DONE, GAVE_UP } outcome;

void accurate_residual(linop *A, const scalar *b, const scalar *x, scalar *negated, scalar *r, scalar *r_low)
{
    copy(&A->range, b, r);
    zero(&A->range, r_low);
    scale_into(&A->domain, -1, x, negated);
    A->table->add_twofold(A, false, negated, NULL, r, r_low);
    for (int64_t i = 0; i < rows_of(A); i++) {
        const scalar low = r_low[i];
        r_low[i] = 0;
        twofold_add(low, &r[i], &r_low[i]);
    }
}

void accurate_adjoint(linop *A, const scalar *r, const scalar *r_low, scalar *s, scalar *s_low)
{
    zero(&A->domain, s);
    zero(&A->domain, s_low);
    A->table->add_twofold(A, true, r, r_low, s, s_low);
    axpy(&A->domain, 1, s_low, s);
}

static void add_correction(void *method, scalar *x)
{
    const refiner *self = method;
    linop *A = self->run->A;
    if (self->is_left)
        accurate_adjoint(A, self->y, NULL, self->q, self->spare);
    axpy(&A->domain, 1, self->is_left ? self->q : self->y, x);
}

static void multiply(const refiner *self)
{
    linop *A = self->run->A;
    if (!self->is_left) {
        apply_twice(A, 1, self->p, 0, self->q, self->t);
    } else if (!A->table->apply_twice || !A->table->apply_twice(A, true, 1, self->p, 0, self->q, self->t)) {
        apply_adjoint(A, self->p, self->q);
        apply(A, self->q, self->t);
    }
}

static double scaled_norm(const refiner *self, const scalar *x)
{
    const space *domain = &self->run->A->domain;
    const double *scale = self->is_left ? NULL : self->how.scale;
    double sum = 0;
    for (int64_t j = 0; j < domain->length; j++)
        sum += !scale ? squared(x[j]) : scale[j] > 0 ? squared(x[j] / scale[j]) : 0;
    return sqrt(summed(domain, sum));
}

/* With a costly K: whether the error that is left is less than rounding A and b would cause. */
static bool is_accurate(const refiner *self, double g_norm, double gamma)
{
    const space *domain = &self->run->A->domain;
    if (!self->how.is_costly)
        return false;
    if (self->is_left)
        return g_norm <= EPS / 4 * self->how.norm * fmax(self->x_norm, sqrt(self->energy));
    const double x_norm = sqrt(summed(domain, linear(domain, 1, self->run->x, 1, self->y, self->spare)));
    return sqrt(gamma) <= EPS / 16 * self->how.norm * x_norm;
}

/* An unshifted K that needed one step, and whose corrections shrink fast, needs no line search. */
static bool can_take_as_is(const refiner *self, const scalar *z)
{
    return self->took_one_step && self->run->right && self->run->right->shift == 0 &&
           scaled_norm(self, z) <= 1e-3 * self->last_change * scaled_norm(self, self->run->x);
}

/* Flexible CG, so that K need be only nearly Hermitian. */
static outcome correct(refiner *self)
{
    run *run = self->run;
    const space *s = self->inner;
    const double reduction = self->how.is_costly ? 1e-6 : 1e-4;
    double first_gamma = 0, curvature = 0;
    self->energy = 0;
    zero(s, self->y);
    for (int64_t step = 0;; step++) {
        const scalar *z = preconditioned(sole_precond(run), self->g, self->z);
        const double gamma = fabs(real_dot(s, self->g, z)), g_norm = norm(s, self->g);
        first_gamma = step ? first_gamma : gamma;
        self->reference = self->reference > 0 ? self->reference : g_norm;
        if (!isfinite(gamma))
            return GAVE_UP;
        if (step > 0)
            run_count_step(run, g_norm / self->reference);
        if (gamma == 0 || is_accurate(self, g_norm, gamma))
            return DONE;
        if (gamma <= square(reduction) * first_gamma) {
            self->took_one_step = step == 1;
            return REDUCED;
        }
        if (run->status != KRYLSQ_OK || run->steps >= self->last_step)
            return GAVE_UP;
        if (step == 0 && can_take_as_is(self, z)) {
            copy(s, z, self->y);
            self->energy = gamma;
            run_count_step(run, g_norm / self->reference);
            return REDUCED;
        }
        xpby(s, z, step ? -real_dot(s, z, self->t) / curvature : 0, self->p);
        multiply(self);
        curvature = real_dot(self->outer, self->q, self->q);
        if (!(curvature > 0 && curvature < INFINITY))
            return GAVE_UP;
        const double alpha = real_dot(s, self->p, self->g) / curvature;
        axpy(s, alpha, self->p, self->y);
        axpy(s, -alpha, self->t, self->g);
        self->energy += square(alpha) * curvature;
    }
}

static void find_gradient(const refiner *self, bool at_zero)
{
    const run *run = self->run;
    if (at_zero)
        copy(&run->A->range, run->b, self->r);
    else
        accurate_residual(run->A, run->b, run->x, self->spare, self->r, self->r_low);
    if (self->is_left)
        copy(self->inner, self->r, self->g);
    else
        accurate_adjoint(run->A, self->r, at_zero ? NULL : self->r_low, self->g, self->spare);
}

static bool refine_rounds(refiner *self)
{
    run *run = self->run;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        find_gradient(self, round == 0 && !run->has_guess);
        const outcome result = correct(self);
        const scalar *dx = self->is_left ? self->q : self->y;
        if (!isfinite(self->energy))
            return false;
        add_correction(self, run->x);
        self->x_norm = norm(&run->A->domain, run->x);
        if (result != REDUCED)
            return result == DONE;
        const double change = scaled_norm(self, dx) / scaled_norm(self, run->x);
        /* The next change would be smaller by the same factor; the margin is for that guess. */
        if (!self->how.is_costly && round > 0 && change * fmin(1, 100 * change / self->last_change) <= EPS)
            return true;
        /* Stalled: fine, if what still changes is the rounding of x. */
        const double image = self->is_left ? norm(&run->A->range, self->g) : sqrt(self->energy);
        const bool at_floor = image <= 16 * EPS * self->how.norm * self->x_norm || change <= 16 * EPS;
        if (round > 1 && !(change < 0.5 * self->last_change) && (at_floor || !self->how.is_costly))
            return at_floor;
        if (run->status != KRYLSQ_OK || run->steps >= self->last_step)
            return false;
        self->last_change = change;
    }
    return false;
}

int refine(run *run, refinement how)
{
    linop *A = run->A;
    arena_slot *mark = run->work->mark;
    refiner self = {.run = run,
                    .how = how,
                    .is_left = run->left != NULL,
                    .last_change = INFINITY,
                    .last_step = run->steps + how.budget};
    self.inner = self.is_left ? &A->range : &A->domain;
    self.outer = self.is_left ? &A->domain : &A->range;
    self.r = range_vector(run);
    self.spare = domain_vector(run);
    self.q = take_vector(run->work, self.outer);
    self.r_low = self.is_left ? range_vector(run) : self.q;
    scalar **const inner[] = {&self.g, &self.y, &self.p, &self.z, &self.t};
    for (int k = 0; k < COUNT_OF(inner); k++)
        *inner[k] = take_vector(run->work, self.inner);
    if (!run_ready(run))
        return A->range.team->agreed;
    if (!run->has_guess)
        zero(&A->domain, run->x);
    run->status = run->steps < run->limit ? KRYLSQ_OK : KRYLSQ_ITERATION_LIMIT;

    run->pending = add_correction;
    run->method = &self;
    const bool converged = run->status == KRYLSQ_OK && refine_rounds(&self);
    run->pending = NULL;
    run->method = NULL;
    arena_rewind(run->work, mark);
    return run_conclude(run, converged);
}
