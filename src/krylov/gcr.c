/* GCR(m) on left A x = left b. Each direction z = right r is kept as it came, so `right` may vary by step.
 * With left A Z = Q R, the directions are combined once, when x is wanted: x += Z R⁻¹ Qᴴ r. */
#include "krylov/arnoldi.h"
#include "krylov/methods.h"

typedef struct gcr {
    basis Z, Q;
    small_problem small;
    int64_t k;
} gcr;

static void add_correction(void *method, scalar *x)
{
    const gcr *self = method;
    small_solve(&self->small, self->k);
    basis_combine(&self->Z, self->k, 1, self->small.y, x);
}

void gcr_cycle(run *run)
{
    const space *s = &run->A->domain;
    const int64_t length = run_cycle_length(run, s, 2);
    scalar *r = domain_vector(run), *image = domain_vector(run);
    gcr self = {.Z = empty_basis(run->work, s, length), .Q = empty_basis(run->work, s, length)};
    if (!run_ready(run))
        return;
    copy(s, preconditioned(run->left, run->r, r), r);
    bool going = run_begin(run, (gauge){.weighted = run->left != NULL}, norm(s, r), add_correction, &self);
    while (going && basis_reserve(&self.Z, self.k + 1) &&
           small_reserve(run, &self.small, &self.Q, self.k + 1)) {
        scalar *z = basis_vector(&self.Z, self.k), *q = basis_vector(&self.Q, self.k),
               *h = small_column(&self.small, self.k);
        copy(s, preconditioned(run->right, r, z), z);
        apply(run->A, z, run->left ? image : q);
        preconditioned(run->left, image, q);
        const double outside = basis_orthogonalize(&self.Q, self.k, q, h);
        double inside = 0;
        for (int64_t j = 0; j < self.k; j++)
            inside += squared(h[j]);
        if (!(outside > 8 * EPS * sqrt(inside))) {
            run_breakdown(run, "the residual gives no new direction; use gmres");
            break;
        }
        h[self.k] = outside;
        scale(s, 1 / outside, q);
        const scalar alpha = self.small.g[self.k++] = dot(s, q, r);
        going = run_step(run, sqrt(summed(s, axpy(s, -alpha, q, r))));
    }
    run_end(run);
}
