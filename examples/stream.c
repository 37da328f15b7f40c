/* Fits a line to a million points that arrive a thousand at a time. */
#include <math.h>
#include <stdio.h>

#include <krylsq.h>

enum { PIECES = 1000, ROWS = 1000 };

int main(void)
{
    static double a[ROWS][2], b[ROWS];
    double x[2] = {0}, errors[2] = {0};
    krylsq_stream *stream = NULL;
    krylsq_solver *solver = NULL;
    int status = krylsq_stream_new(&stream, 2, 1);
    for (int piece = 0; piece < PIECES && status == KRYLSQ_OK; piece++) {
        krylsq_matrix *A = NULL;
        for (int i = 0; i < ROWS; i++) {
            const double t = piece * ROWS + i;
            a[i][0] = 1, a[i][1] = t;
            b[i] = 3 + 0.002 * t + sin(t * t);
        }
        status = krylsq_matrix_dense(&A, KRYLSQ_ROW_MAJOR, ROWS, 2, a[0], 2) ||
                 krylsq_stream_add(stream, A, b, ROWS, NULL, NULL);
        krylsq_matrix_free(A);
    }
    if (status || krylsq_solver_for_stream(&solver, stream) || krylsq_solve_stream(solver, 0, 1, x) ||
        krylsq_solver_std_errors(solver, errors))
        fprintf(stderr, "%s\n", krylsq_last_error());
    printf("intercept %.4f +- %.4f, slope %.6f\n", x[0], errors[0], x[1]);
    krylsq_solver_free(solver);
    krylsq_stream_free(stream);
    return !(fabs(x[0] - 3) < 4 * errors[0] && fabs(x[1] - 0.002) < 4 * errors[1]);
}
