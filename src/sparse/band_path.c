/* The rotations of band_kernels.c, on a window of the rows of R that are not yet final. */
#include "sparse/band_path.h"

#include "core/lanes.h"

typedef int64_t lane_bits __attribute__((vector_size(sizeof(lanes))));

/* A product that cannot overflow: its exponents are summed apart. */
typedef struct long_product {
    lanes fraction;
    lane_bits exponent;
} long_product;

INLINE void extend_product(long_product *p, lanes factor)
{
    const int64_t fraction_bits = DBL_MANT_DIG - 1, bias = DBL_MAX_EXP - 1;
    const lane_bits bits = (lane_bits)(p->fraction * factor);
    p->exponent += (bits >> fraction_bits) - bias;
    p->fraction = (lanes)((bits & (((int64_t)1 << fraction_bits) - 1)) | bias << fraction_bits);
}

/* Each row of the window has D, the entries of U, and last the right-hand side; so has x. Returns the weight
 * that is left for its residual. */
INLINE lanes add_row(int64_t width, lanes *restrict window, lanes *restrict x, lanes weight)
{
    UNROLLED for (int64_t k = 0; k < width; k++)
    {
        lanes *u = window + k * (width + 1);
        const lanes lead = x[k], weighted = weight * lead, before = u[k],
                    inverse = 1 / (u[k] = add_product(weighted, lead, before)), c = before * inverse,
                    s = weighted * inverse;
        UNROLLED for (int64_t q = k + 1; q <= width; q++)
        {
            const lanes was = u[q];
            u[q] = add_product(s, x[q], c * was);
            x[q] = add_product(-lead, was, x[q]);
        }
        weight *= c;
    }
    return weight;
}

/* Drops the first row and column, and starts a last one. */
INLINE void advance_window(int64_t width, lanes *window, double ridge)
{
    UNROLLED for (int64_t k = 0; k < width; k++)
    {
        lanes *u = window + k * (width + 1);
        UNROLLED for (int64_t q = k; q + 1 < width; q++) u[q] = u[width + 2 + q];
        u[width - 1] = everywhere(k + 1 < width ? 0 : ridge);
        u[width] = k + 1 < width ? u[2 * width + 1] : everywhere(0);
    }
}

INLINE void sample_at_width(int64_t width, const penalised_band *p, const double *lambda, lanes *window,
                            double *minimum, double *log_determinant)
{
    const csr M = *p->M;
    const lanes mu = load(lambda, WIDTH) * load(lambda, WIDTH);
    lanes *x = window + width * (width + 1), sum = {0}, low = {0};
    long_product determinant = {everywhere(1), {0}};
    double row[WIDEST_BAND];
    for (int64_t k = 0; k < width * (width + 1); k++)
        window[k] = everywhere(0);
    for (int64_t j = -width, next = 0; j < M.columns; j++) {
        for (; next < p->band->count && M.index[M.start[p->band->order[next]]] == j; next++) {
            const int64_t i = p->band->order[next];
            const double root = p->roots[i];
            for (int64_t k = 0; k < width; k++)
                row[k] = 0;
            for (int32_t k = M.start[i]; k < M.start[i + 1]; k++)
                row[M.index[k] - j] = root * M.value[k];
            UNROLLED for (int64_t k = 0; k < width; k++) x[k] = everywhere(row[k]);
            x[width] = everywhere(i < p->fitted ? p->b[i] : 0);
            const lanes weight = add_row(width, window, x, i < p->fitted ? everywhere(1) : mu),
                        term = weight * x[width] * x[width] - low, before = sum;
            sum += term;
            low = (sum - before) - term; /* Kahan's compensation */
        }
        if (j >= 0)
            extend_product(&determinant, window[0]);
        advance_window(width, window, j + width < M.columns ? p->ridge[j + width] : 1);
    }
    for (int64_t k = 0; k < WIDTH; k++) {
        minimum[k] = sum[k];
        log_determinant[k] = log(determinant.fraction[k]) + (double)determinant.exponent[k] * log(2);
    }
}

/* The narrowest bands, which are those of differences, get unrolled loops. */
static void sample(const penalised_band *p, const double *lambda, double *room, double *minimum,
                   double *log_determinant)
{
    if (p->band->width == 2)
        sample_at_width(2, p, lambda, (lanes *)room, minimum, log_determinant);
    else if (p->band->width == 3)
        sample_at_width(3, p, lambda, (lanes *)room, minimum, log_determinant);
    else
        sample_at_width(p->band->width, p, lambda, (lanes *)room, minimum, log_determinant);
}

const band_path_table THIS_ISA(band_path_kernels) = {LANE_DOUBLES, sample};
