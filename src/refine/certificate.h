/* The certificate that every success passes: a backward error, from the residual of the original problem.
 *
 * It is not ‖Aᴴr‖ / (‖A‖ (‖A‖ ‖x‖ + ‖r‖)), which passes an x that is wrong along every singular value below
 * √eps ‖A‖. With P the projector on the range of A, a change of A by ‖P r‖ / max(‖x‖, ‖r‖ / ‖A‖) makes x
 * exact (Karlson and Waldén, "Estimation of optimal backward perturbation bounds for the linear least squares
 * problem", 1997). All norms are taken in the factor's scaling, where the test is the stricter. */
#ifndef KRYLSQ_REFINE_CERTIFICATE_H
#define KRYLSQ_REFINE_CERTIFICATE_H

#include "backend/factor.h"
#include "core/judge.h"
#include "refine/decision.h"

/* Of one column. */
typedef struct certificate {
    double backward; /* over ‖A‖, and without what the factor left out */
    double error;    /* of x, relative, as far as the corrections show it */
    double noise;    /* the change of b, in the factor's scaling, that rounding hides from them */
    bool has_norms;  /* the next two are those of the returned x */
    double residual, normal;
    double unapplied; /* the length of a correction that x did not get; it can be far longer than x */
} certificate;

/* Whether a relative change of x is no more than a few times the error that it is known to have. */
static inline bool is_within_error(const certificate *c, double change)
{
    enum { MOST_OVER_ERROR = 16 };
    return change <= MOST_OVER_ERROR * (EPS + c->error);
}

/* After such a change. */
static inline void note_move(certificate *c, double change)
{
    c->error += change;
    c->has_norms = false;
    c->residual = NAN;
}

/* The largest backward error that rounding explains, from the sum of the sides. */
static inline double rounding_for(int64_t sides)
{
    return 16 * EPS * sqrt((double)sides);
}

static inline double rounding_level(const linop *A)
{
    enum { OVER_PRECISION = 64 }; /* which is measured, and so includes the growth with the size */
    return fmax(rounding_for(A->range.dimension + A->domain.dimension), OVER_PRECISION * A->precision);
}

/* The estimate of ‖x - x*‖ / ‖x*‖ for an x of this length. `inverse_norm` takes the noise to the units of x.
 */
static inline double error_estimate(const certificate *c, double inverse_norm, double length)
{
    return EPS + fmax(c->error, length > 0 ? c->unapplied / length : 0) +
           (c->noise == 0 ? 0 : c->noise * inverse_norm / length);
}

/* That of ‖x - x*‖. */
static inline double absolute_error(const certificate *c, double inverse_norm, double length)
{
    return fmax(c->unapplied, length > 0 ? (EPS + c->error) * length : 0) +
           (c->noise == 0 ? 0 : c->noise * inverse_norm);
}

/* For A = F->T, or its adjoint: the certificate of a given x, which stays as it is. Fails with
 * KRYLSQ_INACCURATE unless the backward error is at most `allowed`. */
int certify(factor *F, linop *A, arena *work, const scalar *b, const scalar *x, double allowed,
            certificate *out) TYPED(certify);

/* A problem known by its products. */
typedef struct product_check {
    linop *A;
    diagonal_scaling scaling; /* in which to judge; a row scale only for a consistent problem */
    double norm;              /* of A in that scaling, at most */
    double sigma_min;         /* a lower estimate of σ_rank there, or 0 */
    double allowed;
    int64_t steps; /* that the estimate may take */
} product_check;

/* The same from products alone. Collective. */
int certify_by_products(const product_check *check, arena *work, const scalar *b, const scalar *x,
                        certificate *out) TYPED(certify_by_products);

#endif
