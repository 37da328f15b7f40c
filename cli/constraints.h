/* The multipliers and the active constraints: a row for each unknown, each equality and each inequality, and
 * a column for each of b. Functions return an exit status. */
#ifndef KRYLSQ_CLI_CONSTRAINTS_H
#define KRYLSQ_CLI_CONSTRAINTS_H

#include "problem.h"

typedef struct constraints {
    double *multipliers, *active; /* NULL unless they are asked for */
} constraints;

/* After the solve for that column. It gets NaN if that has not succeeded. */
int gather_constraints(const problem *p, const arguments *args, int64_t column, constraints *c);
int write_constraints(const problem *p, const arguments *args, const constraints *c);

#endif
