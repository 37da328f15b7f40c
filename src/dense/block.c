#include "dense/block.h"

#include "core/parallel.h"
#include "dense/kernels.h"
#include "dense/vector.h"

typedef struct copy_job {
    block from, to;
    bool adjoint;
} copy_job;

static void copy_part(void *context, int part, int parts)
{
    const copy_job *job = context;
    const range mine = share_of(job->to.columns, part, parts);
    for (int64_t j = mine.begin; j < mine.end && !job->adjoint; j++)
        copy_scalars(job->to.rows, column_of(job->from, j), column_of(job->to, j));
    if (job->adjoint)
        dense_kernels()->transpose(some_rows(job->from, mine.begin, mine.end - mine.begin),
                                   some_columns(job->to, mine.begin, mine.end - mine.begin));
}

void copy_block(block from, bool adjoint, block to)
{
    if (to.rows > 0 && to.columns > 0)
        run_parts(parts_for(to.rows * to.columns), copy_part, &(copy_job){from, to, adjoint});
}

void add_block(double alpha, block X, block Y)
{
    const space s = local_space(NULL, X.rows);
    for (int64_t j = 0; j < X.columns; j++)
        axpy(&s, alpha, column_of(X, j), column_of(Y, j));
}

typedef struct scale_job {
    block M;
    const double *row, *column;
} scale_job;

static void scale_part(void *context, int part, int parts)
{
    const scale_job *job = context;
    const range mine = share_of(job->M.columns, part, parts);
    for (int64_t j = mine.begin; j < mine.end; j++) {
        scalar *column = column_of(job->M, j);
        const double factor = job->column ? job->column[j] : 1;
        for (int64_t i = 0; job->row && i < job->M.rows; i++)
            column[i] *= job->row[i] * factor;
        if (!job->row)
            dense_kernels()->linear(job->M.rows, factor, column, 0, column, column);
    }
}

void scale_block(block M, const double *row, const double *column)
{
    if (M.rows > 0 && (row || column))
        run_parts(parts_for(M.rows * M.columns), scale_part, &(scale_job){M, row, column});
}
