/* Kuroiwa and Nodera's Tables 2 to 4; how near each rule comes to the best lambda; and the time of rule auto
 * against the SVD with GCV. */
#include <cblas.h>
#include <lapacke.h>

#include "harness.h"

typedef struct oracle {
    const problem *p;
    double least;
    int64_t best_step;
    double *x;
} oracle;

/* The ideal rule knows the true x. */
static int watch_error(void *context, const krylsq_progress *progress)
{
    oracle *o = context;
    must(krylsq_progress_solution(progress, o->x));
    const double error = relative_error(o->p->n, o->x, o->p->x);
    o->best_step = error < o->least ? progress->iteration : o->best_step;
    o->least = fmin(o->least, error);
    return progress->iteration >= 20;
}

static void paper_table(int number, const char *name)
{
    problem p = generated(name, "size=2048 noise-sd=1e-5");
    oracle o = {&p, INFINITY, 0, allocate(p.n, sizeof(double))};
    krylsq_matrix *A = matrix_of(&p);
    krylsq_solver *solver = NULL;
    must(krylsq_solver_new(&solver, A));
    must(krylsq_set_string(solver, "method", "gmres"));
    must(krylsq_set_real(solver, "tol", 0));
    must(krylsq_set_monitor(solver, watch_error, &o));
    must(krylsq_solve(solver, p.b, o.x));
    printf("Table %d: %s\n  %-20s %2lld steps  error %.2e\n", number, name, "ideal", (long long)o.best_step,
           o.least);
    for (int k = 0; k < 2; k++) {
        const krylsq_report r =
            solve_timed(&p, o.x, 5, "method=gmres rule=%s", k ? "simplified-tikhonov" : "tikhonov-value");
        printf("  %-20s %2lld steps  error %.2e  %.1f ms\n", r.rule, (long long)r.iterations,
               relative_error(p.n, o.x, p.x), 1e3 * r.seconds_solve);
    }
    krylsq_solver_free(solver);
    krylsq_matrix_free(A);
    free(o.x);
    problem_free(&p);
}

typedef struct svd {
    int n;
    double *U, *sigma, *Vt, *c, *y;
} svd;

static svd take_svd(const problem *p)
{
    const svd s = {(int)p->n,
                   allocate(p->n * p->n, sizeof(double)),
                   allocate(p->n, sizeof(double)),
                   allocate(p->n * p->n, sizeof(double)),
                   allocate(p->n, sizeof(double)),
                   allocate(p->n, sizeof(double))};
    memcpy(s.U, p->value, (size_t)(p->n * p->n) * sizeof *s.U);
    LAPACKE_dgesdd(LAPACK_COL_MAJOR, 'O', s.n, s.n, s.U, s.n, s.sigma, NULL, s.n, s.Vt, s.n);
    return s;
}

static void free_svd(svd *s)
{
    free(s->U), free(s->sigma), free(s->Vt), free(s->c), free(s->y);
}

/* The least error over lambda, or the error at GCV's lambda. */
static double tikhonov_error(const svd *s, const problem *p, bool by_gcv)
{
    double least = INFINITY, error = INFINITY;
    cblas_dgemv(CblasColMajor, CblasTrans, s->n, s->n, 1, s->U, s->n, p->b, 1, 0, s->c, 1);
    cblas_dgemv(CblasColMajor, CblasNoTrans, s->n, s->n, 1, s->Vt, s->n, p->x, 1, 0, s->y, 1);
    for (int k = -40; k <= 480; k++) {
        const double lambda = s->sigma[0] * pow(10, -k / 40.0);
        double distance = 0, residual = 0, trace = 0;
        for (int i = 0; i < s->n; i++) {
            const double weight = s->sigma[i] / (s->sigma[i] * s->sigma[i] + lambda * lambda),
                         removed = 1 - weight * s->sigma[i];
            distance += pow(weight * s->c[i] - s->y[i], 2);
            residual += pow(removed * s->c[i], 2);
            trace += removed;
        }
        const double score = by_gcv ? residual / (trace * trace) : distance;
        error = score < least ? distance : error;
        least = fmin(least, score);
    }
    return sqrt(error) / norm_of(s->n, p->x);
}

static void compare_rules(void)
{
    static const char *const names[] = {"foxgood", "baart", "gravity", "shaw", "phillips", "deriv2", "heat"};
    static const char *const settings[] = {"rule=auto",
                                           "rule=gcv",
                                           "rule=l-curve",
                                           "rule=quasi-optimal",
                                           "rule=discrepancy",
                                           "method=hybrid",
                                           "method=qr2 rule=auto",
                                           "method=lsqr rule=auto",
                                           "method=lsqr rule=l-curve",
                                           "method=rrgmres rule=auto",
                                           "rule=tikhonov-value"};
    enum { SETTINGS = sizeof settings / sizeof *settings, CASES = 7 * 5 * 6, N = 512 };
    int near[SETTINGS] = {0}, far[SETTINGS] = {0};
    double x[N];
    for (int which = 0; which < 7; which++) {
        problem clean = generated(names[which], "size=%d", N);
        svd s = take_svd(&clean);
        for (int k = 0; k < 30; k++) {
            const int digits = 1 + k / 6;
            problem p =
                generated(names[which], "size=%d noise-level=1e-%d seed=%d", N, digits, 1 + 30 * which + k);
            const double best = tikhonov_error(&s, &p, false);
            for (int t = 0; t < SETTINGS; t++) {
                solve_timed(&p, x, 1, strstr(settings[t], "discrepancy") ? "%s noise=%.17g" : "%s",
                            settings[t], pow(10, -digits) * norm_of(N, clean.b));
                near[t] += relative_error(N, x, p.x) <= 2 * best;
                far[t] += !(relative_error(N, x, p.x) <= 10 * best);
            }
            problem_free(&p);
        }
        free_svd(&s);
        problem_free(&clean);
    }
    printf("Of %d cases, against the best Tikhonov lambda: within 2x, worse than 10x\n", CASES);
    for (int t = 0; t < SETTINGS; t++)
        printf("  %-26s %5.1f%% %5.1f%%\n", settings[t], 100.0 * near[t] / CASES, 100.0 * far[t] / CASES);
}

static void race(void)
{
    problem p = generated("gravity", "size=2048 noise-level=1e-3");
    double seconds[3], error = 0, *x = allocate(p.n, sizeof *x);
    for (int run = 0; run < 3; run++) {
        const double start = now();
        svd s = take_svd(&p);
        error = tikhonov_error(&s, &p, true);
        seconds[run] = now() - start;
        free_svd(&s);
    }
    const krylsq_report r = solve_timed(&p, x, 9, "rule=auto");
    printf("gravity, n = 2048: rule auto %.1f ms, error %.2e; dgesdd and GCV %.0f ms, error %.2e: %.0fx\n",
           1e3 * r.seconds_solve, relative_error(p.n, x, p.x), 1e3 * median(seconds, 3), error,
           median(seconds, 3) / r.seconds_solve);
    free(x);
    problem_free(&p);
}

int main(int argc, char **argv)
{
    if (wants(argc, argv, "tables")) {
        paper_table(2, "foxgood");
        paper_table(3, "baart");
        paper_table(4, "gravity");
    }
    if (wants(argc, argv, "rules"))
        compare_rules();
    if (wants(argc, argv, "race"))
        race();
    return 0;
}
