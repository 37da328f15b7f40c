/* Conjugate gradients squared (Sonneveld), preconditioned from the right. */
#include "krylov/methods.h"

void cgs_cycle(run *run)
{
    const space *s = &run->A->domain;
    precond *K = sole_precond(run);
    scalar *r = domain_vector(run), *shadow = domain_vector(run), *u = domain_vector(run),
           *p = domain_vector(run);
    scalar *q = domain_vector(run), *v = domain_vector(run), *z = domain_vector(run);
    if (!run_ready(run))
        return;
    copy(s, run->r, r);
    scale_into(s, 1 / run->current.residual, r, shadow);
    zero(s, q);
    scalar rho = 0;
    for (bool going = run_begin(run, (gauge){.erratic = true}, run->current.residual, NULL, NULL); going;) {
        const scalar rho_old = rho;
        rho = dot(s, shadow, r);
        const scalar beta = rho_old == 0 ? 0 : rho / rho_old;
        linear(s, 1, r, beta, q, u);
        linear(s, beta, q, beta * beta, p, p);
        axpy(s, 1, u, p); /* p = u + beta (q + beta p) */
        apply(run->A, preconditioned(K, p, z), v);
        scalar sums[2] = {local_dot(s, shadow, v), local_dot(s, v, v)};
        sum_scalars(s, sums, 2);
        if (rho == 0 || vanishes(sums[0], real_part(sums[1]))) {
            run_breakdown(run, "the shadow residual became orthogonal to the others; use gmres");
            return;
        }
        const scalar alpha = rho / sums[0];
        linear(s, 1, u, -alpha, v, q);
        axpy(s, 1, q, u);
        const scalar *direction = preconditioned(K, u, z);
        axpy(s, alpha, direction, run->x);
        apply(run->A, direction, v);
        going = run_step(run, sqrt(summed(s, axpy(s, -alpha, v, r))));
    }
}
