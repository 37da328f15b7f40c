/* CGLS: conjugate gradients on Aᴴ W A x = Aᴴ W b, preconditioned by C, without forming that matrix.
 * C is run->right and W is run->left. */
#include "krylov/methods.h"

typedef struct cgls {
    scalar *r, *s, *z; /* r holds W times the residual */
    const scalar *Cs;
    double gamma, estimate;
} cgls;

/* Cs = C s, gamma = sᴴ C s, and the estimate, in one sum. */
static void measure(run *run, cgls *state, double residual_square)
{
    const space *domain = &run->A->domain;
    state->Cs = preconditioned(run->right, state->s, state->z);
    double sums[2] = {local_real_dot(domain, state->s, state->Cs), residual_square};
    if (run->stop_normal || run->left)
        sums[1] = run->right ? local_real_dot(domain, state->s, state->s) : sums[0];
    team_sum(domain->team, sums, 2);
    state->gamma = sums[0];
    state->estimate = sqrt(sums[1]);
}

void cgls_cycle(run *run)
{
    linop *A = run->A;
    const space *domain = &A->domain, *range = &A->range;
    scalar *p = domain_vector(run), *q = range_vector(run), *Wq_room = run->left ? range_vector(run) : NULL;
    cgls state = {.r = range_vector(run), .s = domain_vector(run), .z = domain_vector(run)};
    if (!run_ready(run))
        return;
    copy(range, preconditioned(run->left, run->r, state.r), state.r);
    apply_adjoint(A, state.r, state.s);
    measure(run, &state, local_real_dot(range, state.r, state.r));
    copy(domain, state.Cs, p);
    const double first_gamma = state.gamma;
    const gauge kind = {.normal = run->stop_normal || run->left, .weighted = run->left != NULL};
    for (bool going = run_begin(run, kind, state.estimate, NULL, NULL); going;) {
        apply(A, p, q); /* q = A p        */
        const scalar *Wq = preconditioned(run->left, q, Wq_room);
        const double gamma = state.gamma, alpha = gamma / real_dot(range, q, Wq);
        if (!(alpha > 0 && alpha < INFINITY)) {
            run_breakdown(run, "the gradient vanished, or the preconditioner is not positive definite");
            return;
        }
        axpy(domain, alpha, p, run->x);                           /* x += alpha p   */
        const double r_square = axpy(range, -alpha, Wq, state.r); /* r -= alpha W q */
        apply_adjoint(A, state.r, state.s);                       /* s = Aᴴ r       */
        measure(run, &state, r_square);
        xpby(domain, state.Cs, state.gamma / gamma, p);            /* p = C s + beta p */
        run->cut_short = state.gamma <= square(EPS) * first_gamma; /* ‖r‖ can fall no further in this cycle */
        going = run_step(run, state.estimate);
    }
}
