/* LSMR of Fong and Saunders: the least ‖Aᴴr‖ over the Golub-Kahan space, by two rotations a step. */
#include "krylov/golub_kahan.h"
#include "krylov/methods.h"

void lsmr_cycle(run *run)
{
    const space *domain = &run->A->domain;
    golub_kahan gk = golub_kahan_new(run->work, run->A, run->left, run->right);
    scalar *h = domain_vector(run), *h_bar = domain_vector(run);
    if (!run_ready(run))
        return;
    golub_kahan_start(&gk, run->r);
    copy(domain, gk.v, h);
    zero(domain, h_bar);
    double alpha_bar = gk.alpha, zeta_bar = gk.alpha * gk.beta, rho = 1, rho_bar = 1, c_bar = 1, s_bar = 0;
    bool going =
        run_begin(run, (gauge){.normal = true, .weighted = run->left || run->right}, zeta_bar, NULL, NULL);
    while (going) {
        const double rho_product = rho * rho_bar;
        golub_kahan_step(&gk);
        rho = hypot(alpha_bar, gk.beta);
        if (!(rho > 0) || isnan(gk.alpha)) {
            run_breakdown(run, "the gradient vanished, or the preconditioner is not positive definite");
            return;
        }
        const double theta = gk.beta / rho * gk.alpha, theta_bar = s_bar * rho;
        alpha_bar = alpha_bar / rho * gk.alpha;
        rho_bar = hypot(c_bar * rho, theta);
        c_bar = c_bar * rho / rho_bar;
        s_bar = theta / rho_bar;
        xpby(domain, h, -theta_bar * rho / rho_product, h_bar);
        axpy(domain, c_bar * zeta_bar / (rho * rho_bar), h_bar, run->x);
        xpby(domain, gk.v, -theta / rho, h);
        zeta_bar *= -s_bar;
        going = run_step(run, fabs(zeta_bar)) && gk.alpha > 0;
    }
}
