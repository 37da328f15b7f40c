#include "ranks.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct meeting {
    pthread_barrier_t barrier;
    double *values[MOST_RANKS];
    int64_t counts[MOST_RANKS]; /* -1 once a rank has returned */
    void (*work)(rank *own);
} meeting;

/* Rank 0 adds for all, between two barriers. */
static void meet(const rank *own, double *values, int64_t count)
{
    meeting *all = own->all;
    all->values[own->number] = values;
    all->counts[own->number] = count;
    pthread_barrier_wait(&all->barrier);
    for (int k = 1; own->number == 0 && k < own->count; k++) {
        if (all->counts[k] != count) {
            fprintf(stderr, "rank %d sums %ld numbers, and rank 0 %ld\n", k, (long)all->counts[k],
                    (long)count);
            abort();
        }
        for (int64_t i = 0; i < count; i++)
            values[i] += all->values[k][i];
    }
    for (int k = 1; own->number == 0 && k < own->count; k++)
        for (int64_t i = 0; i < count; i++)
            all->values[k][i] = values[i];
    pthread_barrier_wait(&all->barrier);
}

int sum_over_ranks(void *context, double *values, int64_t count)
{
    rank *own = context;
    own->sums++;
    own->numbers += count;
    meet(own, values, count);
    return 0;
}

static void *run_one(void *context)
{
    rank *own = context;
    own->all->work(own);
    meet(own, NULL, -1);
    return NULL;
}

void run_ranks(int count, void (*work)(rank *own), void *job)
{
    meeting all = {.work = work};
    rank each[MOST_RANKS];
    pthread_t threads[MOST_RANKS];
    pthread_barrier_init(&all.barrier, NULL, (unsigned)count);
    for (int k = MOST_RANKS - 1; k >= 0; k--) {
        each[k] = (rank){k, count, job, 0, 0, &all};
        if (k > 0 && k < count && pthread_create(&threads[k], NULL, run_one, &each[k]) != 0)
            abort();
    }
    run_one(&each[0]);
    for (int k = 1; k < count && k < MOST_RANKS; k++)
        pthread_join(threads[k], NULL);
    pthread_barrier_destroy(&all.barrier);
}
