#include "core/parallel.h"

#include <time.h>

#ifdef _OPENMP
#include <omp.h>
#endif

/* Waking a team costs about as much as streaming this many numbers. */
enum { ENTRIES_PER_PART = 16384 };

int thread_count(void)
{
#ifdef _OPENMP
    return omp_in_parallel() ? 1 : (int)min64(omp_get_max_threads(), MAX_PARTS);
#else
    return 1;
#endif
}

int use_threads(int threads)
{
#ifdef _OPENMP
    const int before = omp_get_max_threads();
    if (threads > 0 && threads != before)
        omp_set_num_threads(threads);
    return before;
#else
    (void)threads;
    return 1;
#endif
}

int parts_for(int64_t entries)
{
    const int64_t parts = entries / ENTRIES_PER_PART;
    return parts < 2 ? 1 : (int)min64(parts, thread_count());
}

void run_parts(int parts, part_fn work, void *job)
{
    if (parts == 1) { /* even a team of one would allocate */
        work(job, 0, 1);
        return;
    }
#ifdef _OPENMP
#pragma omp parallel for schedule(static, 1)
#endif
    for (int part = 0; part < parts; part++)
        work(job, part, parts);
}

bool run_parts_together(int parts, part_fn work, void *job)
{
    bool ran = false;
#ifdef _OPENMP
#pragma omp parallel
    if (omp_get_num_threads() >= parts && omp_get_thread_num() < parts) {
        work(job, omp_get_thread_num(), parts);
        if (omp_get_thread_num() == 0)
            ran = true;
    }
#else
    (void)parts, (void)work, (void)job;
#endif
    return ran;
}

double wall_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
