/* What the tests of constrained fits share. */
#ifndef KRYLSQ_TESTS_FITS_H
#define KRYLSQ_TESTS_FITS_H

#include "support.h"

static inline mat differences(int n, int order)
{
    mat D = identity(n);
    for (int k = 0; k < order; k++) {
        const mat next = zeros(D.m - 1, n);
        for (int j = 0; j < n; j++)
            for (int i = 0; i < next.m; i++)
                AT(next, i, j) = AT(D, i + 1, j) - AT(D, i, j);
        D = next;
    }
    return D;
}

/* Row i has the stencil from column i + first on, as far as it fits. */
static inline krylsq_matrix *band_matrix(int m, int n, int first, int width, const double *stencil)
{
    int32_t *start = scratch((m + 1) * sizeof *start), *index = scratch((size_t)m * width * sizeof *index);
    double *value = scratch((size_t)m * width * sizeof *value);
    krylsq_matrix *A = NULL;
    start[0] = 0;
    for (int i = 0, count = 0; i < m; start[++i] = count)
        for (int k = 0; k < width; k++)
            if (i + first + k >= 0 && i + first + k < n) {
                index[count] = i + first + k;
                value[count++] = stencil[k];
            }
    ck_assert_int_eq(krylsq_matrix_csr(&A, m, n, start, index, value, 0), KRYLSQ_OK);
    return owned(A);
}

static inline krylsq_matrix *band_of_differences(int n, int order)
{
    static const double stencils[3][3] = {{1}, {-1, 1}, {1, -2, 1}};
    return band_matrix(n - order, n, 0, order + 1, stencils[order]);
}

/* The optimality conditions of x ≥ 0: the largest slope that the bounds allow, over the largest at 0. */
static inline double slope_within_bounds(const krylsq_matrix *A, mat b, mat x, double damp)
{
    const mat g = combined(1, applied(A, KRYLSQ_ADJOINT, combined(1, b, -1, applied(A, KRYLSQ_PLAIN, x))),
                           -damp * damp, x),
              at_zero = applied(A, KRYLSQ_ADJOINT, b);
    double most = 0, size = 0;
    for (int j = 0; j < x.m; j++) {
        most = creal(x.a[j]) < 0 ? INFINITY : fmax(most, x.a[j] == 0 ? creal(g.a[j]) : cabs(g.a[j]));
        size = fmax(size, cabs(at_zero.a[j]));
    }
    return most / size;
}

#endif
