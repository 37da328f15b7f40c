/* The generators against their mathematics. */
#include <lapacke.h>

#include "support.h"

START_TEST(random_matrices_have_the_asked_singular_values)
{
    const problem p = generate(_i ? "dense" : "sparse", _i ? "rows=70 cols=90 rank=66 cond=1e4"
                                                           : "rows=70 cols=90 rank=66 cond=1e4 density=0.2");
    const mat A = entries_of(p.A);
    double sigma[70];
    assert_near(lapack_solution(A, p.b, NULL), p.x, 1e-10, "x is the shortest solution");
    ck_assert_int_eq(
        LAPACKE_zgesdd(LAPACK_COL_MAJOR, 'N', 70, 90, beside(A, zeros(70, 1)).a, 70, sigma, NULL, 1, NULL, 1),
        0);
    for (int k = 0; k < 70; k++)
        ck_assert_double_eq_tol(sigma[k], k < 66 ? pow(1e4, -k / 65.0) : 0, 1e-14);
    ck_assert_double_eq_tol((double)krylsq_matrix_info(p.A)->entries / (70 * 90), _i ? 1 : 0.2, 0.02);
}
END_TEST

/* sin(πi/6) sin(πj/6) sin(πk/6) is an eigenvector of the 7-point stencil. */
START_TEST(the_grid_is_the_laplacian)
{
    const problem poisson = generate("poisson", "size=5"),
                  convection = generate("convection", "size=5 peclet=0.25");
    const mat v = zeros(125, 1), C = entries_of(convection.A);
    for (int i = 0; i < 125; i++) {
        const int x = i % 5, y = i / 5 % 5, z = i / 25;
        v.a[i] = sin(M_PI * (x + 1) / 6) * sin(M_PI * (y + 1) / 6) * sin(M_PI * (z + 1) / 6);
    }
    assert_near(applied(poisson.A, KRYLSQ_PLAIN, v), scaled(6 - 6 * cos(M_PI / 6), v), 1e-14, "eigenvector");
    assert_near(combined(0.5, C, 0.5, adjoint(C)), entries_of(poisson.A), 0, "the symmetric part");
    ck_assert(AT(C, 0, 1) == -0.75 && AT(C, 25, 0) == -1.25);
}
END_TEST

static double exact_data(int which, double s)
{
    if (which == 0) /* phillips */
        return (6 - fabs(s)) * (1 + cos(M_PI * s / 3) / 2) + 9 / (2 * M_PI) * sin(M_PI * fabs(s) / 3);
    return (s * s * s - s) / 6; /* deriv2 */
}

START_TEST(discretisations_converge_to_the_known_integrals)
{
    static const char *const names[] = {"phillips", "deriv2", "foxgood", "baart", "hosoda"};
    const problem p = generate(names[_i], "size=300");
    const mat g = _i < 2 ? zeros(300, 1) : p.b;
    for (int i = 0; _i < 2 && i < 300; i++)
        g.a[i] = exact_data(_i, _i == 0 ? 12 * (i + 0.5) / 300 - 6 : (i + 0.5) / 300);
    assert_near(applied(p.A, KRYLSQ_PLAIN, p.x), g, _i == 4 ? 2e-15 : 1e-4, names[_i]);
}
END_TEST

START_TEST(noise_has_the_asked_size)
{
    const mat clean = generate("heat", "size=1000").b;
    ck_assert_double_eq_tol(distance(generate("heat", "size=1000 noise-level=0.01").b, clean), 0.01, 1e-12);
    ck_assert_double_eq_tol(distance(generate("heat", "size=1000 noise-sd=0.01").b, clean) * norm(clean),
                            0.01 * sqrt(1000), 0.03);
}
END_TEST

static int rank_two_kernel(void *context, double s, double t, double *value)
{
    *value = 1 + s * t;
    return context != NULL;
}

START_TEST(gauss_legendre_is_exact_to_degree_2n_minus_1)
{
    double nodes[7], weights[7], sum = 0;
    krylsq_matrix *A = NULL;
    ck_assert_int_eq(krylsq_gauss_legendre(7, 1, 3, nodes, weights), KRYLSQ_OK);
    for (int k = 0; k < 7; k++)
        sum += weights[k] * pow(nodes[k], 13);
    ck_assert_double_eq_tol(sum / ((pow(3, 14) - 1) / 14), 1, 4e-15);
    krylsq_matrix_fredholm(&A, 5, 0, 1, 4, 0, 2, rank_two_kernel, NULL); /* ∬ K² = 2 + 2 + 8/9 */
    ck_assert_double_eq_tol(norm(entries_of(owned(A))), sqrt(44.0 / 9), 1e-15);
    assert_error(krylsq_matrix_fredholm(&A, 5, 0, 1, 4, 0, 2, rank_two_kernel, &sum), KRYLSQ_ERROR_CALLBACK,
                 "kernel");
    assert_error(krylsq_gauss_legendre(0, 1, 3, nodes, weights), KRYLSQ_ERROR_ARGUMENT, "points");
}
END_TEST

START_TEST(bad_requests_are_refused)
{
    krylsq_matrix *A = NULL;
    assert_error(krylsq_generate("hilbert", NULL, &A, NULL, NULL), KRYLSQ_ERROR_ARGUMENT, "foxgood");
    assert_error(krylsq_generate("shaw", "cond=3", &A, NULL, NULL), KRYLSQ_ERROR_OPTION, "ignored");
    assert_error(krylsq_generate("dense", "size=3 rank=4", &A, NULL, NULL), KRYLSQ_ERROR_OPTION, "rank");
    assert_error(krylsq_generate("dense", "size", &A, NULL, NULL), KRYLSQ_ERROR_OPTION, "name=value");
    assert_error(krylsq_generate("poisson", "size=2000", &A, NULL, NULL), KRYLSQ_ERROR_OPTION, "32-bit");
    assert_error(krylsq_generate("gravity", "size=3000000", &A, NULL, NULL), KRYLSQ_ERROR_MEMORY, "bytes");
}
END_TEST

void register_tests(void)
{
    add_test(random_matrices_have_the_asked_singular_values, 2);
    add_test(the_grid_is_the_laplacian, 1);
    add_test(discretisations_converge_to_the_known_integrals, 5);
    add_test(noise_has_the_asked_size, 1);
    add_test(gauss_legendre_is_exact_to_degree_2n_minus_1, 1);
    add_test(bad_requests_are_refused, 1);
}
