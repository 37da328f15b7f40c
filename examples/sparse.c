/* Heights from four measured differences. Any constant may be added to them, so A has lost rank; BA-GMRES
 * gives the shortest solution, whose heights sum to 0. */
#include <math.h>
#include <stdio.h>

#include <krylsq.h>

int main(void)
{
    const int32_t row_start[] = {0, 2, 4, 6, 8}, column[] = {0, 1, 1, 2, 0, 2, 2, 3};
    const double value[] = {-1, 1, -1, 1, -1, 1, -1, 1}, b[] = {1, 2, 3.3, 1};
    double x[4] = {0};
    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;

    /* A failed call leaves NULL, which makes the later ones fail too. */
    krylsq_matrix_csr(&A, 4, 4, row_start, column, value, 0);
    krylsq_solver_new(&solver, A);
    krylsq_set_string(solver, "method", "ba-gmres");
    krylsq_set_real(solver, "tol", 1e-12);
    if (krylsq_solve(solver, b, x) == KRYLSQ_OK)
        printf("heights %g %g %g %g\n", x[0], x[1], x[2], x[3]);
    else
        fprintf(stderr, "%s\n", krylsq_last_error());

    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    return fabs(x[0] + x[1] + x[2] + x[3]) + fabs(x[1] - x[0] - 1.1) > 1e-10;
}
