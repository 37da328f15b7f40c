/* Switching from LAPACK is one line: the singular values go, and a is no longer overwritten. */
#include <math.h>
#include <stdio.h>

#include <krylsq.h>

int main(void)
{
    const double a[] = {1, 2, 3, 2, 4, 6}; /* the second column is twice the first */
    double b[] = {5, 10, 15};
    int32_t rank = 0;

    /* info = LAPACKE_dgelsd(LAPACK_COL_MAJOR, 3, 2, 1, a, 3, b, 3, s, -1, &rank); */
    const int info = krylsq_dlstsq(KRYLSQ_COLUMN_MAJOR, 3, 2, 1, a, 3, b, 3, -1, &rank);

    printf("info %d, rank %d, x = (%g, %g)\n", info, rank, b[0], b[1]);
    return info != 0 || rank != 1 || fabs(b[0] - 1) + fabs(b[1] - 2) > 1e-12;
}
