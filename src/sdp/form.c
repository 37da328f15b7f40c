/* The Schur matrix itself, block by block. Column j pairs the entries of F_j with those of each F_i, or, if
 * F_j has many, forms X F_j W. */
#include "core/parallel.h"
#include "dense/blas.h"
#include "dense/kernels.h"
#include "sdp/schur.h"

static const double COST_OF_PAIR = 1.5, COST_OF_FLOP = 0.04;

static int64_t length_of(const sdp_segment *s)
{
    return s->end - s->begin;
}

static double cost_by_pairs(const sdp_segment *s, int64_t partners)
{
    return COST_OF_PAIR * (double)length_of(s) * (double)partners;
}

static double cost_by_product(const sdp_block *b, const sdp_segment *s, int64_t partners)
{
    const double n = (double)b->size;
    return b->is_diagonal ? INFINITY
                          : 0.5 * n * (double)length_of(s) + (2 * COST_OF_FLOP * n + 0.5) * n * n +
                                (double)partners + 200;
}

double schur_forming_cost(const krylsq_sdp *sdp)
{
    double cost = 0;
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++)
        for (const sdp_segment *s = b->segments; s < b->segments + b->segment_count; s++)
            cost += fmin(cost_by_pairs(s, b->entry_count / 2), cost_by_product(b, s, b->entry_count / 2));
    return cost;
}

typedef struct form_job {
    const schur_point *point;
    const sdp_block *b;
    block A;
    bool diagonal_only;
} form_job;

static double *target_of(const form_job *job, const sdp_segment *row, const sdp_segment *column)
{
    return entry(job->A, row->matrix - 1, job->diagonal_only ? 0 : column->matrix - 1);
}

static const sdp_segment *end_of_partners(const form_job *job, const sdp_segment *s)
{
    return job->diagonal_only ? s + 1 : job->b->segments + job->b->segment_count;
}

static bool goes_by_pairs(const form_job *job, const sdp_segment *s)
{
    const int64_t partners = job->diagonal_only ? length_of(s) : job->b->entry_count / 2;
    return cost_by_pairs(s, partners) <= cost_by_product(job->b, s, partners);
}

/* Both lists are sorted by position. */
static double diagonal_pairs(const form_job *job, const sdp_segment *first, const sdp_segment *second)
{
    const sdp_entry *entries = job->point->sdp->entries;
    double sum = 0;
    for (int32_t p = first->begin, q = second->begin; p < first->end && q < second->end;) {
        const int32_t i = entries[p].row, j = entries[q].row;
        if (i == j)
            sum += 4 * entries[p].half * entries[q].half * job->point->X[job->b->offset + i] *
                   job->point->W[job->b->offset + i];
        p += i <= j;
        q += j <= i;
    }
    return sum;
}

static void add_by_pairs(const form_job *job, const sdp_segment *s)
{
    const sdp_entry *entries = job->point->sdp->entries;
    const block X = block_in(job->b, job->point->X), W = block_in(job->b, job->point->W);
    for (const sdp_segment *other = s; job->b->is_diagonal && other < end_of_partners(job, s); other++)
        *target_of(job, other, s) += diagonal_pairs(job, other, s);
    for (const sdp_entry *e = entries + s->begin; !job->b->is_diagonal && e < entries + s->end; e++) {
        const double *Xa = column_of(X, e->row), *Xb = column_of(X, e->column), *Wa = column_of(W, e->row),
                     *Wb = column_of(W, e->column);
        for (const sdp_segment *other = s; other < end_of_partners(job, s); other++) {
            double sum = 0;
            for (const sdp_entry *f = entries + other->begin; f < entries + other->end; f++)
                sum += f->half * (Xa[f->row] * Wb[f->column] + Xa[f->column] * Wb[f->row] +
                                  Xb[f->row] * Wa[f->column] + Xb[f->column] * Wa[f->row]);
            *target_of(job, other, s) += e->half * sum;
        }
    }
}

static void pairs_part(void *context, int part, int parts)
{
    const form_job *job = context;
    for (int64_t k = part; k < job->b->segment_count; k += parts)
        if (goes_by_pairs(job, &job->b->segments[k]))
            add_by_pairs(job, &job->b->segments[k]);
}

static void add_by_product(const form_job *job, const sdp_segment *s, const block square[2])
{
    const sdp_entry *entries = job->point->sdp->entries;
    const int64_t n = job->b->size;
    const block X = block_in(job->b, job->point->X), W = block_in(job->b, job->point->W);
    int64_t low = n, high = 0; /* the columns that F_j touches */
    for (const sdp_entry *e = entries + s->begin; e < entries + s->end; e++) {
        low = min64(low, e->row);
        high = max64(high, e->column + 1);
    }
    const block XF = sub_block(square[0], 0, 0, n, high - low), product = sub_block(square[1], 0, 0, n, n);
    zero_block(XF);
    for (const sdp_entry *e = entries + s->begin; e < entries + s->end; e++)
        dense_kernels()->two_updates(n, e->half, column_of(X, e->row), column_of(XF, e->column - low),
                                     column_of(X, e->column), column_of(XF, e->row - low), 0);
    gemm(1, XF, false, some_columns(W, low, high - low), true, 0, product);
    for (const sdp_segment *other = s; other < end_of_partners(job, s); other++)
        for (const sdp_entry *f = entries + other->begin; f < entries + other->end; f++)
            *target_of(job, other, s) +=
                f->half * (*entry(product, f->row, f->column) + *entry(product, f->column, f->row));
}

void schur_form(const schur_point *point, const block square[2], block A)
{
    const krylsq_sdp *sdp = point->sdp;
    for (int64_t j = 0; j < A.columns; j++)
        zero_scalars(A.rows - j, entry(A, j, j));
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++) {
        form_job job = {point, b, A, A.columns == 1};
        run_parts(parts_for(b->entry_count * (job.diagonal_only ? 1 : b->entry_count)), pairs_part, &job);
        for (const sdp_segment *s = b->segments; s < b->segments + b->segment_count; s++)
            if (!goes_by_pairs(&job, s))
                add_by_product(&job, s, square);
    }
}
