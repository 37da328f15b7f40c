#include "krylov/golub_kahan.h"

golub_kahan golub_kahan_new(arena *pool, linop *A, precond *W, precond *C)
{
    golub_kahan process = {.A = A, .W = W, .C = C};
    process.u = take_vector(pool, &A->range);
    process.weighted_u = W ? take_vector(pool, &A->range) : process.u;
    process.v = take_vector(pool, &A->domain);
    process.unweighted_v = C ? take_vector(pool, &A->domain) : process.v;
    process.product = take_vector(pool, &A->domain);
    return process;
}

/* From u and product = Aᴴ W u: beta, then alpha and v. */
static void finish_step(golub_kahan *p, bool is_first)
{
    const space *domain = &p->A->domain;
    p->beta = sqrt(real_dot(&p->A->range, p->u, p->weighted_u));
    if (!(p->beta > 0)) {
        p->alpha = 0;
        return;
    }
    const double square =
        linear(domain, 1 / p->beta, p->product, is_first ? 0 : -p->beta, p->unweighted_v, p->unweighted_v);
    if (p->C)
        p->alpha = sqrt(real_dot(domain, p->unweighted_v, preconditioned(p->C, p->unweighted_v, p->v)));
    else
        p->alpha =
            p->V ? basis_orthogonalize(p->V, p->kept, p->v, p->coefficients) : sqrt(summed(domain, square));
    if (!(p->alpha > 0))
        return;
    scale(domain, 1 / p->alpha, p->v);
    if (p->C)
        scale(domain, 1 / p->alpha, p->unweighted_v);
}

void golub_kahan_start(golub_kahan *p, const scalar *r)
{
    copy(&p->A->range, r, p->u);
    apply_adjoint(p->A, preconditioned(p->W, p->u, p->weighted_u), p->product);
    finish_step(p, true);
}

void golub_kahan_step(golub_kahan *p)
{
    if (p->W) {
        apply_add(p->A, 1, p->v, -p->alpha / p->beta, p->u);
        apply_adjoint(p->A, preconditioned(p->W, p->u, p->weighted_u), p->product);
    } else {
        apply_twice(p->A, 1, p->v, -p->alpha / p->beta, p->u, p->product);
    }
    finish_step(p, false);
}
