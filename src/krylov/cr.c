/* Conjugate residuals in Nakata's practical form (Algorithm 5): one product with A and one with K a step.
 * It minimises the K-norm of the residual. */
#include "krylov/methods.h"

void cr_cycle(run *run)
{
    const space *s = &run->A->domain;
    precond *K = sole_precond(run);
    scalar *r = domain_vector(run), *p = domain_vector(run), *q = domain_vector(run), *t = domain_vector(run);
    scalar *Kr = K ? domain_vector(run) : r, *Kq = K ? domain_vector(run) : q;
    if (!run_ready(run))
        return;
    copy(s, run->r, r);
    preconditioned(K, r, Kr);
    double rho = 0;
    for (bool going = run_begin(run, (gauge){0}, run->current.residual, NULL, NULL); going;) {
        apply(run->A, Kr, t);
        const double beta = rho == 0 ? 0 : -real_dot(s, Kq, t) / rho;
        xpby(s, Kr, beta, p);
        xpby(s, t, beta, q); /* q = A p */
        preconditioned(K, q, Kq);
        double sums[2] = {local_real_dot(s, Kr, q), local_real_dot(s, q, Kq)};
        team_sum(s->team, sums, 2);
        rho = sums[1];
        const double alpha = sums[0] / rho;
        if (alpha == 0 || !isfinite(alpha)) {
            run_breakdown(run, "A is indefinite or singular, or the preconditioner is; use minres or gmres");
            return;
        }
        axpy(s, alpha, p, run->x);
        if (K)
            axpy(s, -alpha, Kq, Kr);
        going = run_step(run, sqrt(summed(s, axpy(s, -alpha, q, r))));
    }
}
