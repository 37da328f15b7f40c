#include "core/parallel.h"

#include <stdatomic.h>

#ifdef _OPENMP
#include <omp.h>
#endif

/* Waking a team costs about as much as streaming this many numbers. */
enum { ENTRIES_PER_PART = 16384 };

/* The option `threads` of the solve on this thread, or 0. The host's own OpenMP settings are never changed
 * for it: OpenBLAS resizes buffers that all threads share whenever it sees another count. */
static _Thread_local int chosen_threads;

int use_threads(int threads)
{
    const int before = chosen_threads;
    chosen_threads = threads;
    return before;
}

#ifdef KRYLSQ_HAS_OPENBLAS
int openblas_get_parallel(void), openblas_get_num_threads(void);
void openblas_set_num_threads(int threads);

bool blas_uses_pthreads(void)
{
    enum { BY_PTHREADS = 1 };
    return openblas_get_parallel() == BY_PTHREADS;
}

bool blas_has_own_threads(void)
{
    return blas_uses_pthreads() && openblas_get_num_threads() > 1;
}

/* That build has one count for the whole process. It is the least that any call under way has asked for, and
 * the last call to end restores the host's. `threads` is 0 at the end of a call. */
static void hold_blas(int threads)
{
    static atomic_flag is_locked = ATOMIC_FLAG_INIT;
    static int holders, of_host;
    if (!blas_uses_pthreads())
        return;
    while (atomic_flag_test_and_set(&is_locked))
        yield_core();
    const int now = openblas_get_num_threads();
    of_host = holders == 0 ? now : of_host;
    holders += threads > 0 ? 1 : -1;
    const int wanted = holders == 0 ? of_host : threads > 0 && threads < now ? threads : now;
    if (wanted != now)
        openblas_set_num_threads(wanted);
    atomic_flag_clear(&is_locked);
}
#else
bool blas_uses_pthreads(void)
{
    return false;
}

bool blas_has_own_threads(void)
{
    return false;
}

static void hold_blas(int threads)
{
    (void)threads;
}
#endif

thread_setting begin_threads(int threads)
{
    if (threads > 0)
        hold_blas(threads);
    return (thread_setting){use_threads(threads), threads > 0};
}

void end_threads(thread_setting setting)
{
    use_threads(setting.before);
    if (setting.holds_blas)
        hold_blas(0);
}

#ifdef _OPENMP
/* A thread that starts or joins later than this was waiting for a core. */
static const double STALL_SECONDS = 5e-4;

/* After a stall the parts run one after another, for a pause that grows while the stalls go on. */
static _Thread_local struct {
    double until, factor;
} pause_of_team;

/* libgomp's threads do not survive fork, and a child would wait for them for ever. */
static bool has_team(void)
{
    return thread_count() > 1 && !has_lost_threads();
}

/* Our parts give the same bits on one thread. Those of BLAS need not, so they never pause. */
static bool may_wake_team(void)
{
    return has_team() && wall_seconds() >= pause_of_team.until;
}

static void note_delay(double delay, double now)
{
    enum { GROWTH = 8, MOST_FACTOR = 128, CALM = 5 };
    if (delay < STALL_SECONDS)
        return;
    const bool persists = now - pause_of_team.until < CALM * delay;
    pause_of_team.factor = persists ? fmin(MOST_FACTOR, GROWTH * pause_of_team.factor) : 0.5;
    pause_of_team.until = now + fmin(1, pause_of_team.factor * delay);
}

int thread_count(void)
{
    return omp_in_parallel()
               ? 1
               : (int)min64(chosen_threads > 0 ? chosen_threads : omp_get_max_threads(), MAX_PARTS);
}

int enter_blas(bool is_large)
{
    const int host = omp_get_max_threads();
    if (host == 1 || omp_in_parallel() ||
        (is_large && (chosen_threads == 0 || chosen_threads >= host) && has_team()))
        return 0;
    omp_set_num_threads(1);
    return host;
}

int set_host_threads(int threads)
{
    const int host = omp_get_max_threads();
    if (threads > 0)
        omp_set_num_threads(threads);
    return host;
}

void leave_blas(int entered)
{
    if (entered > 0)
        omp_set_num_threads(entered);
}

/* With `together`, runs no part unless each has a thread. */
static bool run_team(int parts, part_fn work, void *job, bool together)
{
    double began[MAX_PARTS], ended[MAX_PARTS], last_start = 0, last_end = 0;
    const double start = wall_seconds();
    int members = 0;
#pragma omp parallel num_threads(thread_count())
    {
        const int own = omp_get_thread_num(), size = omp_get_num_threads();
        began[own] = wall_seconds();
        for (int part = own; part < parts && (!together || size >= parts); part += size)
            work(job, part, parts);
        ended[own] = wall_seconds();
        if (own == 0)
            members = size;
    }
    for (int k = 0; k < members; k++) {
        last_start = fmax(last_start, began[k]);
        last_end = fmax(last_end, ended[k]);
    }
    const double now = wall_seconds();
    note_delay(last_start - start + now - last_end, now);
    return !together || members >= parts;
}
#else
static bool may_wake_team(void)
{
    return false;
}

int thread_count(void)
{
    return 1;
}

int enter_blas(bool is_large)
{
    (void)is_large;
    return 0;
}

int set_host_threads(int threads)
{
    (void)threads;
    return 1;
}

void leave_blas(int entered)
{
    (void)entered;
}

static bool run_team(int parts, part_fn work, void *job, bool together)
{
    (void)parts, (void)work, (void)job, (void)together;
    return false;
}
#endif

int parts_for(int64_t entries)
{
    const int64_t parts = entries / ENTRIES_PER_PART;
    return parts < 2 ? 1 : (int)min64(parts, thread_count());
}

void run_parts(int parts, part_fn work, void *job)
{
    if (parts == 1) { /* even a team of one would allocate */
        work(job, 0, 1);
    } else if (may_wake_team()) {
        run_team(parts, work, job, false);
    } else {
        const int threads = use_threads(1); /* as inside a team */
        for (int part = 0; part < parts; part++)
            work(job, part, parts);
        use_threads(threads);
    }
}

bool run_parts_together(int parts, part_fn work, void *job)
{
    return may_wake_team() && run_team(parts, work, job, true);
}
