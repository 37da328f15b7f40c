/* --drop-missing, where a problem lies in several files. */
#ifndef KRYLSQ_CLI_MISSING_H
#define KRYLSQ_CLI_MISSING_H

#include "source.h"

/* The sides of the rows of a matrix. Each entry has `parts` doubles, and b is packed by columns. */
typedef struct row_sides {
    const double *b; /* may be NULL */
    int64_t count, parts;
    double *weights; /* or sigma; one double for each row */
    bool is_sigma;
} row_sides;

/* Makes each row absent that has a NaN in A or in its sides, and adds their count to *dropped. Returns an
 * exit status. */
int weigh_out_missing(const krylsq_matrix *A, row_sides sides, int64_t *dropped);

#endif
