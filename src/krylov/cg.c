/* Preconditioned conjugate gradients, in three passes a step: the product with pᴴAp, the residual with its
 * two inner products, and x with the next direction. A diagonal K is fused into the last two. */
#include "krylov/methods.h"

typedef struct cg {
    const space *space;
    split_system *split;
    scalar *y; /* the iterate: x, or the unknown of the split system */
    scalar *p, *q, *r, *z;
    double alpha; /* the step along p that y still lacks */
} cg;

static void add_pending(void *method, scalar *x)
{
    const cg *self = method;
    if (!self->split) {
        axpy(self->space, self->alpha, self->p, x);
        return;
    }
    linear(self->space, self->alpha, self->p, 1, self->y, self->q);
    self->split->solve_factor(self->split, true, self->q, self->q);
    axpy(self->space, 1, self->q, x);
}

/* q = A p; returns pᴴq. */
static double curvature_along(linop *A, const scalar *p, scalar *q)
{
    scalar product = 0;
    if (!A->table->apply_dot || !A->table->apply_dot(A, p, q, &product)) {
        apply(A, p, q);
        product = local_dot(&A->domain, p, q);
    }
    return summed(&A->domain, real_part(product));
}

/* r -= alpha q, and z = K r unless K is diagonal; sums = ‖r‖² and rᴴK r. */
static void update_residual(const cg *self, precond *K, double sums[2])
{
    descend(self->space, self->alpha, self->q, K ? K->diagonal : NULL, self->r, sums);
    if (K && !K->diagonal)
        sums[1] = local_real_dot(self->space, self->r, preconditioned(K, self->r, self->z));
    team_sum(self->space->team, sums, 2);
}

void cg_cycle(run *run)
{
    precond *K = sole_precond(run);
    cg self = {.space = &run->A->domain, .split = K ? K->split : NULL, .y = run->x};
    linop *A = self.split ? &self.split->base : run->A;
    self.p = domain_vector(run), self.q = domain_vector(run), self.r = domain_vector(run),
    self.z = domain_vector(run);
    if (!run_ready(run))
        return;
    copy(self.space, run->r, self.r);
    if (self.split) {
        K = self.split->middle;
        self.y = self.z;
        zero(self.space, self.y);
        self.split->solve_factor(self.split, false, self.r, self.r);
    }
    const scalar *z = K && !K->diagonal ? self.z : self.r;
    double sums[2], rho = 0, sign = 0;
    zero(self.space, self.p);
    zero(self.space, self.q);
    update_residual(&self, K, sums);
    bool going = run_begin(run, (gauge){.weighted = self.split != NULL, .energy = true},
                           sqrt(sums[self.split != NULL]), add_pending, &self);
    while (going) {
        advance(self.space, self.alpha, rho == 0 ? 0 : sums[1] / rho, K ? K->diagonal : NULL, z, self.p,
                self.y);
        rho = sums[1];
        self.alpha = rho / curvature_along(A, self.p, self.q);
        sign = sign == 0 ? copysign(1, self.alpha) : sign; /* a negative definite A does as well */
        if (!(sign * self.alpha > 0 && isfinite(self.alpha))) {
            self.alpha = 0;
            run_breakdown(run, "A or the preconditioner is not positive definite; use minres or gmres");
            break;
        }
        update_residual(&self, K, sums);
        going = run_step(run, sqrt(sums[self.split != NULL]));
    }
    run_end(run);
}
