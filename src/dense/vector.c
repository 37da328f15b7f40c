#include "dense/vector.h"

#include "core/parallel.h"
#include "core/random.h"
#include "dense/kernels.h"

typedef enum operation { DOT, LINEAR, WEIGH, WEIGH_CONJUGATE, DESCEND, ADVANCE } operation;

typedef struct vector_job {
    operation what;
    int64_t n;
    scalar a, b;
    const scalar *x, *y;
    scalar *out, *second_out;
    double (*sums)[2]; /* of each part */
} vector_job;

static void vector_part(void *context, int part, int parts)
{
    const vector_job *job = context;
    const dense_kernel_table *kernels = dense_kernels();
    const range mine = share_of(job->n, part, parts);
    const int64_t i = mine.begin, n = mine.end - mine.begin;
    const scalar *x = job->x + i, *y = job->y ? job->y + i : NULL;
    double *sums = job->sums[part];
    sums[0] = sums[1] = 0;
    if (job->what == DOT) {
        const scalar value = kernels->dot(n, x, y);
        sums[0] = real_part(value);
        sums[1] = imaginary_part(value);
    } else if (job->what == LINEAR) {
        sums[0] = kernels->linear(n, job->a, x, job->b, y, job->out + i);
    } else if (job->what == DESCEND) {
        kernels->descend(n, real_part(job->a), x, y, job->out + i, sums);
    } else if (job->what == ADVANCE) {
        kernels->advance(n, real_part(job->a), real_part(job->b), y, x, job->out + i, job->second_out + i);
    } else {
        kernels->weigh(n, y, job->what == WEIGH_CONJUGATE, x, job->out + i);
    }
}

static void run_vector_job(vector_job job, double total[2])
{
    double sums[MAX_PARTS][2];
    const int parts = parts_for(job.n * DOUBLES_PER_SCALAR);
    job.sums = sums;
    total[0] = total[1] = 0;
    if (job.n == 0)
        return;
    run_parts(parts, vector_part, &job);
    for (int part = 0; part < parts; part++) {
        total[0] += sums[part][0];
        total[1] += sums[part][1];
    }
}

scalar local_dot(const space *s, const scalar *x, const scalar *y)
{
    double total[2];
    run_vector_job((vector_job){.what = DOT, .n = s->length, .x = x, .y = y}, total);
    return make_scalar(total[0], total[1]);
}

double linear(const space *s, scalar a, const scalar *x, scalar b, const scalar *y, scalar *out)
{
    double total[2];
    run_vector_job((vector_job){.what = LINEAR, .n = s->length, .a = a, .b = b, .x = x, .y = y, .out = out},
                   total);
    return total[0];
}

void weigh(const space *s, const scalar *d, bool conjugated, const scalar *x, scalar *out)
{
    double total[2];
    run_vector_job(
        (vector_job){
            .what = conjugated ? WEIGH_CONJUGATE : WEIGH, .n = s->length, .x = x, .y = d, .out = out},
        total);
}

void descend(const space *s, double alpha, const scalar *q, const scalar *d, scalar *r, double sums[2])
{
    run_vector_job((vector_job){.what = DESCEND, .n = s->length, .a = alpha, .x = q, .y = d, .out = r}, sums);
}

void advance(const space *s, double alpha, double beta, const scalar *d, const scalar *z, scalar *p,
             scalar *x)
{
    double total[2];
    run_vector_job((vector_job){.what = ADVANCE,
                                .n = s->length,
                                .a = alpha,
                                .b = beta,
                                .x = z,
                                .y = d,
                                .out = p,
                                .second_out = x},
                   total);
}

typedef struct scan_job {
    block M;
    double largest[MAX_PARTS];
} scan_job;

static double larger_or_nan(double a, double b)
{
    return a > b || isnan(a) ? a : b;
}

static void scan_part(void *context, int part, int parts)
{
    scan_job *job = context;
    const bool by_rows = job->M.columns < 8 * (int64_t)parts;
    const range mine = share_of(by_rows ? job->M.rows : job->M.columns, part, parts);
    const block M = (by_rows ? some_rows : some_columns)(job->M, mine.begin, mine.end - mine.begin);
    double largest = 0;
    for (int64_t j = 0; j < M.columns && M.rows > 0; j++)
        largest = larger_or_nan(largest, dense_kernels()->largest(M.rows, column_of(M, j)));
    job->largest[part] = largest;
}

double largest_part(block M)
{
    scan_job job = {.M = M.stride == M.rows ? as_column(M.at, M.rows * M.columns) : M};
    const int parts = parts_for(M.rows * M.columns);
    run_parts(parts, scan_part, &job);
    for (int part = 1; part < parts; part++)
        job.largest[0] = larger_or_nan(job.largest[0], job.largest[part]);
    return job.largest[0];
}

/* Rescales by a fixed factor, not by the largest entry, as only sums cross processes. */
double safe_norm(const space *s, const scalar *x)
{
    const double plain = real_dot(s, x, x);
    if (isnan(plain) || (plain > 0x1p-900 && plain < INFINITY))
        return sqrt(plain);
    const double factor = plain < 1 ? 0x1p600 : 0x1p-600;
    double sum = 0;
    for (int64_t i = 0; i < s->length; i++)
        sum += squared(x[i] * factor);
    return sqrt(summed(s, sum)) / factor;
}

void randomize(const space *s, uint64_t seed, scalar *x)
{
    random_stream stream = random_start(seed, s->offset);
    for (int64_t i = 0; i < s->length; i++)
        x[i] = random_centred(&stream);
}
