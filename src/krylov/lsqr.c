/* LSQR of Paige and Saunders: the least ‖r‖ over the Golub-Kahan space. */
#include "krylov/golub_kahan.h"
#include "krylov/methods.h"

void lsqr_cycle(run *run)
{
    const space *domain = &run->A->domain;
    golub_kahan gk = golub_kahan_new(run->work, run->A, run->left, run->right);
    scalar *w = domain_vector(run);
    if (!run_ready(run))
        return;
    golub_kahan_start(&gk, run->r);
    copy(domain, gk.v, w);
    double phi_bar = gk.beta, rho_bar = gk.alpha;
    const gauge kind = {.normal = run->stop_normal,
                        .weighted = run->left || (run->right && run->stop_normal)};
    bool going =
        run_begin(run, kind, run->stop_normal || !(gk.alpha > 0) ? gk.alpha * gk.beta : gk.beta, NULL, NULL);
    while (going) {
        golub_kahan_step(&gk);
        const double rho = hypot(rho_bar, gk.beta), c = rho_bar / rho, s = gk.beta / rho;
        if (!(rho > 0) || isnan(gk.alpha)) {
            run_breakdown(run, "the gradient vanished, or the preconditioner is not positive definite");
            return;
        }
        advance(domain, c * phi_bar / rho, -s * gk.alpha / rho, NULL, gk.v, w, run->x);
        rho_bar = -c * gk.alpha;
        phi_bar *= s;
        going = run_step(run, run->stop_normal ? phi_bar * fabs(rho_bar) : phi_bar) && gk.alpha > 0;
    }
}
