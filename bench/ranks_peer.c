/* ranks_peer ROWS COLUMNS CONDITION NOISE [BLOCK]: one tall dense fit on all ranks, by us or, with a block
 * size that divides each rank's rows, by ScaLAPACK's pdgels on a column of processes. */
#include <cblas.h>
#include <mpi.h>

#include "harness.h"

void Cblacs_get(int context, int what, int *value);
void Cblacs_gridinit(int *context, const char *order, int rows, int columns);
void pdgels_(const char *trans, const int *m, const int *n, const int *nrhs, double *a, const int *ia,
             const int *ja, const int *desca, double *b, const int *ib, const int *jb, const int *descb,
             double *work, const int *lwork, int *info, size_t trans_length);

enum { RUNS = 3, CHUNK = 1000 };

static int rank, ranks;
static long long sums, numbers;

static int sum(void *context, double *values, int64_t count)
{
    (void)context;
    sums++, numbers += count;
    return MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

/* A = G D V for a normal G, singular values D that fall geometrically, and the cosine transform V. The rows
 * are the same on any count of ranks. */
static problem own_rows(int m, int n, double condition, double noise)
{
    const problem p = {m,
                       n,
                       NULL,
                       NULL,
                       allocate((int64_t)m * n, sizeof(double)),
                       allocate(m, sizeof(double)),
                       allocate(n, sizeof(double))};
    double *mixing = allocate((int64_t)n * n, sizeof *mixing), *G = allocate((int64_t)CHUNK * n, sizeof *G);
    for (int j = 0; j < n; j++) {
        p.x[j] = sin(1.0 + j * j);
        for (int i = 0; i < n; i++)
            mixing[i + j * n] = pow(condition, -i / (n - 1.0)) * cos(acos(-1) * (i + 0.5) * (j + 0.5) / n);
    }
    for (int first = 0; first < m; first += CHUNK) {
        const int rows = m - first < CHUNK ? m - first : CHUNK;
        uint64_t state = 0x9e3779b97f4a7c15U * (uint64_t)(1 + rank * m + first);
        for (int k = 0; k < rows * n; k++)
            G[k] = normal_random(&state);
        for (int i = 0; i < rows; i++)
            p.b[first + i] = noise * normal_random(&state);
        cblas_dgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, rows, n, n, 1, G, rows, mixing, n, 0,
                    p.value + first, m);
    }
    cblas_dgemv(CblasColMajor, CblasNoTrans, m, n, 1, p.value, m, p.x, 1, 1, p.b, 1);
    free(mixing), free(G);
    return p;
}

static double clock_all(void)
{
    MPI_Barrier(MPI_COMM_WORLD);
    return now();
}

static double run_ours(const problem *p, double *x, char *route, size_t room)
{
    const double start = clock_all();
    krylsq_matrix *A = matrix_of(p);
    krylsq_solver *solver = NULL;
    sums = numbers = 0;
    must(krylsq_matrix_distribute(A, rank, ranks, sum, NULL));
    must(krylsq_solver_new(&solver, A));
    must(krylsq_solve(solver, p->b, x));
    const krylsq_report *report = krylsq_solver_report(solver);
    snprintf(route, room, "%s, %lld steps, %lld sums of %lld numbers", report->route,
             (long long)report->iterations, sums, numbers);
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    return clock_all() - start;
}

/* The copies that it overwrites are not timed. x comes back in blocks that go round the ranks. */
static double run_pdgels(const problem *p, int block, double *x)
{
    const int own = (int)p->m, m = own * ranks, n = (int)p->n, one = 1;
    int context = 0, length = -1, info = 0;
    double wanted = 0, *a = allocate(p->m * p->n, sizeof *a), *b = allocate(p->m, sizeof *b);
    Cblacs_get(-1, 0, &context);
    Cblacs_gridinit(&context, "C", ranks, 1);
    const int of_A[] = {1, context, m, n, block, block, 0, 0, own},
              of_b[] = {1, context, m, 1, block, block, 0, 0, own};
    memcpy(a, p->value, (size_t)(p->m * p->n) * sizeof *a);
    memcpy(b, p->b, (size_t)p->m * sizeof *b);
    pdgels_("N", &m, &n, &one, a, &one, &one, of_A, b, &one, &one, of_b, &wanted, &length, &info, 1);
    length = (int)wanted;
    double *work = allocate(length, sizeof *work);
    const double start = clock_all();
    pdgels_("N", &m, &n, &one, a, &one, &one, of_A, b, &one, &one, of_b, work, &length, &info, 1);
    const double seconds = clock_all() - start;
    for (int j = 0; j < n; j++)
        x[j] = j / block % ranks == rank ? b[j / block / ranks * block + j % block] : 0;
    sum(NULL, x, n);
    free(a), free(b), free(work);
    return info == 0 ? seconds : NAN;
}

static double residual_of(const problem *p, const double *x)
{
    double *r = allocate(p->m, sizeof *r);
    memcpy(r, p->b, (size_t)p->m * sizeof *r);
    cblas_dgemv(CblasColMajor, CblasNoTrans, (int)p->m, (int)p->n, -1, p->value, (int)p->m, x, 1, 1, r, 1);
    double squares = pow(norm_of(p->m, r), 2);
    sum(NULL, &squares, 1);
    free(r);
    return sqrt(squares);
}

int main(int argc, char **argv)
{
    char route[400] = "";
    double seconds[RUNS];
    if (argc < 5)
        return 2;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int block = argc > 5 ? (int)strtol(argv[5], NULL, 10) : 0;
    problem p = own_rows((int)strtol(argv[1], NULL, 10) / ranks, (int)strtol(argv[2], NULL, 10),
                         strtod(argv[3], NULL), strtod(argv[4], NULL));
    double *x = allocate(p.n, sizeof *x);
    for (int run = 0; run < RUNS; run++)
        seconds[run] = block > 0 ? run_pdgels(&p, block, x) : run_ours(&p, x, route, sizeof route);
    const double residual = residual_of(&p, x);
    if (rank == 0)
        printf("seconds %.3f, off the planted x by %.3e, residual %.9e %s\n", median(seconds, RUNS),
               relative_error(p.n, x, p.x), residual, route);
    free(x);
    problem_free(&p);
    return MPI_Finalize();
}
