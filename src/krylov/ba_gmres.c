/* BA-GMRES (Hayami and Ito, method 2): GMRES on B A u = B r, x += u. */
#include "krylov/arnoldi.h"
#include "krylov/methods.h"

static void start(const gmres_form *form, scalar *c)
{
    run_map(form->run, form->run->r, c, form->in_range, form->in_domain);
}

static void multiply(const gmres_form *form, const scalar *v, scalar *w)
{
    run *run = form->run;
    if (run->mapping || run->left) {
        apply(run->A, v, run->r); /* r is free once the cycle has started */
        run_map(run, run->r, w, form->in_range, form->in_domain);
        return;
    }
    apply_twice(run->A, 1, v, 0, form->in_range, run->right ? form->in_domain : w);
    preconditioned(run->right, form->in_domain, w);
}

static void correct(const gmres_form *form, const scalar *u, scalar *x)
{
    axpy(form->space, 1, u, x);
}

void ba_gmres_cycle(run *run)
{
    const gauge kind = {.normal = true, .weighted = run->left || run->right || run->mapping};
    arnoldi_cycle(run, (gmres_form){.space = &run->A->domain,
                                    .gauge = kind,
                                    .start = start,
                                    .multiply = multiply,
                                    .correct = correct});
}
