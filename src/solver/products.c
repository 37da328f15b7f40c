/* Two identities hold to rounding: A (c x) = c A x, and yᴴ(A x) = (Aᴴ y)ᴴ x. For random unit vectors, an
 * error E in A moves the first by ‖E‖ / √n, and the second by ‖E‖ / √(m n), in the Frobenius norm. Each is
 * compared with the same share of A, so the tests are as sharp at any size. */
#include "solver/products.h"

#include "backend/callback.h"
#include "dense/vector.h"
#include "factor/sampling.h"

/* Long sums in double precision stay below this, and count as exact. */
static const double EXACT = 1e-12;
/* An adjoint that is this close counts as an inexact one, as from a fast transform or an inner iteration. */
static const double MOST_MISMATCH = 1e-5;
/* Beyond this, products are not those of a linear map, and neither they nor `tol` excuse a mismatch. */
static const double LEAST_PRECISION = 1e-2;
/* Machine epsilon is about so many times the root mean square of a product's relative error. */
static const double EPSILON_OVER_MEAN = 4;

/* Root sums of squares over the samples. */
typedef struct samples {
    double image, nonlinearity; /* ‖A x‖, and ‖A (c x) / c - A x‖ */
    double product, mismatch;   /* the expected size of yᴴ(A x), and the difference of its two forms */
} samples;

/* u = A x on entry. */
static void sample_scaling(linop *A, int k, scalar *x, const scalar *u, scalar *spare, samples *sum)
{
    const double c = 1 / sqrt(5 + k); /* no power of two for k < 11 */
    scale_into(&A->domain, c, x, x);
    apply(A, x, spare);
    axpy(&A->range, -c, u, spare);
    sum->image = hypot(sum->image, safe_norm(&A->range, u));
    sum->nonlinearity = hypot(sum->nonlinearity, safe_norm(&A->range, spare) / c);
}

static void sample_adjoint(linop *A, uint64_t seed, const scalar *x, const scalar *u, scalar *y, scalar *v,
                           samples *sum)
{
    randomize(&A->range, seed, y);
    normalize(&A->range, y);
    apply_adjoint(A, y, v);
    sum->product = hypot(sum->product, fmax(safe_norm(&A->range, u) / sqrt((double)A->range.dimension),
                                            safe_norm(&A->domain, v) / sqrt((double)A->domain.dimension)));
    sum->mismatch = hypot(sum->mismatch, magnitude(dot(&A->range, y, u) - dot(&A->domain, v, x)));
}

static int refuse_adjoint(double mismatch)
{
    return FAIL(KRYLSQ_ERROR_CALLBACK,
                "the adjoint callback is not the adjoint of A: for random x and y, y^H (A x) and (A^H y)^H x "
                "differ by %.1e of their size. Check its sign, its scale%s; a map that only resembles the "
                "adjoint can be given as a mapping",
                mismatch,
                IS_COMPLEX ? " and its conjugation, and that it keeps imaginary parts" : " and its edges");
}

/* The default rank takes a line for data however short it is, so one that is only rounding must be 0. The
 * others that are short have few digits, which the estimate has to show. */
static int empty_lines_of_rounding(engine *e, double error)
{
    linop *A = e->original;
    bool *rows = NULL, *columns = NULL;
    TRY(find_lines_of_rounding(&e->setup, A, true, &rows));
    if (e->plan.uses_adjoint)
        TRY(find_lines_of_rounding(&e->setup, A, false, &columns));
    ((callback_operator *)A)->is_empty[0] = rows;
    ((callback_operator *)A)->is_empty[1] = columns;
    if ((rows || columns) && error <= EXACT)
        A->precision = fmax(EPS, EPSILON_OVER_MEAN * error);
    return KRYLSQ_OK;
}

int examine_products(engine *e, double damp)
{
    /* One sample shows that all is exact. It takes more to measure what is not. */
    enum { MOST_SAMPLES = 4, NOISE_MARGIN = 32 };
    linop *A = e->original;
    scalar *x = take_vector(&e->work, &A->domain), *v = take_vector(&e->work, &A->domain),
           *u = take_vector(&e->work, &A->range), *y = take_vector(&e->work, &A->range);
    TRY(team_agree(&e->team, arena_status(&e->work)));
    samples sum = {0};
    double noise = 0, mismatch = 0;
    for (int k = 0; k == 0 || (k < MOST_SAMPLES && fmax(noise, mismatch) > EXACT); k++) {
        const uint64_t seed = option_seed(e->options) + 2 * (uint64_t)k;
        randomize(&A->domain, seed, x);
        normalize(&A->domain, x);
        apply(A, x, u);
        if (k == 0) {
            e->exponent = ((callback_operator *)A)->exponent =
                safe_exponent(fmax(damp, safe_norm(&A->range, u)));
            shift_scalars(rows_of(A), u, e->exponent, u);
        }
        if (e->plan.uses_adjoint && min64(A->range.dimension, A->domain.dimension) > 0)
            sample_adjoint(A, seed + 1, x, u, y, v, &sum);
        sample_scaling(A, k, x, u, y, &sum);
        noise = sum.image > 0 ? sum.nonlinearity / sum.image : 0;
        mismatch = sum.product > 0 ? sum.mismatch / sum.product : 0;
        e->typical_gain = sum.image / sqrt(k + 1);
    }
    arena_rewind(&e->work, NULL);
    TRY(team_agree(&e->team, KRYLSQ_OK));
    const double excused = fmax(NOISE_MARGIN * noise, option_real(e->options, OPT_TOL, 0)),
                 error = fmax(noise, mismatch);
    if (mismatch > fmax(MOST_MISMATCH, fmin(excused, LEAST_PRECISION)))
        return refuse_adjoint(mismatch);
    A->precision = error > EXACT && error <= LEAST_PRECISION ? EPSILON_OVER_MEAN * error : 0;
    ((callback_operator *)A)->scales_argument = A->precision > 0;
    return e->plan.method == METHOD_AUTO && error <= LEAST_PRECISION ? empty_lines_of_rounding(e, error)
                                                                     : KRYLSQ_OK;
}

/* Wedin's bound, with the gain of a random vector for ‖A‖, which it never exceeds. */
double error_from_products(const engine *e, double residual, double length)
{
    const krylsq_report *r = &e->solver->report;
    const linop *A = e->original;
    if (A->precision == 0 || !(length > 0))
        return NAN;
    double squares = 0;
    for (int64_t i = 0; i < rows_of(A); i++)
        squares += square(scale_at(e->roots, i));
    const double gain = e->typical_gain * sqrt(summed(&A->range, squares) / (double)A->range.dimension);
    return A->precision * r->condition * (1 + r->condition * residual / (gain * length));
}
