#include "harness.h"

#include <stdarg.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MOST_RUNS = 1001 };

const double RANDL_CONDITIONS[7] = {6e1, 4e2, 3e3, 3e4, 2e5, 2e6, 2e7};

void must(int status)
{
    if (status < 0) {
        fprintf(stderr, "%s\n", krylsq_last_error());
        exit(2);
    }
}

void *allocate(int64_t count, size_t size)
{
    void *memory = calloc((size_t)count + 1, size);
    if (!memory) {
        perror("calloc");
        exit(2);
    }
    return memory;
}

double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

double median(double *values, int count)
{
    qsort(values, (size_t)count, sizeof *values, ascending);
    return values[count / 2];
}

double time_of(void (*work)(void *context), void *context, int runs)
{
    double seconds[MOST_RUNS];
    for (int run = 0; run < runs; run++) {
        const double start = now();
        work(context);
        seconds[run] = now() - start;
    }
    return median(seconds, runs);
}

double normal_random(uint64_t *state)
{
    double uniform[2];
    for (int k = 0; k < 2; k++) {
        *state = *state * 6364136223846793005U + 1442695040888963407U;
        uniform[k] = ((double)(*state >> 12) + 0.5) * 0x1p-52;
    }
    return sqrt(-2 * log(uniform[0])) * cos(2 * M_PI * uniform[1]);
}

double norm_of(int64_t n, const double *x)
{
    double sum = 0;
    for (int64_t i = 0; i < n; i++)
        sum += x[i] * x[i];
    return sqrt(sum);
}

double relative_error(int64_t n, const double *x, const double *reference)
{
    double sum = 0;
    for (int64_t i = 0; i < n; i++)
        sum += (x[i] - reference[i]) * (x[i] - reference[i]);
    return sqrt(sum) / norm_of(n, reference);
}

double memory_status(const char *key)
{
    char line[256];
    double kilobytes = NAN;
    FILE *status = fopen("/proc/self/status", "r");
    while (status && fgets(line, sizeof line, status))
        if (strncmp(line, key, strlen(key)) == 0)
            kilobytes = strtod(line + strlen(key) + 1, NULL);
    if (status)
        fclose(status);
    return kilobytes;
}

void reset_peak_memory(void)
{
    FILE *control = fopen("/proc/self/clear_refs", "w");
    if (control) {
        fputs("5", control);
        fclose(control);
    }
}

problem problem_of(const krylsq_matrix *A)
{
    const krylsq_info *info = krylsq_matrix_info(A);
    problem p = {.m = info->rows,
                 .n = info->columns,
                 .value = allocate(info->entries, sizeof(double)),
                 .b = allocate(info->rows, sizeof(double)),
                 .x = allocate(info->columns, sizeof(double))};
    if (info->storage == KRYLSQ_SPARSE) {
        p.start = allocate(p.m + 1, sizeof *p.start);
        p.index = allocate(info->entries, sizeof *p.index);
    }
    must(p.start ? krylsq_matrix_get_csr(A, p.start, p.index, p.value)
                 : krylsq_matrix_get_dense(A, p.value, p.m));
    return p;
}

problem generated(const char *name, const char *options, ...)
{
    char text[256];
    krylsq_matrix *A = NULL, *b = NULL, *x = NULL;
    va_list values;
    va_start(values, options);
    vsnprintf(text, sizeof text, options, values);
    va_end(values);
    must(krylsq_generate(name, text, &A, &b, &x));
    const problem p = problem_of(A);
    must(krylsq_matrix_get_dense(b, p.b, p.m));
    must(krylsq_matrix_get_dense(x, p.x, p.n));
    krylsq_matrix_free(A);
    krylsq_matrix_free(b);
    krylsq_matrix_free(x);
    return p;
}

problem random_rows(int64_t m, int64_t n, int per_row, int64_t first)
{
    const problem p = {m,
                       n,
                       allocate(m + 1, sizeof(int32_t)),
                       allocate(m * per_row, sizeof(int32_t)),
                       allocate(m * per_row, sizeof(double)),
                       allocate(m, sizeof(double)),
                       allocate(n, sizeof(double))};
    for (int64_t i = 0; i < m; i++) {
        uint64_t state = (uint64_t)(first + i + 1) * 0x9e3779b97f4a7c15U;
        state = (state ^ state >> 29) * 0xbf58476d1ce4e5b9U;
        for (int64_t k = 0; k < per_row; k++) { /* one from each tenth or so, which keeps them sorted */
            p.value[i * per_row + k] = normal_random(&state);
            p.index[i * per_row + k] = (int32_t)(k * (n / per_row) + (int64_t)(state >> 33) % (n / per_row));
        }
        p.b[i] = normal_random(&state);
        p.start[i + 1] = (int32_t)((i + 1) * per_row);
    }
    return p;
}

