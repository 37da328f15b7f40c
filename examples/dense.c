/* Fits a line to four points: a dense least-squares problem, with no options. */
#include <math.h>
#include <stdio.h>

#include <krylsq.h>

int main(void)
{
    const double a[4][2] = {{1, 0}, {1, 1}, {1, 2}, {1, 3}}, b[4] = {1, 3, 4, 8};
    double x[2] = {0};
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;

    int status = krylsq_matrix_dense(&A, KRYLSQ_ROW_MAJOR, 4, 2, a[0], 2);
    if (status == KRYLSQ_OK)
        status = krylsq_solver_new(&solver, A);
    if (status == KRYLSQ_OK)
        status = krylsq_solve(solver, b, x);
    if (status == KRYLSQ_OK)
        printf("y = %g + %g t, residual %g\n", x[0], x[1], krylsq_solver_report(solver)->residual_norm);
    else
        fprintf(stderr, "%s\n", krylsq_last_error());

    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    return fabs(x[0] - 0.7) + fabs(x[1] - 2.2) > 1e-12;
}
