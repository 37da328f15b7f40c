/* A polynomial fit of condition 1e8, whose rows are spread over MPI ranks. Every rank gets the same x. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>

#include <krylsq.h>

enum { ROWS = 5000, N = 12 }; /* on each rank */

static int sum(void *context, double *values, int64_t count)
{
    (void)context;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

int main(int argc, char **argv)
{
    static double a[ROWS][N], b[ROWS], x[N];
    int rank = 0, ranks = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    for (int i = 0; i < ROWS; i++)
        for (int j = 0; j < N; j++) /* b = A ones */
            b[i] += a[i][j] = pow((rank + (i + 0.5) / ROWS) / ranks, j);

    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    /* With this flag a NaN is left to the solve, where all ranks hear of it. */
    if (krylsq_matrix_dense(&A, KRYLSQ_ROW_MAJOR + KRYLSQ_MISSING_ROWS, ROWS, N, a[0], N) ||
        krylsq_matrix_distribute(A, rank, ranks, sum, NULL) || krylsq_solver_new(&solver, A))
        MPI_Abort(MPI_COMM_WORLD, 2);
    const int status = krylsq_solve(solver, b, x);
    if (rank == 0)
        printf("%s; x(%d) = %.8f\n", krylsq_solver_report(solver)->route, N, x[N - 1]);

    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    MPI_Finalize();
    return status != KRYLSQ_OK || fabs(x[N - 1] - 1) > 1e-8;
}
