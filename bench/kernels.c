/* The products against BLAS, CXSparse and the machine's bandwidth; the reader against fscanf. */
#include <cblas.h>
#include <suitesparse/cs.h>
#include <unistd.h>

#include "harness.h"

typedef struct product {
    problem p;
    krylsq_matrix *A;
    int kind;
    enum CBLAS_ORDER layout;
    double *x, *y, *z;
} product;

static void our_product(void *context)
{
    const product *job = context;
    must(krylsq_matrix_apply(job->A, job->kind, job->x, job->z));
}

static void two_dgemv(void *context)
{
    const product *job = context;
    const int m = (int)job->p.m, n = (int)job->p.n, stride = job->layout == CblasColMajor ? m : n;
    cblas_dgemv(job->layout, CblasNoTrans, m, n, 1, job->p.value, stride, job->x, 1, 0, job->y, 1);
    cblas_dgemv(job->layout, CblasTrans, m, n, 1, job->p.value, stride, job->y, 1, 0, job->p.x, 1);
}

static double *random_array(int64_t count)
{
    problem holder = {.m = count, .b = allocate(count, sizeof(double))};
    random_b(&holder, 1);
    return holder.b;
}

static void fused_dense(void)
{
    const int64_t m = 50000, n = 1000;
    product job = {{.m = m, .n = n, .value = random_array(m * n), .x = random_array(n)},
                   NULL,
                   KRYLSQ_NORMAL,
                   CblasColMajor,
                   random_array(n),
                   random_array(m),
                   random_array(n)};
    for (int by_rows = 0; by_rows < 2; by_rows++) {
        job.layout = by_rows ? CblasRowMajor : CblasColMajor;
        must(krylsq_matrix_dense(&job.A, (int)job.layout, m, n, job.p.value, by_rows ? n : m));
        const double peer = time_of(two_dgemv, &job, 21), ours = time_of(our_product, &job, 21);
        printf("fused A'(Ax), 50000 x 1000 %s-major: %.1f ms (%.1f GB/s), two dgemv %.1f ms: %.2fx; "
               "difference %.0e\n",
               by_rows ? "row" : "column", 1e3 * ours, 8e-9 * (double)(m * n) / ours, 1e3 * peer, peer / ours,
               relative_error(n, job.z, job.p.x));
        krylsq_matrix_free(job.A);
    }
    problem_free(&job.p);
    free(job.x), free(job.y), free(job.z);
}

enum { STREAM_LENGTH = 40000000 };

static void triad(void *context)
{
    double *a = context, *b = a + STREAM_LENGTH, *c = b + STREAM_LENGTH;
#pragma omp parallel for simd
    for (int64_t i = 0; i < STREAM_LENGTH; i++)
        a[i] = b[i] + 3 * c[i];
}

/* The matrix is symmetric, so its rows serve as the columns that cs_gaxpy wants. */
static void baseline_product(void *context)
{
    const product *job = context;
    const cs_di A = {
        job->p.start[job->p.m], (int)job->p.m, (int)job->p.n, job->p.start, job->p.index, job->p.value, -1};
    memset(job->y, 0, (size_t)job->p.m * sizeof *job->y);
    cs_di_gaxpy(&A, job->x, job->y);
}

static void sparse_product(void)
{
    double *stream = random_array(3 * (int64_t)STREAM_LENGTH);
    product job = {.p = generated("poisson", "size=200"), .kind = KRYLSQ_PLAIN};
    job.A = matrix_of(&job.p);
    job.x = random_array(job.p.n), job.y = random_array(job.p.m), job.z = random_array(job.p.m);
    enum { ROUNDS = 31 };
    double seconds[3][ROUNDS]; /* in turns, so that other load on the machine falls on all alike */
    for (int round = 0; round < ROUNDS; round++) {
        seconds[0][round] = time_of(baseline_product, &job, 1);
        seconds[1][round] = time_of(triad, stream, 3);
        seconds[2][round] = time_of(our_product, &job, 3);
    }
    free(stream);
    const double peer = median(seconds[0], ROUNDS), ours = median(seconds[2], ROUNDS);
    const double bandwidth = 24e-9 * STREAM_LENGTH / median(seconds[1], ROUNDS);
    const double bytes = 12.0 * job.p.start[job.p.m] + 20 * (double)job.p.m;
    printf("CSR product, %.0f MB: %.1f ms, %.1f GB/s = %.0f%% of the triad's %.1f GB/s; cs_gaxpy %.1f ms: "
           "%.2fx; difference %.0e\n",
           1e-6 * bytes, 1e3 * ours, 1e-9 * bytes / ours, 1e-7 * bytes / ours / bandwidth, bandwidth,
           1e3 * peer, peer / ours, relative_error(job.p.m, job.z, job.y));
    krylsq_matrix_free(job.A);
    problem_free(&job.p);
    free(job.x), free(job.y), free(job.z);
}

static void our_reader(void *path)
{
    krylsq_matrix *A = NULL;
    must(krylsq_matrix_read(&A, NULL, path));
    krylsq_matrix_free(A);
}

/* NOLINTBEGIN(cert-err34-c): fscanf is the peer. It only fills triplets, where ours also assembles CSR. */
static void fscanf_reader(void *path)
{
    FILE *file = fopen(path, "r");
    int m = 0, n = 0, count = 0;
    if (!file || fscanf(file, "%*[^\n] %d %d %d", &m, &n, &count) != 3)
        exit(2);
    int *row = allocate(count, sizeof *row), *column = allocate(count, sizeof *column);
    double *value = allocate(count, sizeof *value);
    for (int k = 0; k < count; k++)
        if (fscanf(file, "%d %d %lg", &row[k], &column[k], &value[k]) != 3)
            exit(2);
    fclose(file);
    free(row), free(column), free(value);
}
/* NOLINTEND(cert-err34-c) */

static void reader(void)
{
    char folder[] = "/tmp/krylsq-XXXXXX", path[64];
    krylsq_matrix *A = NULL;
    if (!mkdtemp(folder))
        exit(2);
    snprintf(path, sizeof path, "%s/A.mtx", folder);
    must(krylsq_generate("sparse", "rows=200000 cols=20000 density=0.001", &A, NULL, NULL));
    must(krylsq_matrix_write(A, path));
    const double peer = time_of(fscanf_reader, path, 5), ours = time_of(our_reader, path, 5);
    printf("reading %lld entries: %.0f ms, fscanf %.0f ms: %.2fx\n",
           (long long)krylsq_matrix_info(A)->entries, 1e3 * ours, 1e3 * peer, peer / ours);
    krylsq_matrix_free(A);
    unlink(path);
    rmdir(folder);
}

int main(int argc, char **argv)
{
    if (wants(argc, argv, "fused"))
        fused_dense();
    if (wants(argc, argv, "spmv"))
        sparse_product();
    if (wants(argc, argv, "reader"))
        reader();
    return 0;
}
