/* theta6 against CSDP; the cost of a sweep; the preconditioners; and a theta problem whose Schur matrix
 * would take 20 GB. The real problems are read from $KRYLSQ_DATA/sdp. */
#include <limits.h>
#include <unistd.h>

#include "harness.h"

static const double THETA6 = 63.47709; /* SDPLIB */

static void data_path(const char *name, char path[PATH_MAX])
{
    char relative[PATH_MAX];
    snprintf(relative, sizeof relative, "%s/sdp/%s.dat-s",
             getenv("KRYLSQ_DATA") ? getenv("KRYLSQ_DATA") : ".", name);
    if (!realpath(relative, path)) {
        fprintf(stderr, "%s is missing; set KRYLSQ_DATA\n", relative);
        exit(2);
    }
}

static double time_program(const char *name, const char *const *words, const char *folder, const char *label,
                           double *kilobytes)
{
    char output[2048];
    double seconds[3];
    for (int run = 0; run < 3; run++)
        seconds[run] = run_program(words, folder, output, sizeof output, kilobytes);
    printf("  %-8s %6.2f s %6.1f MB  error %.1e\n", name, median(seconds, 3), *kilobytes / 1024,
           fabs(number_after(output, label) / THETA6 - 1));
    return median(seconds, 3);
}

static void race(void)
{
    char path[PATH_MAX], folder[] = "/tmp/krylsq-XXXXXX", parameters[64];
    double our_memory = 0, peer_memory = 0;
    data_path("theta6", path);
    if (!mkdtemp(folder))
        exit(2);
    snprintf(parameters, sizeof parameters, "%s/param.csdp", folder);
    must(krylsq_write_text("axtol=1e-5\natytol=1e-5\nobjtol=1e-5\n", parameters));
    puts("theta6 with tolerance 1e-5, whole programs");
    const double ours = time_program(
        "krylsq",
        (const char *const[]){PROGRAM, "sdp", path, "--schur", "cg", "--tol", "1e-5", "--json", NULL}, NULL,
        "\"objective\":", &our_memory);
    const double peer = time_program("csdp", (const char *const[]){"csdp", path, NULL}, folder,
                                     "Dual objective value:", &peer_memory);
    printf("  %.1fx as fast, in %.2f of the memory\n", peer / ours, our_memory / peer_memory);
    unlink(parameters);
    rmdir(folder);
}

static krylsq_sdp *read_theta6(void)
{
    char path[PATH_MAX];
    krylsq_sdp *sdp = NULL;
    data_path("theta6", path);
    must(krylsq_sdp_read(&sdp, path));
    return sdp;
}

typedef struct application {
    krylsq_solver *solver;
    double *v, *z;
} application;

static void precondition(void *context)
{
    const application *a = context;
    must(krylsq_solver_precondition(a->solver, KRYLSQ_PLAIN, a->v, a->z));
}

static krylsq_solver *solver_with(const krylsq_matrix *A, const char *precond, int64_t sweeps, int threads)
{
    krylsq_solver *solver = NULL;
    must(krylsq_solver_new(&solver, A));
    must(krylsq_set_string(solver, "method", "gcr"));
    must(krylsq_set_string(solver, "precond", precond));
    must(krylsq_set_int(solver, "sweeps", sweeps));
    must(krylsq_set_real(solver, "omega", 0.5));
    must(krylsq_set_int(solver, "threads", threads));
    must(krylsq_solver_setup(solver));
    return solver;
}

/* X and Z come from a few steps; Z stands in for its inverse, as only the pattern of work matters. */
static void sweep_cost(void)
{
    krylsq_sdp *sdp = read_theta6();
    const krylsq_sdp_report *report = krylsq_sdp_get_report(sdp);
    double *X = allocate(report->length, sizeof *X), *Z = allocate(report->length, sizeof *Z), seconds[3];
    application a = {NULL, allocate(report->constraints, sizeof(double)),
                     allocate(report->constraints, sizeof(double))};
    krylsq_matrix *A = NULL;
    must(krylsq_sdp_set_string(sdp, "max-iter", "3"));
    must(krylsq_sdp_solve(sdp, X, a.v, Z));

    must(krylsq_matrix_schur(&A, sdp, X, Z));
    for (int threads = 1; threads <= 2; threads++) { /* a sweep is sequential; a product is not */
        for (int k = 0; k < 3; k++) {                /* two terms of Jacobi are one product */
            a.solver = solver_with(A, k == 0 ? "jacobi" : "sor", k == 1 ? 1 : 2, threads);
            seconds[k] = time_of(precondition, &a, 201);
            krylsq_solver_free(a.solver);
        }
        printf("theta6, threads %d: a product %.3f ms; one SOR sweep %.3f ms = %.2f products; each further "
               "sweep %.1f\n",
               threads, 1e3 * seconds[0], 1e3 * seconds[1], seconds[1] / seconds[0],
               (seconds[2] - seconds[1]) / seconds[0]);
    }
    krylsq_matrix_free(A);
    krylsq_sdp_free(sdp);
    free(X), free(Z), free(a.v), free(a.z);
}

