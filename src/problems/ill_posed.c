/* The classical first-kind equations ∫ K(s, t) f(t) dt = g(s). */
#include "problems/problems.h"

static double foxgood_kernel(double s, double t)
{
    return sqrt(s * s + t * t);
}

static double foxgood_data(double s)
{
    return (pow(1 + s * s, 1.5) - s * s * s) / 3;
}

static double identity(double t)
{
    return t;
}

static double baart_kernel(double s, double t)
{
    return exp(s * cos(t));
}

static double baart_data(double s)
{
    return 2 * sinh(s) / s;
}

static double gravity_kernel(double s, double t)
{
    const double depth = 0.25, distance_square = square(depth) + square(s - t);
    return depth / (distance_square * sqrt(distance_square));
}

static double gravity_solution(double t)
{
    return sin(PI * t) + 0.5 * sin(2 * PI * t);
}

static double shaw_kernel(double s, double t)
{
    const double u = PI * (sin(s) + sin(t));
    return square((cos(s) + cos(t)) * (u == 0 ? 1 : sin(u) / u));
}

static double shaw_solution(double t)
{
    return 2 * exp(-6 * square(t - 0.8)) + exp(-2 * square(t + 0.5));
}

static double phillips_solution(double t)
{
    return fabs(t) < 3 ? 1 + cos(PI * t / 3) : 0;
}

static double phillips_kernel(double s, double t)
{
    return phillips_solution(s - t);
}

/* Green's function of the second derivative. */
static double deriv2_kernel(double s, double t)
{
    return s < t ? s * (t - 1) : t * (s - 1);
}

static double heat_kernel(double s, double t)
{
    return s > t ? exp(-0.25 / (s - t)) / (2 * sqrt(PI) * pow(s - t, 1.5)) : 0;
}

static double heat_solution(double t)
{
    const double u = 20 * t;
    return u < 2 ? 0.1875 * u * u : u < 3 ? 0.75 + (u - 2) * (3 - u) : u <= 10 ? 0.75 * exp(6 - 2 * u) : 0;
}

/* The midpoint rule, at s in the middle of its cells or at their right ends; or Galerkin's method with
 * orthonormal box functions. */
typedef enum scheme { MIDPOINT, VOLTERRA, GALERKIN } scheme;

typedef struct equation {
    const char *name;
    scheme scheme;
    double s_lower, s_upper, t_lower, t_upper;
    double (*kernel)(double s, double t), (*solution)(double t), (*data)(double s); /* no data: b = A x */
} equation;

static const equation equations[] = {
    {"foxgood", MIDPOINT, 0, 1, 0, 1, foxgood_kernel, identity, foxgood_data},
    {"baart", GALERKIN, 0, PI / 2, 0, PI, baart_kernel, sin, baart_data},
    {"gravity", MIDPOINT, 0, 0.5, 0, 1, gravity_kernel, gravity_solution, NULL},
    {"shaw", MIDPOINT, -PI / 2, PI / 2, -PI / 2, PI / 2, shaw_kernel, shaw_solution, NULL},
    {"phillips", MIDPOINT, -6, 6, -6, 6, phillips_kernel, phillips_solution, NULL},
    {"deriv2", MIDPOINT, 0, 1, 0, 1, deriv2_kernel, identity, NULL},
    {"heat", VOLTERRA, 0, 1, 0, 1, heat_kernel, heat_solution, NULL},
};

/* Equal cells, and the points at which a function is averaged over each. */
typedef struct cells {
    double lower, width;
    int points;
    double offset[2];
} cells;

static cells cells_of(double lower, double upper, int64_t count, scheme kind)
{
    const double gauss = 0.5 / sqrt(3);
    return (cells){lower,
                   (upper - lower) / (double)count,
                   kind == GALERKIN ? 2 : 1,
                   {kind == GALERKIN   ? 0.5 - gauss
                    : kind == VOLTERRA ? 1
                                       : 0.5,
                    0.5 + gauss}};
}

static double point_of(const cells *c, int64_t cell, int k)
{
    return c->lower + ((double)cell + c->offset[k]) * c->width;
}

static double cell_mean(const cells *c, int64_t cell, double (*f)(double))
{
    return c->points == 1 ? f(point_of(c, cell, 0)) : (f(point_of(c, cell, 0)) + f(point_of(c, cell, 1))) / 2;
}

int generate_ill_posed(problem *p)
{
    const equation *e = equations;
    while (strcmp(e->name, p->name) != 0)
        e++;
    const cells s = cells_of(e->s_lower, e->s_upper, p->m, e->scheme),
                t = cells_of(e->t_lower, e->t_upper, p->n, e->scheme == GALERKIN ? GALERKIN : MIDPOINT);
    const double b_scale = e->scheme == GALERKIN ? sqrt(s.width) : 1,
                 x_scale = e->scheme == GALERKIN ? sqrt(t.width) : 1;
    arena own = {0};
    double *a = NULL;
    TRY(take_dense(&own, p->m, p->n, &a));
    for (int64_t j = 0; j < p->n; j++) {
        p->x[j] = x_scale * cell_mean(&t, j, e->solution);
        for (int64_t i = 0; i < p->m; i++) {
            double sum = 0;
            for (int k = 0; k < s.points * t.points; k++)
                sum += e->kernel(point_of(&s, i, k % 2), point_of(&t, j, k / 2));
            a[i + j * p->m] = b_scale / x_scale * t.width * sum / (s.points * t.points);
        }
    }
    p->has_b = e->data != NULL;
    for (int64_t i = 0; e->data && i < p->m; i++)
        p->b[i] = b_scale * cell_mean(&s, i, e->data);
    return matrix_from_dense(&p->A, KRYLSQ_COLUMN_MAJOR, p->m, p->n, false, a, &own);
}
