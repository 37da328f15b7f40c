#include "refine/certificate.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "krylov/golub_kahan.h"
#include "refine/correction.h"

static int conclude(const certificate *c, double allowed)
{
    return judge_accepts(c->backward, allowed)
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_INACCURATE, "the recomputed residual shows a backward error of %.1e",
                      c->backward);
}

int certify(factor *F, linop *A, arena *work, const scalar *b, const scalar *x, double allowed,
            certificate *out)
{
    arena_slot *mark = work->mark;
    corrector c = take_corrector(F, A, work, NULL);
    TRY(arena_status(work));
    correction found = find_correction(&c, b, x, false);
    /* Rounding in the residual's product with Aᴴ can make the backward error too gloomy, or hide all of the
     * forward one. */
    if ((found.backward > allowed || found.floor > 1e-3) && gains_from_doubling(F))
        found = find_correction(&c, b, x, true);
    *out = (certificate){
        found.backward, found.change, found.noise, !isnan(found.normal), found.residual, found.normal, 0};
    arena_rewind(work, mark);
    return conclude(out, allowed);
}

/* ‖(AᴴA + η² I)^(-1/2) Aᴴr‖ is the norm of the fit of damped LSQR to r (Grcar, Saunders and Su, "Estimates of
 * optimal backward perturbations for linear least squares problems", 2007). What the steps have not yet found
 * is at most their gradient over η; if that has not fallen when they run out, the sum alone is the estimate.
 */
static int damped_fit(const product_check *check, arena *work, const scalar *r, double eta, double enough,
                      double *fit)
{
    linop *A = check->A;
    precond *C = check->scaling.column ? scaling_precond(work, &A->domain, check->scaling.column) : NULL;
    golub_kahan gk = golub_kahan_new(work, A, NULL, C);
    TRY(team_agree(A->domain.team, arena_status(work)));
    golub_kahan_start(&gk, r);
    double rho_bar = gk.alpha, phi_bar = gk.beta, found = 0;
    for (int64_t step = 0; step < check->steps && gk.alpha > 0 && found <= enough; step++) {
        golub_kahan_step(&gk);
        const double damped = hypot(rho_bar, eta), rho = hypot(damped, gk.beta);
        phi_bar *= rho_bar / damped;
        found = hypot(found, damped / rho * phi_bar);
        rho_bar = -damped / rho * gk.alpha;
        phi_bar *= gk.beta / rho;
        *fit = hypot(found, phi_bar * rho_bar / hypot(eta, check->sigma_min));
        if (*fit <= enough)
            return KRYLSQ_OK;
    }
    *fit = found;
    return KRYLSQ_OK;
}

/* A change of ‖r‖ / ‖x‖ makes x exact (Rigal and Gaches 1967), and so does one of ‖Aᴴr‖ / ‖r‖ (Stewart 1977).
 */
static int bound_by_products(const product_check *check, arena *work, const scalar *b, const scalar *x,
                             certificate *out)
{
    linop *A = check->A;
    const bool has_adjoint = (A->can & CAN_ADJOINT) != 0;
    scalar *r = take_vector(work, &A->range), *g = take_vector(work, &A->domain);
    TRY(team_agree(A->domain.team, arena_status(work)));
    copy(&A->range, b, r);
    if (has_adjoint)
        apply_twice(A, -1, x, 1, r, g);
    else
        apply_add(A, -1, x, 1, r);
    const block R = as_column(r, rows_of(A)), G = as_column(g, columns_of(A));
    const double size = summed_norm(&A->domain,
                                    equilibrated_norm(as_column((scalar *)x, G.rows), check->scaling.column)),
                 residual = summed_norm(&A->range, weighted_norm(R, check->scaling.row));
    *out = (certificate){.backward = residual == 0 ? 0 : residual / (check->norm * size),
                         .has_norms = true,
                         .residual = norm(&A->range, r),
                         .normal = has_adjoint ? norm(&A->domain, g) : NAN};
    if (!has_adjoint || check->scaling.row || residual == 0)
        return KRYLSQ_OK;
    const double gradient = summed_norm(&A->domain, weighted_norm(G, check->scaling.column)),
                 eta = residual / size;
    out->backward = gradient == 0 ? 0
                                  : fmin(out->backward,
                                         gradient / (check->norm * hypot(residual, check->sigma_min * size)));
    if (!(out->backward > check->allowed) || size == 0)
        return KRYLSQ_OK;
    double fit = INFINITY;
    TRY(damped_fit(check, work, r, eta, check->allowed * check->norm * size, &fit));
    out->backward = fmin(out->backward, fit / (check->norm * size));
    return KRYLSQ_OK;
}

int certify_by_products(const product_check *check, arena *work, const scalar *b, const scalar *x,
                        certificate *out)
{
    arena_slot *mark = work->mark;
    TRY(bound_by_products(check, work, b, x, out));
    arena_rewind(work, mark);
    TRY(team_agree(check->A->domain.team, KRYLSQ_OK));
    return conclude(out, check->allowed);
}
