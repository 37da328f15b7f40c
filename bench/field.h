/* Method auto against SuiteSparse on problems from the field. Names after the part select problems. */
#ifndef KRYLSQ_BENCH_FIELD_H
#define KRYLSQ_BENCH_FIELD_H

#include "harness.h"

/* SuiteSparseQR with the best of its orderings, and of one and two threads. *setting gets that choice, or
 * gives it if it is not negative. */
double time_spqr(const problem *p, double *x, int *setting);

void run_least_squares_field(bool of_files, int count, char **names);
void run_square_field(int count, char **names);
/* Singular and penalised grids, against our own plain solves. */
void run_grids(void);

#endif
