/* The gradient of the Lagrangian at a face's minimum, which holds the multipliers of the bounds, and the
 * evidence for the judge. All come from the caller's own A, b and C. */
#ifndef KRYLSQ_CONSTRAIN_MULTIPLIERS_H
#define KRYLSQ_CONSTRAIN_MULTIPLIERS_H

#include "constrain/face.h"

typedef struct gradients {
    block R;        /* the weighted residual, with room for the rows of C */
    block G;        /* Sᴴr + Cᴴλ, which points downhill; and below it -λ, as a slack would see it */
    double *noise;  /* how far each entry of the first column of G may be off */
    evidence *each; /* for each column, as far as the free unknowns and the equalities go */
} gradients;

static inline gradients take_gradients(arena *pool, const fit_system *s, int64_t count)
{
    return (gradients){take_block(pool, rows_of(s->M) + s->C.rows, count),
                       take_block(pool, columns_of(s->M) + s->C.rows, count),
                       TAKE(pool, double, columns_of(s->M) + s->C.rows), TAKE(pool, evidence, count)};
}

/* A move by this share of x is rounding. */
static const double NO_MOVE = 16 * EPS;

/* For an entry of x whose column has this length. The norms of x are as it is, and for columns of length 1.
 */
static inline bool is_near_bound(double x, double lower, double upper, double length, double plain,
                                 double scaled)
{
    const double room = fmin(fabs(x - lower), fabs(upper - x));
    return room <= NO_MOVE * plain && room * length <= NO_MOVE * scaled;
}

/* A free unknown that is at a bound, to the rounding of x, might as well be held there. Returns by how much
 * that could change the residual: 0 if there is none. */
double slack_at_bounds(const face *f, const double *lower, const double *upper, const scalar *x)
    TYPED(slack_at_bounds);

/* The residual that a known point x allows one with no sure digit. r is scratch. */
double residual_allowed_by(const face *f, block b, const scalar *x, scalar *r) TYPED(residual_allowed_by);

/* In working precision, where the noise grows with x. */
int find_gradients(face *f, fit_columns c, gradients out) TYPED(find_gradients);
/* After that, for one column: R and G of the face's exact minimiser, of which x is only the rounding. Their
 * noise is a share of the residual, whatever the size of x. */
int sharpen_gradient(face *f, fit_columns c, gradients out) TYPED(sharpen_gradient);

/* g has a change of the multipliers below the unknowns' entries, as in G. This keeps the part of it that no
 * free unknown feels, and fills in the rest of g and its noise. Declines if the rows are independent, or too
 * nearly so to tell. */
int keep_free_multipliers(face *f, scalar *g, double *noise) TYPED(keep_free_multipliers);

/* How far a unit of that slack can move x. Where the free columns are dependent, the shortest may have to
 * take it all. */
double reach_of_slack(const face *f) TYPED(reach_of_slack);

#endif