problem transposed(const problem *p)
{
    krylsq_matrix *A = NULL;
    must(krylsq_matrix_csc(&A, p->n, p->m, p->start, p->index, p->value, 0));
    problem result = problem_of(A);
    krylsq_matrix_free(A);
    ones_b(&result);
    return result;
}

void random_b(problem *p, uint64_t seed)
{
    for (int64_t i = 0; i < p->m; i++)
        p->b[i] = normal_random(&seed);
}

void ones_b(problem *p)
{
    krylsq_matrix *A = matrix_of(p);
    for (int64_t j = 0; j < p->n; j++)
        p->x[j] = 1;
    must(krylsq_matrix_apply(A, KRYLSQ_PLAIN, p->x, p->b));
    krylsq_matrix_free(A);
}

void problem_free(problem *p)
{
    free(p->start);
    free(p->index);
    free(p->value);
    free(p->b);
    free(p->x);
}

krylsq_matrix *matrix_of(const problem *p)
{
    krylsq_matrix *A = NULL;
    must(p->start ? krylsq_matrix_csr(&A, p->m, p->n, p->start, p->index, p->value, 0)
                  : krylsq_matrix_dense(&A, KRYLSQ_COLUMN_MAJOR, p->m, p->n, p->value, p->m));
    return A;
}

krylsq_report solve_once(const problem *p, const char *options, double *x)
{
    krylsq_matrix *A = matrix_of(p);
    krylsq_solver *solver = NULL;
    char name[64], value[64];
    must(krylsq_solver_new(&solver, A));
    for (int used = 0; sscanf(options, " %63[^=]=%63s%n", name, value, &used) == 2; options += used)
        must(krylsq_set_string(solver, name, value));
    must(krylsq_solve(solver, p->b, x));
    const krylsq_report report = *krylsq_solver_report(solver);
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    return report;
}

typedef struct timed_solve {
    const problem *p;
    char options[256];
    double *x;
    krylsq_report report;
} timed_solve;

static void run_timed_solve(void *context)
{
    timed_solve *job = context;
    job->report = solve_once(job->p, job->options, job->x);
}

krylsq_report solve_timed(const problem *p, double *x, int runs, const char *options, ...)
{
    timed_solve job = {.p = p, .x = x};
    va_list values;
    va_start(values, options);
    vsnprintf(job.options, sizeof job.options, options, values);
    va_end(values);
    const double seconds = time_of(run_timed_solve, &job, runs);
    job.report.seconds_solve = seconds;
    return job.report;
}

double run_program(const char *const *words, const char *folder, char *output, size_t room, double *kilobytes)
{
    FILE *log = tmpfile();
    struct rusage usage;
    int status = 0;
    const double start = now();
    const pid_t child = log ? fork() : -1;
    if (child == 0) {
        if (dup2(fileno(log), STDOUT_FILENO) >= 0 && (!folder || chdir(folder) == 0))
            execvp(words[0], (char *const *)words);
        _exit(127);
    }
    if (child < 0 || wait4(child, &status, 0, &usage) < 0)
        exit(2);
    const double seconds = now() - start;
    if (fseek(log, 1 - (long)room, SEEK_END) != 0)
        rewind(log);
    output[fread(output, 1, room - 1, log)] = '\0';
    fclose(log);
    *kilobytes = (double)usage.ru_maxrss;
    return WIFEXITED(status) && WEXITSTATUS(status) == 127 ? NAN : seconds;
}

double number_after(const char *text, const char *label)
{
    const char *at = strstr(text, label);
    return at ? strtod(at + strlen(label), NULL) : NAN;
}

bool wants(int argc, char **argv, const char *part)
{
    bool named = argc < 2;
    for (int k = 1; k < argc; k++)
        named |= strcmp(argv[k], part) == 0;
    setvbuf(stdout, NULL, _IOLBF, 0);
    return named;
}
