/* Solves with a multifrontal LU factor. The adjoint solve is the same two sweeps with the roles of rows and
 * columns, and of L and Uᴴ, exchanged. */
#include "dense/dense.h"
#include "sparse/lu.h"

/* Fronts with fewer pivots are not worth the calls. */
enum { NARROW = 4 };

typedef struct solve_job {
    const sparse_inverse *F;
    bool adjoint;
    block B, X;
    scalar *b, *x; /* by steps */
} solve_job;

static block below_of(const lu_front *front, bool of_upper)
{
    const int64_t p = front->lower.columns;
    return of_upper ? front->upper : some_rows(front->lower, p, front->lower.rows - p);
}

static void forward_front(const lu_front *front, bool adjoint, scalar *b, scalar *work)
{
    const int64_t p = front->lower.columns;
    const int32_t *step = adjoint ? front->column : front->row;
    const block below = below_of(front, adjoint);
    for (int64_t i = 0; i < p; i++)
        work[i] = b[step[i]];
    solve_triangle(some_rows(front->lower, 0, p), adjoint ? UPPER : UNIT_LOWER, adjoint, work);
    for (int64_t j = 0; j < p; j++) {
        b[step[j]] = work[j];
        for (int64_t i = 0; p < NARROW && i < below.rows; i++)
            b[step[p + i]] -= *entry(below, i, j) * work[j];
    }
    if (p < NARROW)
        return;
    zero_scalars(below.rows, work + p);
    add_product_with(below, false, 1, work, work + p);
    for (int64_t i = p; i < p + below.rows; i++)
        b[step[i]] -= work[i];
}

static void backward_front(const lu_front *front, bool adjoint, const scalar *b, scalar *x, scalar *work)
{
    const int64_t p = front->lower.columns;
    const int32_t *given = adjoint ? front->column : front->row, *step = adjoint ? front->row : front->column;
    const block below = below_of(front, !adjoint);
    for (int64_t j = 0; j < p; j++) {
        scalar sum = b[given[j]];
        for (int64_t i = 0; p < NARROW && i < below.rows; i++)
            sum -= conjugate(*entry(below, i, j)) * x[step[p + i]];
        work[j] = sum;
    }
    for (int64_t i = p; p >= NARROW && i < p + below.rows; i++)
        work[i] = x[step[i]];
    if (p >= NARROW)
        add_product_with(below, true, -1, work + p, work);
    solve_triangle(some_rows(front->lower, 0, p), adjoint ? UNIT_LOWER : UPPER, adjoint, work);
    for (int64_t j = 0; j < p; j++)
        x[step[j]] = work[j];
}

static void sweep_part(const solve_job *job, bool forward, int part, int thread, scalar *b)
{
    const supernodal *L = job->F->L;
    scalar *work = entry(job->F->vectors, 2 * L->n, thread);
    const int64_t begin = L->part_start[part], end = L->part_start[part + 1];
    for (int64_t k = begin; k < end; k++)
        if (forward)
            forward_front(&job->F->fronts[L->sequence[k]], job->adjoint, b, work);
        else
            backward_front(&job->F->fronts[L->sequence[begin + end - 1 - k]], job->adjoint, b, job->x, work);
}

/* Each thread has the entries of b that its subtrees own, and zeros elsewhere; so their vectors add up. */
static void forward_subtrees(void *context, int part, int parts)
{
    const solve_job *job = context;
    (void)parts;
    sweep_part(job, true, part, part, column_of(job->F->vectors, part));
}

static void backward_subtrees(void *context, int part, int parts)
{
    const solve_job *job = context;
    (void)parts;
    sweep_part(job, false, part, part, job->b);
}

static void sweep_together(solve_job *job)
{
    const supernodal *L = job->F->L;
    for (int part = 1; part < L->parts; part++) {
        scalar *own = column_of(job->F->vectors, part);
        zero_scalars(L->n, own);
        for (int64_t k = L->part_start[part]; k < L->part_start[part + 1]; k++)
            for (int32_t step = L->first[L->sequence[k]]; step < L->first[L->sequence[k] + 1]; step++) {
                own[step] = job->b[step];
                job->b[step] = 0;
            }
    }
    run_parts(L->parts, forward_subtrees, job);
    for (int part = 1; part < L->parts; part++)
        for (int64_t step = 0; step < L->n; step++)
            job->b[step] += *entry(job->F->vectors, step, part);
    sweep_part(job, true, L->parts, 0, job->b);
    sweep_part(job, false, L->parts, 0, job->b);
    run_parts(L->parts, backward_subtrees, job);
}

static void solve_columns(void *context, int part, int parts)
{
    solve_job job = *(solve_job *)context;
    const supernodal *L = job.F->L;
    const diagonal_scaling u = job.F->base.scaling;
    job.b = column_of(job.F->vectors, part);
    job.x = job.b + L->n;
    for (int64_t c = part; c < job.B.columns; c += parts) {
        for (int32_t j = 0; j < L->n; j++) {
            const int32_t i = L->matched && !job.adjoint ? L->matched[j] : j;
            job.b[L->place[j]] = scale_at(job.adjoint ? u.column : u.row, i) * *entry(job.B, i, c);
        }
        for (int k = 0; parts > 1 && k <= L->parts; k++)
            sweep_part(&job, true, k, part, job.b);
        for (int k = L->parts; parts > 1 && k >= 0; k--)
            sweep_part(&job, false, k, part, job.b);
        if (parts == 1)
            sweep_together(&job);
        for (int32_t j = 0; j < L->n; j++) {
            const int32_t i = L->matched && job.adjoint ? L->matched[j] : j;
            *entry(job.X, i, c) = scale_at(job.adjoint ? u.row : u.column, i) * job.x[L->place[j]];
        }
    }
}

/* Threads take columns if each gets one, and otherwise subtrees. */
double sparse_lu_solve(factor *F, bool adjoint, block B, block X)
{
    const sparse_inverse *self = (sparse_inverse *)F;
    run_parts(B.columns >= self->L->parts ? self->L->parts : 1, solve_columns,
              &(solve_job){.F = self, .adjoint = adjoint, .B = B, .X = X});
    return NAN;
}
