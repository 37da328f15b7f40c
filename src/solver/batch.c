/* Many independent problems of one shape, on threads. */
#include "small/batch.h"

#include <stdio.h>

#include "core/parallel.h"
#include "core/workspace.h"
#include "solver/lstsq.h"

/* The first problem of a part that did not succeed. */
typedef struct failure {
    int64_t problem;
    int status;
    char reason[MESSAGE_LENGTH / 2];
} failure;

typedef struct batch_job {
    const precision *kind;
    const lstsq_arguments *first;
    lstsq_batch batch;
    failure *failures;
} batch_job;

static lstsq_arguments problem_at(const batch_job *job, int64_t k)
{
    lstsq_arguments call = *job->first;
    call.a = call.a ? (const char *)call.a + (size_t)(k * job->batch.stride_a) * job->kind->bytes : NULL;
    call.b = call.b ? (char *)call.b + (size_t)(k * job->batch.stride_b) * job->kind->bytes : NULL;
    return call;
}

static void solve_part(void *context, int part, int parts)
{
    batch_job *job = context;
    const lstsq_batch all = job->batch;
    const range mine = all.count >= 8 * (int64_t)parts
                           ? share_of(all.count, part, parts)
                           : (range){all.count * part / parts, all.count * (part + 1) / parts};
    const int64_t m = job->first->m, n = job->first->n, width = BEST_ISA(batch_kernels)->width;
    const bool suits_lanes =
        job->first->nrhs == 1 && n > 0 && n <= min64(m, LANE_ORDER) && m * (n + 1) <= LANE_ENTRIES;
    unsigned solved = 0;
    job->failures[part].status = KRYLSQ_OK;
    for (int64_t k = mine.begin; k < mine.end; k++, solved >>= 1) {
        const lstsq_arguments call = problem_at(job, k);
        int64_t rank = n;
        if (suits_lanes && ((k - mine.begin) & (width - 1)) == 0 && k + width <= mine.end)
            solved = job->kind->solve_lanes(&call, all.stride_a, all.stride_b);
        const int status = solved & 1 ? KRYLSQ_OK : job->kind->solve(&call, &rank);
        if (all.ranks)
            all.ranks[k] = (int32_t)rank;
        if (all.statuses)
            all.statuses[k] = status;
        if (status == KRYLSQ_OK || job->failures[part].status != KRYLSQ_OK)
            continue;
        job->failures[part].problem = k;
        job->failures[part].status = status;
        snprintf(job->failures[part].reason, sizeof job->failures[part].reason, "%s", krylsq_last_error());
    }
}

int solve_batch(const precision *kind, const lstsq_arguments *first, lstsq_batch batch)
{
    LOCAL_ARRAY(failure, failures, MAX_PARTS);
    batch_job job = {kind, first, batch, failures};
    if (batch.count == 0)
        return KRYLSQ_OK;
    TRY(check_arguments(first));
    const int64_t longer = max64(first->m, first->n), nrhs = first->nrhs,
                  extent = nrhs == 0 || longer == 0            ? 0
                           : first->layout == KRYLSQ_ROW_MAJOR ? (longer - 1) * first->ldb + nrhs
                                                               : (nrhs - 1) * first->ldb + longer;
    if (batch.count < 0 || batch.stride_a < 0 || (batch.count > 1 && batch.stride_b < extent))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "count is %" PRId64 ", stride_a %" PRId64 " and stride_b %" PRId64
                    "; none may be negative, and stride_b must be at least %" PRId64,
                    batch.count, batch.stride_a, batch.stride_b, extent);
    /* Even a tiny problem costs as much as streaming a hundred numbers. */
    const double work = (double)batch.count * (100 + (double)first->m * (double)first->n);
    const int parts = (int)min64(batch.count, parts_for((int64_t)fmin(work, 1e15)));
    run_parts(parts, solve_part, &job);
    for (int part = 0; part < parts; part++)
        if (failures[part].status != KRYLSQ_OK)
            return FAIL(failures[part].status, "problem %" PRId64 " (counting from 1): %s",
                        failures[part].problem + 1, failures[part].reason);
    return KRYLSQ_OK;
}
