/* Gauss-Legendre quadrature, and Hosoda's discretisation of a first-kind Fredholm equation with it. */
#include "problems/problems.h"

/* P_n(x) by its recurrence, and the derivative. Long double keeps the last bits of the weights. */
static long double legendre(int64_t n, long double x, long double *derivative)
{
    long double p = 1, before = 0;
    for (int64_t k = 1; k <= n; k++) {
        const long double next =
            ((long double)(2 * k - 1) * x * p - (long double)(k - 1) * before) / (long double)k;
        before = p;
        p = next;
    }
    *derivative = (long double)n * (before - x * p) / ((1 - x) * (1 + x));
    return p;
}

int krylsq_gauss_legendre(int64_t n, double lower, double upper, double *nodes, double *weights)
{
    enum { MOST_POINTS = 1 << 17 }; /* the work grows as n² */
    REQUIRE(nodes);
    REQUIRE(weights);
    if (n < 1 || n > MOST_POINTS || !(lower < upper) || !isfinite(upper - lower))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "a Gauss-Legendre rule needs 1 to %d points and a finite interval with lower < upper",
                    MOST_POINTS);
    const long double half = ((long double)upper - lower) / 2;
    for (int64_t k = 0; k < (n + 1) / 2; k++) {
        long double x = cos(PI * ((double)k + 0.75) / ((double)n + 0.5)), derivative = 1, step = 1;
        for (int round = 0; round < 20 && fabsl(step) > 4 * LDBL_EPSILON; round++) {
            step = legendre(n, x, &derivative) / derivative;
            x -= step;
        }
        nodes[k] = (double)(lower + half * (1 - x));
        nodes[n - 1 - k] = (double)(upper - half * (1 - x));
        weights[k] = weights[n - 1 - k] = (double)(2 * half / ((1 - x) * (1 + x) * derivative * derivative));
    }
    return KRYLSQ_OK;
}

typedef struct rule {
    int64_t n;
    double *nodes, *roots; /* of the weights */
} rule;

static int take_rule(arena *scratch, int64_t n, double lower, double upper, rule *r)
{
    *r = (rule){n, TAKE(scratch, double, max64(0, min64(n, 1 << 20))),
                TAKE(scratch, double, max64(0, min64(n, 1 << 20)))};
    TRY(arena_status(scratch));
    TRY(krylsq_gauss_legendre(n, lower, upper, r->nodes, r->roots));
    for (int64_t k = 0; k < n; k++)
        r->roots[k] = sqrt(r->roots[k]);
    return KRYLSQ_OK;
}

static int discretize(krylsq_matrix **A, rule s, rule t, krylsq_kernel_fn kernel, void *context)
{
    arena own = {0};
    double *a = NULL;
    TRY(take_dense(&own, s.n, t.n, &a));
    for (int64_t j = 0; j < t.n; j++)
        for (int64_t i = 0; i < s.n; i++) {
            double value = NAN;
            const int code = kernel(context, s.nodes[i], t.nodes[j], &value);
            if (code != 0 || !isfinite(value))
                return arena_finish(
                    &own, FAIL(KRYLSQ_ERROR_CALLBACK,
                               "the kernel callback failed (code %d), or is not finite, at s = %g, t = %g",
                               code, s.nodes[i], t.nodes[j]));
            a[i + j * s.n] = s.roots[i] * value * t.roots[j];
        }
    return matrix_from_dense(A, KRYLSQ_COLUMN_MAJOR, s.n, t.n, false, a, &own);
}

int krylsq_matrix_fredholm(krylsq_matrix **A, int64_t m, double s_lower, double s_upper, int64_t n,
                           double t_lower, double t_upper, krylsq_kernel_fn kernel, void *context)
{
    REQUIRE(A);
    *A = NULL;
    REQUIRE(kernel);
    arena scratch = {0};
    rule s, t;
    int status = take_rule(&scratch, m, s_lower, s_upper, &s);
    if (status == KRYLSQ_OK)
        status = take_rule(&scratch, n, t_lower, t_upper, &t);
    return arena_finish(&scratch, status == KRYLSQ_OK ? discretize(A, s, t, kernel, context) : status);
}

static int hosoda_kernel(void *context, double s, double t, double *value)
{
    (void)context;
    *value = exp(s * t);
    return 0;
}

/* ∫₀¹ e^{st} f(t) dt = (e^{s+1} - 1) / (s + 1), whose solution is eᵗ. */
int generate_hosoda(problem *p)
{
    rule s, t;
    TRY(take_rule(&p->scratch, p->m, 0, 1, &s));
    TRY(take_rule(&p->scratch, p->n, 0, 1, &t));
    for (int64_t i = 0; i < p->m; i++)
        p->b[i] = (double)(s.roots[i] * expm1l(s.nodes[i] + 1.0L) / (s.nodes[i] + 1.0L));
    for (int64_t j = 0; j < p->n; j++)
        p->x[j] = t.roots[j] * exp(t.nodes[j]);
    p->has_b = true;
    return discretize(&p->A, s, t, hosoda_kernel, NULL);
}
