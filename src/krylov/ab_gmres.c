/* AB-GMRES (Hayami and Ito, method 1): GMRES on min ‖r - A B z‖, x += B z. */
#include "krylov/arnoldi.h"
#include "krylov/methods.h"

static void start(const gmres_form *form, scalar *c)
{
    copy(form->space, form->run->r, c);
}

static void multiply(const gmres_form *form, const scalar *v, scalar *w)
{
    run *run = form->run;
    linop *A = run->A;
    if (run->mapping || run->right) {
        run_map(run, v, form->spare, form->in_range, form->in_domain);
    } else {
        v = preconditioned(run->left, v, form->in_range);
        if (A->table->apply_twice &&
            A->table->apply_twice(A, true, 1, v, 0, form->spare, w)) /* A Aᴴ v at once */
            return;
        apply_adjoint(A, v, form->spare);
    }
    apply(A, form->spare, w);
}

static void correct(const gmres_form *form, const scalar *z, scalar *x)
{
    run_map(form->run, z, form->spare, form->in_range, form->in_domain);
    axpy(&form->run->A->domain, 1, form->spare, x);
}

void ab_gmres_cycle(run *run)
{
    /* What an inconsistent r has left in the range of A is soon lost in ‖r‖; a cycle from A B r finds it. */
    const bool from_range =
        run->stop_normal && run->was_cut_short && run->current.measure < 1e-4 * run->reference;
    arnoldi_cycle(run, (gmres_form){.space = &run->A->range,
                                    .range_restricted = from_range,
                                    .start = start,
                                    .multiply = multiply,
                                    .correct = correct});
}
