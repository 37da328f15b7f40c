/* BiCGSTAB (van der Vorst), preconditioned from the right. */
#include "krylov/methods.h"

/* The step along K r that leaves the least residual. Returns it, and updates x, r and *square. */
static scalar stabilize(run *run, scalar *r, scalar *z, scalar *t, double *square)
{
    const space *s = &run->A->domain;
    const scalar *direction = preconditioned(sole_precond(run), r, z);
    apply(run->A, direction, t);
    scalar sums[2] = {local_dot(s, t, r), local_dot(s, t, t)};
    sum_scalars(s, sums, 2);
    const scalar omega = sums[1] == 0 ? 0 : sums[0] / real_part(sums[1]);
    axpy(s, omega, direction, run->x);
    *square = summed(s, axpy(s, -omega, t, r));
    return omega;
}

void bicgstab_cycle(run *run)
{
    const space *s = &run->A->domain;
    scalar *r = domain_vector(run), *shadow = domain_vector(run), *p = domain_vector(run),
           *v = domain_vector(run);
    scalar *z = domain_vector(run), *t = domain_vector(run);
    if (!run_ready(run))
        return;
    copy(s, run->r, r);
    scale_into(s, 1 / run->current.residual, r, shadow);
    scalar rho = 0, alpha = 0, omega = 1;
    double square = 0;
    for (bool going = run_begin(run, (gauge){.erratic = true}, run->current.residual, NULL, NULL); going;) {
        const scalar rho_old = rho;
        rho = dot(s, shadow, r);
        if (rho_old != 0)
            axpy(s, -omega, v, p);
        xpby(s, r, rho_old == 0 ? 0 : rho / rho_old * (alpha / omega), p);
        const scalar *direction = preconditioned(sole_precond(run), p, z);
        apply(run->A, direction, v);
        scalar sums[2] = {local_dot(s, shadow, v), local_dot(s, v, v)};
        sum_scalars(s, sums, 2);
        if (rho == 0 || omega == 0 || vanishes(sums[0], real_part(sums[1]))) {
            run_breakdown(run, "the shadow residual became orthogonal to the others; use gmres");
            return;
        }
        alpha = rho / sums[0];
        axpy(s, alpha, direction, run->x);
        axpy(s, -alpha, v, r);
        omega = stabilize(run, r, z, t, &square);
        going = run_step(run, sqrt(square));
    }
}
