#include "sparse/compact.h"

#include <stdlib.h>

static int64_t offset_at(const stored_rows *A, int64_t i, int64_t k)
{
    return A->M.index[k - A->base] - A->base - i;
}

/* The distinct offsets, ascending; -1 if there are too many. */
static int64_t find_offsets(const stored_rows *A, int64_t offsets[MAX_DIAGONALS])
{
    int64_t count = 0;
    for (int64_t i = 0; i < A->M.rows; i++)
        for (int64_t k = A->M.start[i], d = 0; k < A->M.start[i + 1]; k++) {
            const int64_t offset = offset_at(A, i, k);
            while (d < count && offsets[d] < offset)
                d++;
            if (d < count && offsets[d] == offset)
                continue;
            if (count == MAX_DIAGONALS)
                return -1;
            memmove(offsets + d + 1, offsets + d, (size_t)(count++ - d) * sizeof *offsets);
            offsets[d] = offset;
        }
    return count;
}

typedef struct fill_job {
    const stored_rows *A;
    const diagonals *out;
    int64_t count, ascending[MAX_DIAGONALS];
    int64_t column[MAX_DIAGONALS]; /* where each ascending offset, or its mirror, is stored */
    bool compares;                 /* the lower diagonals with the upper, instead of storing */
    bool differs[MAX_PARTS];
} fill_job;

static void fill_part(void *context, int part, int parts)
{
    fill_job *job = context;
    const stored_rows *A = job->A;
    const block values = job->out->values;
    const range mine = share_of(A->M.rows, part, parts);
    bool differs = false;
    for (int64_t i = mine.begin; i < mine.end && !differs; i++)
        for (int64_t d = 0, k = A->M.start[i]; d < job->count; d++) {
            const int64_t offset = job->ascending[d];
            const scalar value =
                k < A->M.start[i + 1] && offset_at(A, i, k) == offset ? A->M.value[k++ - A->base] : 0;
            if (!job->compares && (offset >= 0 || !job->out->hermitian))
                *entry(values, i, job->column[d]) = value;
            else if (job->compares && offset < 0 && i + offset >= 0)
                differs |= value != conjugate(*entry(values, i + offset, job->column[d]));
        }
    job->differs[part] = differs;
}

static int by_size(const void *a, const void *b)
{
    const int64_t x = *(const int64_t *)a, y = *(const int64_t *)b;
    return llabs(x) != llabs(y) ? (llabs(x) > llabs(y) ? 1 : -1) : (x > y) - (x < y);
}

/* Fills *out; clears out->hermitian if the matrix turns out not to be. */
static int fill_diagonals(arena *pool, fill_job *job, diagonals *out)
{
    int64_t kept = 0;
    for (int64_t d = 0; d < job->count; d++)
        if (job->ascending[d] >= 0 || !out->hermitian)
            out->offset[kept++] = job->ascending[d];
    qsort(out->offset, (size_t)kept, sizeof *out->offset, by_size);
    for (int64_t d = 0; d < job->count; d++)
        for (int64_t c = 0; c < kept; c++)
            if (out->offset[c] == (out->hermitian ? llabs(job->ascending[d]) : job->ascending[d]))
                job->column[d] = c;
    out->reach = llabs(out->offset[kept - 1]);
    out->values = take_block(pool, job->A->M.rows, kept);
    TRY(arena_status(pool));
    const int parts = parts_for(job->A->M.rows * job->count);
    job->compares = false;
    run_parts(parts, fill_part, job);
    job->compares = true;
    if (out->hermitian)
        run_parts(parts, fill_part, job);
    for (int part = 0; part < parts; part++)
        out->hermitian &= !job->differs[part];
    return KRYLSQ_OK;
}

int store_by_diagonals(arena *pool, const stored_rows *A, bool try_hermitian, diagonals *out)
{
    fill_job job = {.A = A, .out = out};
    const int64_t entries = A->M.start[A->M.rows] - A->base;
    *out = (diagonals){.hermitian = try_hermitian};
    job.count = find_offsets(A, job.ascending);
    /* Padding may cost what the indices did. */
    if (job.count <= 0 || scalar_bytes(job.count, A->M.rows) > csr_bytes((double)entries))
        return KRYLSQ_OK;
    for (int64_t d = 0; d < job.count; d++)
        out->hermitian &= job.ascending[d] == -job.ascending[job.count - 1 - d];
    arena_slot *mark = pool->mark;
    const bool tried = out->hermitian;
    TRY(fill_diagonals(pool, &job, out));
    if (tried == out->hermitian)
        return KRYLSQ_OK;
    arena_release(pool, mark);
    return fill_diagonals(pool, &job, out);
}

int store_short_offsets(arena *pool, stored_rows *A)
{
    for (int64_t i = 0; i < A->M.rows; i++)
        if (A->M.start[i] < A->M.start[i + 1] && (offset_at(A, i, A->M.start[i]) < INT16_MIN ||
                                                  offset_at(A, i, A->M.start[i + 1] - 1) > INT16_MAX))
            return KRYLSQ_OK;
    int16_t *offset = TAKE(pool, int16_t, A->M.start[A->M.rows] - A->base);
    if (!offset)
        return OUT_OF_MEMORY();
    for (int64_t i = 0; i < A->M.rows; i++)
        for (int64_t k = A->M.start[i]; k < A->M.start[i + 1]; k++)
            offset[k - A->base] = (int16_t)offset_at(A, i, k);
    A->offset = offset;
    return KRYLSQ_OK;
}
