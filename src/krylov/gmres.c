/* GMRES(m) on left A right u = left r, x += right u; and RRGMRES, which searches from A r in place of r. */
#include "krylov/arnoldi.h"
#include "krylov/methods.h"

static void start(const gmres_form *form, scalar *c)
{
    copy(form->space, preconditioned(form->run->left, form->run->r, c), c);
}

static void multiply(const gmres_form *form, const scalar *v, scalar *w)
{
    const run *run = form->run;
    apply(run->A, preconditioned(run->right, v, form->in_domain), run->left ? form->in_range : w);
    preconditioned(run->left, form->in_range, w);
}

static void correct(const gmres_form *form, const scalar *u, scalar *x)
{
    axpy(form->space, 1, preconditioned(form->run->right, u, form->in_domain), x);
}

static void square_cycle(run *run, bool range_restricted)
{
    arnoldi_cycle(run, (gmres_form){.space = &run->A->range,
                                    .gauge = {.weighted = run->left != NULL},
                                    .range_restricted = range_restricted,
                                    .start = start,
                                    .multiply = multiply,
                                    .correct = correct});
}

void gmres_cycle(run *run)
{
    square_cycle(run, false);
}

void rrgmres_cycle(run *run)
{
    square_cycle(run, true);
}
