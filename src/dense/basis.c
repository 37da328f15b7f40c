#include "dense/basis.h"

#include "core/parallel.h"
#include "dense/kernels.h"

/* A third pass is skipped while the new vector is this close to orthogonal without it. */
static const double ORTHOGONAL_ENOUGH = 0x1p-40;

enum { FIRST_CHUNK = 32, PANEL_BYTES = 256 << 10 };

bool basis_reserve(basis *V, int64_t count)
{
    while (count > V->capacity) {
        if (count > V->limit || V->chunks == MAX_CHUNKS)
            return false;
        const int64_t more = min64(max64(FIRST_CHUNK, V->capacity), V->limit - V->capacity);
        /* Whole cache lines, and an odd number of them, so that columns are aligned and spread over sets. */
        block chunk = take_block(V->pool, ((V->space->length + 7) / 8 | 1) * 8, more);
        const block partial = take_block(V->pool, V->capacity + more + 8, thread_count() + 1);
        if (team_agree(V->space->team, arena_status(V->pool)) != KRYLSQ_OK)
            return false;
        chunk.rows = V->space->length;
        V->chunk[V->chunks++] = chunk;
        V->partial = partial;
        V->capacity += more;
    }
    return true;
}

scalar *basis_vector(const basis *V, int64_t j)
{
    const block *chunk = V->chunk;
    for (; j >= chunk->columns; chunk++)
        j -= chunk->columns;
    return column_of(*chunk, j);
}

/* One pass over the basis: w += alpha V h if h is given, then Vᴴw and ‖w‖² if `measures`. */
typedef struct pass {
    const basis *V;
    int64_t k;
    double alpha;
    const scalar *h;
    scalar *w;
    bool measures;
} pass;

static void pass_over_panel(const pass *job, int64_t i, int64_t rows, scalar *sums)
{
    const dense_kernel_table *kernels = dense_kernels();
    const block *chunk = job->V->chunk;
    for (int64_t j = 0; job->h && j < job->k; j += chunk++->columns)
        kernels->combine(sub_block(*chunk, i, 0, rows, min64(chunk->columns, job->k - j)), job->alpha,
                         job->h + j, job->w + i);
    if (!job->measures)
        return;
    chunk = job->V->chunk;
    for (int64_t j = 0; j < job->k; j += chunk++->columns)
        kernels->dots(sub_block(*chunk, i, 0, rows, min64(chunk->columns, job->k - j)), 1, job->w + i,
                      sums + j);
    sums[job->k] += kernels->dot(rows, job->w + i, job->w + i);
}

static void pass_part(void *context, int part, int parts)
{
    const pass *job = context;
    const range mine = share_of(job->V->space->length, part, parts);
    /* A panel that is read twice must stay in the cache; otherwise only w must. */
    const int64_t fitting =
        PANEL_BYTES / (int64_t)sizeof(scalar) / (job->h && job->measures ? job->k + 1 : 4);
    const int64_t height = max64(512, fitting / 8 * 8);
    scalar *sums = column_of(job->V->partial, part);
    if (job->measures)
        zero_scalars(job->k + 1, sums);
    for (int64_t i = mine.begin; i < mine.end; i += height)
        pass_over_panel(job, i, min64(height, mine.end - i), sums);
}

/* Returns the k + 1 sums, which the next pass that measures overwrites. */
static scalar *run_pass(pass job)
{
    const basis *V = job.V;
    const int parts = (int)min64(parts_for(V->space->length * (job.k + 1)), V->partial.columns - 1);
    scalar *sums = column_of(V->partial, V->partial.columns - 1);
    run_parts(parts, pass_part, &job);
    if (!job.measures)
        return NULL;
    copy_scalars(job.k + 1, V->partial.at, sums);
    for (int part = 1; part < parts; part++)
        for (int64_t j = 0; j <= job.k; j++)
            sums[j] += *entry(V->partial, j, part);
    sum_scalars(V->space, sums, job.k + 1);
    return sums;
}

void basis_combine(const basis *V, int64_t k, double alpha, const scalar *h, scalar *w)
{
    if (k > 0)
        run_pass((pass){.V = V, .k = k, .alpha = alpha, .h = h, .w = w});
}

void basis_dots(const basis *V, int64_t k, const scalar *w, scalar *h)
{
    if (k > 0)
        copy_scalars(k, run_pass((pass){.V = V, .k = k, .w = (scalar *)w, .measures = true}), h);
}

/* Classical Gram-Schmidt twice. The second set of inner products comes with the first update, from the
 * cache, and shows whether the second update is needed at all. */
double basis_orthogonalize(const basis *V, int64_t k, scalar *w, scalar *h)
{
    if (k == 0)
        return norm(V->space, w);
    basis_dots(V, k, w, h);
    const scalar *again = run_pass((pass){.V = V, .k = k, .alpha = -1, .h = h, .w = w, .measures = true});
    const double whole = real_part(again[k]);
    double inside = 0;
    for (int64_t j = 0; j < k; j++)
        inside += squared(again[j]);
    if (inside <= square(ORTHOGONAL_ENOUGH) * whole)
        return sqrt(whole);
    basis_combine(V, k, -1, again, w);
    for (int64_t j = 0; j < k; j++)
        h[j] += again[j];
    return inside > 0.75 * whole ? 0 : sqrt(whole - inside);
}
