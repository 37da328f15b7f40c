/* A least-squares problem whose rows are spread over MPI ranks; each rank's block is a CSR matrix.
 * x is spread too: a product gathers it, and the adjoint product sums and scatters. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>

#include <krylsq.h>

enum { M = 600, N = 120, PER_ROW = 3, MOST_RANKS = 64 };

typedef struct slices {
    krylsq_matrix *block; /* this rank's rows, with all N columns */
    int rank, count[MOST_RANKS], offset[MOST_RANKS];
    double whole[N];
} slices;

static int multiply(void *context, const double *x, double *y)
{
    slices *s = context;
    MPI_Allgatherv(x, s->count[s->rank], MPI_DOUBLE, s->whole, s->count, s->offset, MPI_DOUBLE,
                   MPI_COMM_WORLD);
    return krylsq_matrix_apply(s->block, KRYLSQ_PLAIN, s->whole, y);
}

/* It communicates even after a local failure, or the other ranks would wait for ever. */
static int multiply_adjoint(void *context, const double *y, double *x)
{
    slices *s = context;
    const int status = krylsq_matrix_apply(s->block, KRYLSQ_ADJOINT, y, s->whole);
    MPI_Reduce_scatter(s->whole, x, s->count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return status;
}

static int sum(void *context, double *values, int64_t count)
{
    (void)context;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

int main(int argc, char **argv)
{
    static slices s;
    static int32_t row_start[M + 1], column[M * PER_ROW];
    static double value[M * PER_ROW], b[M], x[N];
    int ranks = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &s.rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    if (ranks > MOST_RANKS)
        MPI_Abort(MPI_COMM_WORLD, 2);
    for (int r = 0; r < ranks; r++) {
        s.offset[r] = N * r / ranks;
        s.count[r] = N * (r + 1) / ranks - s.offset[r];
    }
    const int first = M * s.rank / ranks, rows = M * (s.rank + 1) / ranks - first;
    for (int k = 0; k < rows * PER_ROW; k++) { /* b = A ones */
        const int i = first + k / PER_ROW;
        column[k] = (i + k % PER_ROW * (1 + i / N)) % N;
        b[k / PER_ROW] += value[k] = sin(1.0 + i * (1 + k % PER_ROW));
        row_start[k / PER_ROW + 1] = k + 1;
    }

    krylsq_matrix *A = NULL;
    krylsq_solver *solver = NULL;
    krylsq_matrix_csr(&s.block, rows, N, row_start, column, value, 0);
    krylsq_matrix_callback(&A, rows, s.count[s.rank], multiply, multiply_adjoint, &s);
    krylsq_matrix_distribute(A, s.rank, ranks, sum, NULL);
    krylsq_solver_new(&solver, A);
    krylsq_set_string(solver, "method", "ba-gmres");
    krylsq_set_real(solver, "tol", 1e-12);
    const int status = krylsq_solve(solver, b, x);
    if (s.rank == 0)
        printf("%s on %d ranks; x(1) = %g\n", krylsq_status_name(status), ranks, x[0]);

    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    krylsq_matrix_free(s.block);
    MPI_Finalize();
    return status != KRYLSQ_OK || fabs(x[0] - 1) > 1e-8;
}
