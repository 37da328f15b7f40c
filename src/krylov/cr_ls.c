/* CR-LS(k) of Zhang and Oyanagi: Orthomin(k) on min ‖r - A B z‖. Each direction starts as B r, and its
 * image is made orthogonal to the images of the last k. */
#include "dense/basis.h"
#include "krylov/methods.h"

void cr_ls_cycle(run *run)
{
    linop *A = run->A;
    const space *domain = &A->domain, *range = &A->range;
    const int64_t kept = min64(run_cycle_length(run, domain, 2), run_cycle_length(run, range, 2));
    scalar *r = range_vector(run), *q = range_vector(run), *p = domain_vector(run),
           *spare = domain_vector(run);
    scalar *h = TAKE(run->work, scalar, kept);
    basis P = empty_basis(run->work, domain, kept), Q = empty_basis(run->work, range, kept);
    if (!run_ready(run))
        return;
    copy(range, run->r, r);
    run_map(run, r, p, q, spare);
    const gauge kind = {.normal = run->stop_normal,
                        .weighted = run->stop_normal && (run->left || run->right || run->mapping)};
    double estimate = run->stop_normal ? norm(domain, p) : run->current.residual;
    bool going = run_begin(run, kind, estimate, NULL, NULL);
    for (int64_t step = 0, idle = 0; going; step++) {
        const int64_t k = min64(step, kept), slot = step % kept;
        if (!basis_reserve(&P, slot + 1) || !basis_reserve(&Q, slot + 1))
            return;
        apply(A, p, q);
        const double before = norm(range, q), length = basis_orthogonalize(&Q, k, q, h);
        if (!(length > 8 * EPS * before)) {
            run_breakdown(run, "B r gives no new direction");
            return;
        }
        basis_combine(&P, k, -1, h, p);
        scale_into(domain, 1 / length, p, basis_vector(&P, slot));
        scale_into(range, 1 / length, q, basis_vector(&Q, slot));
        const scalar alpha = dot(range, basis_vector(&Q, slot), r);
        axpy(domain, alpha, basis_vector(&P, slot), run->x);
        const double square = axpy(range, -alpha, basis_vector(&Q, slot), r);
        run_map(run, r, p, q, spare);
        const double last = estimate;
        estimate = run->stop_normal ? norm(domain, p) : sqrt(summed(range, square));
        idle = fabs(estimate - last) <= 1e-7 * last ? idle + 1 : 0;
        if (idle > 4)
            run_breakdown(run, "r has become orthogonal to A B r; use ab-gmres or ba-gmres");
        going = run_step(run, estimate);
    }
}
