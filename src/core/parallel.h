/* Threads. Work is cut into parts by the thread count alone, and partial sums are added in the order of the
 * parts, so the same thread count gives the same bits. */
#ifndef KRYLSQ_CORE_PARALLEL_H
#define KRYLSQ_CORE_PARALLEL_H

#include "core/system.h"

enum { MAX_PARTS = 64 };

typedef struct range {
    int64_t begin, end;
} range;

typedef void (*part_fn)(void *job, int part, int parts);

int thread_count(void) INTERNAL(thread_count);
/* Sets the size of our teams on the calling thread; 0 is the host's. Returns the setting before. */
int use_threads(int threads) INTERNAL(use_threads);

typedef struct thread_setting {
    int before;
    bool holds_blas;
} thread_setting;

/* The same for a public call with the option `threads`, which also limits a BLAS with threads of its own. */
thread_setting begin_threads(int threads) INTERNAL(begin_threads);
void end_threads(thread_setting setting) INTERNAL(end_threads);
/* True for OpenBLAS's pthreads build. */
bool blas_uses_pthreads(void) INTERNAL(blas_uses_pthreads);
/* Whether that build has workers now. They and OpenMP's would spin against each other. */
bool blas_has_own_threads(void) INTERNAL(blas_has_own_threads);
/* Around each call of BLAS or LAPACK, which then sees the host's own thread count, or 1. */
int enter_blas(bool is_large) INTERNAL(enter_blas);
void leave_blas(int entered) INTERNAL(leave_blas);
/* Sets OpenMP's own count on this thread, unless `threads` is 0, and returns the one before. Only a
 * comparison does, since LAPACK must get as many threads as we do. */
int set_host_threads(int threads) INTERNAL(set_host_threads);
/* How many parts pay for themselves on a loop that touches `entries` numbers. */
int parts_for(int64_t entries) INTERNAL(parts_for);
void run_parts(int parts, part_fn work, void *job) INTERNAL(run_parts);
/* For parts that wait on each other: runs them all at once, or none and returns false. */
bool run_parts_together(int parts, part_fn work, void *job) INTERNAL(run_parts_together);

/* A part's share of [0, n), cut at cache lines. */
static inline range share_of(int64_t n, int part, int parts)
{
    const int64_t length = ((n + parts - 1) / parts + 7) / 8 * 8;
    return (range){min64(n, length * part), min64(n, length * (part + 1))};
}

#endif
