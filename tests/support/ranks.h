/* Ranks as threads of one process, with a sum callback among them. */
#ifndef KRYLSQ_TESTS_RANKS_H
#define KRYLSQ_TESTS_RANKS_H

#include <stdint.h>

enum { MOST_RANKS = 4 };

typedef struct rank {
    int number, count;
    void *job;
    long sums, numbers; /* that it has sent */
    struct meeting *all;
} rank;

/* A krylsq_sum_fn, whose context is the rank. It ends the program if the ranks' counts differ. */
int sum_over_ranks(void *context, double *values, int64_t count);
/* Rank 0 runs on the calling thread. */
void run_ranks(int count, void (*work)(rank *own), void *job);

#endif
