/* What the benchmarks share. Any failure of set-up ends the program. */
#ifndef KRYLSQ_BENCH_HARNESS_H
#define KRYLSQ_BENCH_HARNESS_H

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "krylsq.h"

/* The conditions of Hayami and Ito's RANDL1 to RANDL7. */
extern const double RANDL_CONDITIONS[7];

/* A problem with its entries in plain arrays, which every contender starts from. */
typedef struct problem {
    int64_t m, n;
    int32_t *start, *index; /* NULL if dense and column-major */
    double *value, *b, *x;  /* x: the true solution, if known */
} problem;

void must(int status);
void *allocate(int64_t count, size_t size);
double now(void);
double median(double *values, int count);
/* The median time of `runs` calls. */
double time_of(void (*work)(void *context), void *context, int runs);
double normal_random(uint64_t *state);
double norm_of(int64_t n, const double *x);
double relative_error(int64_t n, const double *x, const double *reference);
/* Kilobytes: VmRSS, or VmHWM since the last reset_peak_memory. */
double memory_status(const char *key);
void reset_peak_memory(void);

problem problem_of(const krylsq_matrix *A);
__attribute__((format(printf, 2, 3))) problem generated(const char *name, const char *options, ...);
/* Rows `first` onwards of one endless matrix with `per_row` normal entries in random columns of each. */
problem random_rows(int64_t m, int64_t n, int per_row, int64_t first);
problem transposed(const problem *p);
void random_b(problem *p, uint64_t seed);
void ones_b(problem *p);
void problem_free(problem *p);
krylsq_matrix *matrix_of(const problem *p);

/* From the arrays to x, set-up included. Options are "name=value ...". Negative statuses end the program. */
krylsq_report solve_once(const problem *p, const char *options, double *x);
/* The same, with the median time in seconds_solve. */
__attribute__((format(printf, 4, 5))) krylsq_report solve_timed(const problem *p, double *x, int runs,
                                                                const char *options, ...);

/* Runs a program, in `folder` if that is not NULL, and keeps the end of its output. Returns the seconds, or
 * NaN if it could not start; *kilobytes is its peak memory. */
double run_program(const char *const *words, const char *folder, char *output, size_t room,
                   double *kilobytes);

double number_after(const char *text, const char *label);

/* Whether the command line names this part, or none. */
bool wants(int argc, char **argv, const char *part);

#endif
