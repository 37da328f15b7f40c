/* LSQR of Paige and Saunders: the least ‖r‖ over the Golub-Kahan space. */
#include "krylov/lsqr.h"

#include "krylov/methods.h"

lsqr lsqr_new(arena *pool, linop *A, precond *left, precond *right)
{
    const golub_kahan process = golub_kahan_new(pool, A, left, right);
    return (lsqr){.process = process, .w = take_vector(pool, &A->domain)};
}

void lsqr_start(lsqr *state, const scalar *r)
{
    golub_kahan *gk = &state->process;
    golub_kahan_start(gk, r);
    if (gk->alpha > 0)
        copy(&gk->A->domain, gk->v, state->w);
    *state =
        (lsqr){*gk,     state->w,     gk->alpha, gk->beta, gk->alpha * gk->beta, fmax(state->size, gk->alpha),
               .c = -1, .w_square = 1};
}

bool lsqr_step(lsqr *state, scalar *x)
{
    golub_kahan *gk = &state->process;
    if (!(gk->alpha > 0))
        return false;
    golub_kahan_step(gk);
    const double rho = hypot(state->rho_bar, gk->beta), c = state->rho_bar / rho, s = gk->beta / rho;
    const double phi = c * state->residual, theta = s * gk->alpha;
    if (!(rho > 0) || isnan(gk->alpha))
        return false;
    advance(&gk->A->domain, phi / rho, -theta / rho, NULL, gk->v, state->w, x);
    state->longest_step = fmax(state->longest_step, state->w_square / square(rho));
    state->all_steps += state->w_square / square(rho);
    state->w_square = 1 + square(theta / rho) * state->w_square;
    state->rho_bar = -c * gk->alpha;
    state->gain = fabs(phi);
    state->residual *= s;
    state->normal = state->residual * fabs(state->rho_bar);
    state->size = fmax(state->size, hypot(gk->alpha, gk->beta));

    const double gamma_bar = -state->c * rho, rest = phi - state->s * rho * state->z,
                 gamma = hypot(gamma_bar, theta);
    state->solution = sqrt(state->z_squares + square(rest / gamma_bar));
    state->c = gamma_bar / gamma;
    state->s = theta / gamma;
    state->z = rest / gamma;
    state->z_squares += square(state->z);
    return true;
}

void lsqr_cycle(run *run)
{
    lsqr state = lsqr_new(run->work, run->A, run->left, run->right);
    if (!run_ready(run))
        return;
    lsqr_start(&state, run->r);
    const double first = state.normal;
    const gauge kind = {.normal = run->stop_normal,
                        .weighted = run->left || (run->right && run->stop_normal)};
    for (bool going =
             run_begin(run, kind, run->stop_normal || !(first > 0) ? first : state.residual, NULL, NULL);
         going;) {
        if (!lsqr_step(&state, run->x)) {
            run_breakdown(run, "the gradient vanished, or the preconditioner is not positive definite");
            return;
        }
        run->cut_short = state.normal <= EPS * first; /* ‖r‖ can fall no further in this cycle */
        going = run_step(run, run->stop_normal ? state.normal : state.residual);
    }
}
