/* -u'' = 2 on (0, 1) with u = 0 at both ends, by CG on an operator that is never stored. */
#include <math.h>
#include <stdio.h>

#include <krylsq.h>

enum { N = 99 };

static int second_difference(void *context, const double *u, double *out)
{
    const double h = *(const double *)context;
    for (int i = 0; i < N; i++)
        out[i] = (2 * u[i] - (i > 0 ? u[i - 1] : 0) - (i + 1 < N ? u[i + 1] : 0)) / (h * h);
    return 0;
}

int main(void)
{
    double h = 1.0 / (N + 1), f[N], u[N] = {0};
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    for (int i = 0; i < N; i++)
        f[i] = 2;

    krylsq_matrix_callback(&A, N, N, second_difference, NULL, &h);
    krylsq_solver_new(&solver, A);
    krylsq_set_string(solver, "method", "cg");
    if (krylsq_solve(solver, f, u) == KRYLSQ_OK)
        printf("u(1/2) = %g after %lld steps\n", u[N / 2],
               (long long)krylsq_solver_report(solver)->iterations);
    else
        fprintf(stderr, "%s\n", krylsq_last_error());

    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    return fabs(u[N / 2] - 0.25) > 1e-8;
}
