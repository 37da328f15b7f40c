/* Preconditioned BiCG. After a breakdown the run starts it again, with the new residual as the shadow. */
#include "krylov/bicg.h"

#include "krylov/methods.h"

bool bicg_start(run *run, bicg *state)
{
    *state = (bicg){.residual_square = square(run->current.residual)};
    scalar **const vectors[] = {&state->r,        &state->p, &state->shadow_r,
                                &state->shadow_p, &state->z, &state->q};
    for (int k = 0; k < COUNT_OF(vectors); k++)
        *vectors[k] = domain_vector(run);
    if (!run_ready(run))
        return false;
    copy(&run->A->domain, run->r, state->r);
    copy(&run->A->domain, run->r, state->shadow_r);
    return true;
}

bool bicg_step(run *run, bicg *state, scalar *x)
{
    const space *s = &run->A->domain;
    precond *K = sole_precond(run);
    const scalar *Kr = preconditioned(K, state->r, state->z);
    const scalar rho = dot(s, state->shadow_r, Kr), beta = state->rho == 0 ? 0 : rho / state->rho;
    xpby(s, Kr, beta, state->p);
    if (K)
        K->apply(K, true, state->shadow_r, state->z);
    const double shadow_square = xpby(s, K ? state->z : state->shadow_r, conjugate(beta), state->shadow_p);
    apply(run->A, state->p, state->q);
    scalar sums[3] = {local_dot(s, state->shadow_p, state->q), local_dot(s, state->q, state->q),
                      shadow_square};
    sum_scalars(s, sums, 3);
    if (rho == 0 || vanishes(sums[0], real_part(sums[1]) * real_part(sums[2]))) {
        run_breakdown(run, "the shadow vectors became orthogonal to the others; use gmres");
        return false;
    }
    const scalar alpha = rho / sums[0];
    state->rho = rho;
    axpy(s, alpha, state->p, x);
    state->residual_square = summed(s, axpy(s, -alpha, state->q, state->r));
    apply_adjoint(run->A, state->shadow_p, state->q);
    axpy(s, -conjugate(alpha), state->q, state->shadow_r);
    return true;
}

void bicg_cycle(run *run)
{
    bicg state;
    bool going = bicg_start(run, &state) &&
                 run_begin(run, (gauge){.erratic = true}, run->current.residual, NULL, NULL);
    while (going)
        going = bicg_step(run, &state, run->x) && run_step(run, sqrt(state.residual_square));
}
