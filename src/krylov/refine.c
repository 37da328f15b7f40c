/* Either side is CG on TᴴT y = g. Right: T = A, g = Aᴴr and x += y. Left: T = Aᴴ, g = r and x += T y. */
#include "krylov/refine.h"

#include "core/twofold.h"

enum { MOST_ROUNDS = 12 };

typedef struct refiner {
    run *run;
    refinement how;
    bool is_left;
    precond *K;
    const space *inner, *outer; /* of y, and of T y */
    scalar *r, *r_low, *g, *y, *p, *z, *t, *q, *spare, *best_y;
    double x_norm, reference;
    double energy;  /* ‖T y‖² */
    double least_g; /* with best_y, once it is below the cut-off */
    int64_t last_step;
} refiner;

typedef enum outcome { REDUCED, DONE, GAVE_UP } outcome;

void accurate_residual(linop *A, const scalar *b, const scalar *x, scalar *negated, scalar *r, scalar *r_low)
{
    copy(&A->range, b, r);
    zero(&A->range, r_low);
    if (!(A->can & CAN_TWOFOLD)) {
        apply_add(A, -1, x, 1, r);
        return;
    }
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
    if (!(A->can & CAN_TWOFOLD)) {
        apply_adjoint(A, r, s);
        return;
    }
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

/* Whether the error that is left is no more than rounding A and b would cause. */
static bool is_accurate(const refiner *self, double g_norm, double gamma, double r_norm, double y_norm)
{
    const run *run = self->run;
    const double rounding = (run->A->can & CAN_TWOFOLD ? 0.25 : 4) * EPS * self->how.norm;
    const double x_norm = fmax(self->x_norm, self->is_left ? sqrt(self->energy) : y_norm);
    if (g_norm == 0)
        return true;
    if (self->how.strength == EXACT)
        return false;
    if (self->how.strength == WEAK && run->tol > 0 && !(self->is_left && run->stop_normal) &&
        (self->is_left || run->stop_normal ? g_norm : r_norm) <=
            0.5 * run->tol * (self->is_left || run->stop_normal ? self->reference : run->reference))
        return true;
    if (self->is_left)
        return g_norm <= rounding * x_norm;
    if (self->how.strength == SPECTRAL)
        return sqrt(gamma) <= 0.25 * rounding * x_norm;
    return g_norm <= 2 * fmax(rounding, EPS * self->how.norm) * r_norm || r_norm <= rounding * x_norm;
}

static bool count_step(refiner *self, double g_norm)
{
    run *run = self->run;
    const team *t = self->inner->team;
    run->steps++;
    if ((run->observer && !run->observer(run->observer_context, run, g_norm / self->reference)) ||
        t->agreed == KRYLSQ_STOPPED)
        run->status = KRYLSQ_STOPPED;
    else if (run->steps >= run->limit)
        run->status = KRYLSQ_ITERATION_LIMIT;
    const double taken = (double)(self->how.budget - (self->last_step - run->steps)),
                 goal = fmax(run->tol, 64 * EPS);
    const bool hopeless = self->how.extrapolates && taken >= 6 &&
                          g_norm / self->reference > pow(goal, taken / (double)self->how.budget);
    return run->status == KRYLSQ_OK && run->steps < self->last_step && !hopeless && !team_failed(t);
}

/* Singular values below the cut-off leave a gradient that CG would go on to remove, by a huge x. It starts
 * on that when the gradient, once so low, grows again; y then goes back to its best. */
static bool turns_to_null_space(refiner *self, double g_norm, double r_norm)
{
    if (g_norm <= fmin(self->least_g, self->how.cut * self->how.norm * r_norm)) {
        self->least_g = g_norm;
        copy(self->inner, self->y, self->best_y);
    }
    if (!(g_norm > 100 * self->least_g))
        return false;
    copy(self->inner, self->best_y, self->y);
    return true;
}

/* Flexible CG, so that K need be only nearly Hermitian. */
static outcome correct(refiner *self)
{
    const space *s = self->inner;
    const bool tracks_r = self->how.strength == WEAK && !self->is_left;
    const double reduction = self->how.strength == WEAK       ? 1e-11
                             : self->how.strength == SPECTRAL ? 1e-6
                                                              : 1e-4;
    double first_gamma = 0, curvature = 0, y_square = 0,
           r_square = local_real_dot(&self->run->A->range, self->r, self->r);
    self->energy = 0;
    self->least_g = INFINITY;
    zero(s, self->y);
    for (int64_t step = 0;; step++) {
        const scalar *z = preconditioned(self->K, self->g, self->z);
        double sums[5] = {local_real_dot(s, self->g, z), local_real_dot(s, self->g, self->g),
                          step ? local_real_dot(s, z, self->t) : 0, r_square, y_square};
        team_sum(s->team, sums, 5);
        const double gamma = fabs(sums[0]), g_norm = sqrt(sums[1]);
        first_gamma = step ? first_gamma : gamma;
        self->reference = self->reference > 0 ? self->reference : g_norm;
        if (!isfinite(gamma))
            return GAVE_UP;
        const bool going = step == 0 || count_step(self, g_norm);
        if (gamma == 0 || is_accurate(self, g_norm, gamma, sqrt(sums[3]), sqrt(sums[4])))
            return DONE;
        if (tracks_r && turns_to_null_space(self, g_norm, sqrt(sums[3])))
            return DONE;
        /* Below the second bound, g is the rounding of the products that made it. */
        if (gamma <= square(reduction) * first_gamma ||
            g_norm <= 4 * EPS * self->how.norm * sqrt(self->energy))
            return REDUCED;
        if (!going)
            return GAVE_UP;
        xpby(s, z, step ? -sums[2] / curvature : 0, self->p);
        multiply(self);
        double along[2] = {local_real_dot(self->outer, self->q, self->q),
                           local_real_dot(s, self->p, self->g)};
        team_sum(s->team, along, 2);
        curvature = along[0];
        if (!(curvature > 0 && curvature < INFINITY))
            return GAVE_UP;
        const double alpha = along[1] / curvature;
        y_square = axpy(s, alpha, self->p, self->y);
        axpy(s, -alpha, self->t, self->g);
        r_square = tracks_r ? axpy(self->outer, -alpha, self->q, self->r) : r_square;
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
    else if (at_zero && self->how.strength == WEAK)
        apply_adjoint(run->A, self->r, self->g);
    else
        accurate_adjoint(run->A, self->r, at_zero ? NULL : self->r_low, self->g, self->spare);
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

static bool refine_rounds(refiner *self)
{
    run *run = self->run;
    double last_change = INFINITY;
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
        if (self->how.strength == EXACT && round > 0 && change * fmin(1, 100 * change / last_change) <= EPS)
            return true;
        /* Stalled: fine, if what still changes is the rounding of x. */
        const double image = self->is_left ? norm(&run->A->range, self->g) : sqrt(self->energy);
        const bool at_floor = image <= 16 * EPS * self->how.norm * self->x_norm || change <= 16 * EPS;
        if (round > 1 && !(change < 0.5 * last_change) && (at_floor || self->how.strength == EXACT))
            return at_floor;
        if (run->status != KRYLSQ_OK || run->steps >= self->last_step)
            return false;
        last_change = change;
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
                    .K = sole_precond(run),
                    .last_step = run->steps + how.budget};
    self.inner = self.is_left ? &A->range : &A->domain;
    self.outer = self.is_left ? &A->domain : &A->range;
    self.r = range_vector(run);
    self.spare = domain_vector(run);
    self.q = take_vector(run->work, self.outer);
    self.r_low = self.is_left ? range_vector(run) : self.q;
    scalar **const inner[] = {&self.g, &self.y, &self.p, &self.z, &self.t, &self.best_y};
    for (int k = 0; k < COUNT_OF(inner); k++)
        *inner[k] = take_vector(run->work, self.inner);
    if (!run_ready(run))
        return A->range.team->agreed;
    if (!run->has_guess)
        zero(&A->domain, run->x);
    run->status = run->steps < run->limit ? KRYLSQ_OK : KRYLSQ_ITERATION_LIMIT;
    run->reference = norm(&A->range, run->b);
    run->pending = add_correction;
    run->method = &self;
    const bool converged = run->status == KRYLSQ_OK && refine_rounds(&self);
    run->pending = NULL;
    run->method = NULL;
    arena_rewind(run->work, mark);
    TRY(team_agree(A->range.team, KRYLSQ_OK));
    const int status = converged ? KRYLSQ_OK : run->status != KRYLSQ_OK ? run->status : KRYLSQ_STAGNATED;
    return converged ? status
                     : FAIL(status, "did not reach full accuracy: %s after %" PRId64 " steps",
                            krylsq_status_name(status), run->steps);
}
