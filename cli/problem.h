/* The files of one solve. Functions return an exit status. */
#ifndef KRYLSQ_CLI_PROBLEM_H
#define KRYLSQ_CLI_PROBLEM_H

#include "passes.h"

typedef struct problem {
    source A, equal, inequal, penalty;
    passes passes; /* if its stream is set, that holds A, B and the weights */
    krylsq_solver *solver;
    int64_t m, n, count, parts; /* parts: doubles to a number */
    double *B, *X;              /* X starts as the guesses, or as the true x of a comparison */
    int64_t weighed_out;        /* rows with a missing value, which have got the weight 0 */
    bool has_guess;
    const char **names; /* of the unknowns, if they come from a table's columns; else NULL */
} problem;

static inline int64_t rows_in(const source *s)
{
    return s->A ? krylsq_matrix_info(s->A)->rows : 0;
}

/* A problem that is too large for `memory` bytes is left to its passes, and has no m yet. */
int problem_read(problem *p, const arguments *args, double memory);
void list_rows_left_out(listing *out, const problem *p, const arguments *args);
void problem_free(problem *p);

/* Tells the solver of the unknowns in a list of names, or of numbers from 1. */
int leave_undamped(const problem *p, const char *list, bool has_intercept);
/* n rows of `count` columns, as a file; CSV gets the names of the rows. */
int write_unknowns(const problem *p, const double *values, int64_t count, int64_t parts, const char *title,
                   const char *path);
/* x, with its names and errors where those are known. `errors` may be NULL. */
void list_unknowns(listing *out, const problem *p, const double *errors, bool is_saved);

#endif
