/* Small solves while other jobs hold every core: the time with the default threads, over that with one. */
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

enum { MOST_JOBS = 256, TURNS = 5 };

static const struct {
    const char *name, *shape, *options;
} cases[] = {{"dense", "rows=300 cols=100 cond=1e3", ""},
             {"dense", "rows=2000 cols=200 cond=1e10", ""},
             {"dense", "rows=1000 cols=400 cond=1e3", ""},
             {"dense", "rows=1000 cols=400 cond=1e10", ""},
             {"dense", "rows=300 cols=900 cond=1e3", ""},
             {"dense", "size=200 cond=1e3", ""},
             {"dense", "size=400 cond=1e3", ""},
             {"dense", "size=700 cond=1e3", ""},
             {"dense", "size=400 cond=1e18", ""},
             {"dense", "size=150 cond=1e3", "method=svd"},
             {"dense", "size=300 cond=1e3", "method=svd"},
             {"gravity", "size=512", "rule=auto"},
             {"sparse", "rows=5000 cols=500 cond=1e2", ""},
             {"sparse", "rows=5000 cols=500 cond=1e2", "method=ba-gmres precond=diag"},
             {"poisson", "size=12", "method=cg precond=ic"},
             {"poisson", "size=30", "method=cg precond=diag"},
             {"poisson", "size=20", ""},
             {"poisson", "size=40", "method=cg precond=ic"},
             {"poisson", "size=40", "method=gmres precond=ilu"}};

/* A mean, since a median would hide the stalls. */
static double mean_time(const problem *p, const char *options, int threads, double *x)
{
    const double enough = 0.1, start = now();
    char all[200];
    int runs = 0;
    snprintf(all, sizeof all, "%s threads=%d", options, threads);
    for (; runs == 0 || now() - start < enough; runs++)
        solve_once(p, all, x);
    return (now() - start) / runs;
}

static void compare(const problem *p, const char *options, double seconds[2], double *difference)
{
    double *x[2] = {allocate(p->n, sizeof(double)), allocate(p->n, sizeof(double))}, times[2][TURNS];
    pid_t jobs[MOST_JOBS];
    const pid_t parent = getpid();
    const long cores = sysconf(_SC_NPROCESSORS_ONLN), count = cores < MOST_JOBS ? cores : MOST_JOBS;
    for (int k = 0; k < count; k++)
        if ((jobs[k] = fork()) == 0) {
            while (getppid() == parent) {
            }
            _exit(0);
        }
    for (int threads = 0; threads < 2; threads++) {
        for (int turn = 0; turn < TURNS; turn++)
            times[threads][turn] = mean_time(p, options, threads, x[threads]);
        seconds[threads] = median(times[threads], TURNS);
    }
    for (int k = 0; k < count; k++)
        if (jobs[k] > 0 && kill(jobs[k], SIGKILL) == 0)
            waitpid(jobs[k], NULL, 0);
    *difference = relative_error(p->n, x[0], x[1]);
    free(x[0]), free(x[1]);
}

int main(void)
{
    double worst = 0;
    for (size_t k = 0; k < sizeof cases / sizeof *cases; k++) {
        problem p = generated(cases[k].name, "%s", cases[k].shape);
        double seconds[2], difference = 0;
        compare(&p, cases[k].options, seconds, &difference);
        printf("%-9s %-29s %-29s %8.2f ms, one thread %7.2f ms: %5.2f; difference %.0e\n", cases[k].name,
               cases[k].shape, cases[k].options, 1e3 * seconds[0], 1e3 * seconds[1], seconds[0] / seconds[1],
               difference);
        worst = fmax(worst, seconds[0] / seconds[1]);
        problem_free(&p);
    }
    printf("at worst %.2f times the time on one thread\n", worst);
    return 0;
}
