/* QMR without look-ahead, as the smoothing of BiCG that it is (Zhou and Walker): its iterate is the mean of
 * BiCG's, weighted by 1 / ‖r‖². */
#include "krylov/bicg.h"
#include "krylov/methods.h"

void qmr_cycle(run *run)
{
    const space *s = &run->A->domain;
    scalar *lead = domain_vector(run), *r = domain_vector(run); /* lead = BiCG's x minus ours */
    bicg state;
    if (!bicg_start(run, &state))
        return;
    zero(s, lead);
    copy(s, run->r, r);
    double tau_square = state.residual_square;
    bool going = run_begin(run, (gauge){0}, run->current.residual, NULL, NULL);
    while (going && bicg_step(run, &state, lead)) {
        const double total = tau_square + state.residual_square;
        const double weight = tau_square / total, rest = state.residual_square / total;
        tau_square *= rest;
        axpy(s, weight, lead, run->x);
        scale(s, rest, lead);
        going = run_step(run, sqrt(summed(s, linear(s, weight, state.r, rest, r, r))));
    }
}