static void report_solve(krylsq_sdp *sdp, const char *schur, const char *precond, const char *sweeps,
                         const char *tol)
{
    const krylsq_sdp_report *r = krylsq_sdp_get_report(sdp);
    must(krylsq_sdp_set_string(sdp, "schur", schur));
    must(krylsq_sdp_set_string(sdp, "precond", precond));
    must(krylsq_sdp_set_string(sdp, "sweeps", sweeps));
    must(krylsq_sdp_set_string(sdp, "tol", tol));
    must(krylsq_sdp_solve(sdp, NULL, NULL, NULL));
    printf("  %-3s %-7s %s  %2lld steps %6lld Krylov steps %6.2f s  objective %.6f  gap %.1e  %s\n", schur,
           precond, sweeps ? sweeps : " ", (long long)r->iterations, (long long)r->krylov_iterations,
           r->seconds_solve, r->objective, r->gap, krylsq_status_name(r->status));
}

static void preconditioners(void)
{
    krylsq_sdp *sdp = read_theta6();
    report_solve(sdp, "cg", "none", NULL, "1e-5");
    report_solve(sdp, "cg", "diag", NULL, "1e-5");
    report_solve(sdp, "cr", "diag", NULL, "1e-5");
    report_solve(sdp, "cg", "jacobi", "2", "1e-5");
    report_solve(sdp, "cg", "ssor", "1", "1e-5");
    puts("with omega 0.1:");
    must(krylsq_sdp_set_string(sdp, "omega", "0.1"));
    report_solve(sdp, "cg", "ssor", "1", "1e-5");
    krylsq_sdp_free(sdp);
}

/* F_0 is all ones, F_1 = I with c_1 = 1, and each edge has X_ij = 0. */
static void large_theta(void)
{
    enum { N = 500, M = 50000, PAIRS = N * (N - 1) / 2, ROOM = PAIRS + 2 * N + M };
    int32_t *matrix = allocate(4 * (int64_t)ROOM, sizeof *matrix), *block = matrix + ROOM,
            *row = block + ROOM, *column = row + ROOM, count = 0, edges = 0, pairs_left = PAIRS;
    double *value = allocate(ROOM, sizeof *value), *c = allocate(M, sizeof *c);
    uint64_t state = 1;
    c[0] = 1;
    for (int32_t i = 0; i < N; i++)
        for (int32_t j = i; j < N; j++) {
            const bool is_edge =
                j > i && erfc(normal_random(&state) / sqrt(2)) / 2 * pairs_left-- < M - 1 - edges;
            for (int k = 0; k < 1 + (is_edge || i == j); k++) {
                matrix[count] = k == 0 ? 0 : i == j ? 1 : 2 + edges++;
                row[count] = i, column[count] = j, value[count++] = 1;
            }
        }
    krylsq_sdp *sdp = NULL;
    must(krylsq_sdp_new(&sdp, M, 1, (const int32_t[]){N}, c, count, matrix, block, row, column, value, 0));
    free(matrix), free(value), free(c);
    printf("theta of a random graph, n = %d, m = %d\n", N, edges + 1);
    report_solve(sdp, "cg", "diag", NULL, "1e-3");
    printf("  peak memory of the process %.0f MB\n", memory_status("VmHWM") / 1024);
    krylsq_sdp_free(sdp);
}

int main(int argc, char **argv)
{
    if (wants(argc, argv, "race"))
        race();
    if (wants(argc, argv, "large"))
        large_theta();
    if (wants(argc, argv, "sweep"))
        sweep_cost();
    if (wants(argc, argv, "preconditioners"))
        preconditioners();
    return 0;
}
