/* MINRES of Paige and Saunders, for Hermitian A: Lanczos in the K inner product, with the tridiagonal
 * matrix reduced by rotations. */
#include "krylov/methods.h"

typedef struct rotation {
    double c, s;
} rotation;

void minres_cycle(run *run)
{
    const space *s = &run->A->domain;
    precond *K = sole_precond(run);
    /* u are the Lanczos vectors times beta, v = K u / beta, and d are the directions. */
    scalar *u = domain_vector(run), *u_old = domain_vector(run), *v = domain_vector(run),
           *w = domain_vector(run);
    scalar *d = domain_vector(run), *d_old = domain_vector(run);
    if (!run_ready(run))
        return;
    copy(s, run->r, u);
    zero(s, d);
    zero(s, d_old);
    const scalar *Ku = preconditioned(K, u, w);
    double beta = sqrt(real_dot(s, u, Ku)), beta_old = 0, phi = beta, size = 0;
    rotation last = {1, 0}, before_last = {1, 0};
    for (bool going = run_begin(run, (gauge){.weighted = K != NULL}, phi, NULL, NULL); going;) {
        const double above = beta_old == 0 ? 0 : beta;
        scale_into(s, 1 / beta, Ku, v);
        apply_add(run->A, 1, v, beta_old == 0 ? 0 : -beta / beta_old, u_old);
        const double alpha = real_dot(s, v, u_old);
        axpy(s, -alpha / beta, u, u_old);
        swap_vectors(&u, &u_old);
        Ku = preconditioned(K, u, w);
        beta_old = beta;
        beta = sqrt(real_dot(s, u, Ku));
        /* The new column (above, alpha, beta), through the last two rotations. */
        const double epsilon = before_last.s * above, carried = before_last.c * above;
        const double delta = last.c * carried + last.s * alpha, diagonal = last.c * alpha - last.s * carried;
        const double gamma = hypot(diagonal, beta);
        size = fmax(size, hypot(alpha, above));
        if (!(gamma > 10 * EPS * size)) {
            run_breakdown(run, "A is singular, or the preconditioner is not positive definite");
            return;
        }
        before_last = last;
        last = (rotation){diagonal / gamma, beta / gamma};
        linear(s, 1 / gamma, v, -epsilon / gamma, d_old, d_old);
        axpy(s, -delta / gamma, d, d_old);
        swap_vectors(&d, &d_old);
        axpy(s, last.c * phi, d, run->x);
        phi *= -last.s;
        going = run_step(run, fabs(phi));
    }
}
