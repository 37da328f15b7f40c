/* Tables 2 to 6 of Hayami and Ito, on matrices generated to their description. */
#include "harness.h"

static problem tall(bool large, double condition)
{
    problem p = generated("sparse",
                          large ? "rows=10000 cols=1000 density=0.015 cond=%g"
                                : "rows=1000 cols=320 density=0.049 cond=%g",
                          condition);
    random_b(&p, 1);
    return p;
}

static void print_cell(const problem *p, const char *options, const char *more)
{
    const krylsq_report r = solve_timed(p, p->x, 1, "tol=1e-6 %s %s", options, more);
    printf(" %6lld%c %7.3f", (long long)r.iterations, r.status == KRYLSQ_OK ? ' ' : '*', r.seconds_solve);
}

static void vary_band(int table, const char *name, double condition)
{
    static const int bands[] = {0, 1, 10, 50, 100, 200, 300, 320};
    problem p = tall(false, condition);
    printf("\nTable %d: ba-gmres with imgs on %s\n  band  steps  seconds\n", table, name);
    for (int k = 0; k < 8; k++) {
        char band[32];
        snprintf(band, sizeof band, "band=%d", bands[k]);
        printf("%6d", bands[k]);
        print_cell(&p, "method=ba-gmres precond=imgs", band);
        putchar('\n');
    }
    problem_free(&p);
}

static void vary_restart(void)
{
    static const char *const restarts[] = {"restart=10",  "restart=50",  "restart=100",
                                           "restart=200", "restart=300", "restart=0"};
    printf("\nTable 4: ba-gmres with diag\n       ");
    for (int k = 0; k < 6; k++)
        printf("%16s", restarts[k]);
    for (int which = 1; which <= 2; which++) {
        problem p = tall(true, RANDL_CONDITIONS[which]);
        printf("\nRANDL%d ", which + 1);
        for (int k = 0; k < 6; k++)
            print_cell(&p, "method=ba-gmres precond=diag", restarts[k]);
        problem_free(&p);
    }
    putchar('\n');
}

static void compare_methods(bool wide)
{
    static const char *const columns[2][6][2] = {
        {{"cgls", "method=cgls max-iter=10000"},
         {"cgls imgs-drop", "method=cgls precond=imgs-drop max-iter=10000"},
         {"cgls diag", "method=cgls precond=diag max-iter=60000"},
         {"ab-gmres diag", "method=ab-gmres precond=diag max-iter=1000"},
         {"ba-gmres diag", "method=ba-gmres precond=diag"}},
        {{"cgls", "method=cgls max-iter=60000"},
         {"cgls diag", "method=cgls precond=diag max-iter=60000"},
         {"ab-gmres", "method=ab-gmres"},
         {"ab-gmres diag", "method=ab-gmres precond=diag"},
         {"ba-gmres", "method=ba-gmres"},
         {"ba-gmres diag", "method=ba-gmres precond=diag"}}};
    printf("\nTable %d: %s\n       ", wide ? 6 : 5, wide ? "wide, stop=residual" : "tall, stop=normal");
    for (int k = 0; k < 5 + wide; k++)
        printf("%16s", columns[wide][k][0]);
    for (int which = 0; which < 7; which++) {
        problem p = tall(true, RANDL_CONDITIONS[which]), flipped = transposed(&p);
        printf("\nRANDL%d%c", which + 1, wide ? 'T' : ' ');
        for (int k = 0; k < 5 + wide; k++)
            print_cell(wide ? &flipped : &p, columns[wide][k][1], wide ? "stop=residual" : "");
        problem_free(&p);
        problem_free(&flipped);
    }
    putchar('\n');
}

/* Beyond the paper: each preconditioner, to a tolerance at which the error in x is worth printing. */
static void compare_preconditioners(void)
{
    static const char *const contenders[] = {"lsmr precond=diag",
                                             "lsmr precond=ssor",
                                             "lsmr precond=ic",
                                             "ba-gmres precond=diag",
                                             "ba-gmres precond=sor",
                                             "ba-gmres precond=imgs-drop",
                                             "ba-gmres precond=imgs-fill",
                                             "lsmr precond=sketch",
                                             "lsmr precond=qr",
                                             "lsmr precond=cholesky",
                                             "auto"};
    for (int which = 0; which < 7; which += 3) {
        problem p = tall(true, RANDL_CONDITIONS[which]);
        double *x = allocate(p.n, sizeof *x);
        solve_once(&p, "method=svd", p.x);
        printf("\nRANDL%d, tol 1e-8: steps, seconds, distance from the SVD's x\n", which + 1);
        for (size_t k = 0; k < sizeof contenders / sizeof *contenders; k++) {
            const krylsq_report r = solve_timed(&p, x, 3, "method=%s max-iter=10000", contenders[k]);
            printf("  %-28s %6lld%c %7.3f  %.0e\n", contenders[k], (long long)r.iterations,
                   r.status == KRYLSQ_OK ? ' ' : '*', r.seconds_solve, relative_error(p.n, x, p.x));
        }
        free(x);
        problem_free(&p);
    }
}

static void race(void)
{
    problem p = tall(true, RANDL_CONDITIONS[6]);
    const double start = solve_once(&p, "method=cgls max-iter=0", p.x).normal_residual_norm;
    const krylsq_report ours = solve_timed(&p, p.x, 5, "method=ba-gmres precond=diag tol=1e-6"),
                        peer = solve_timed(&p, p.x, 3, "method=cgls precond=diag tol=1e-6 max-iter=60000");
    printf("\nRANDL7: ba-gmres %.3f s (%lld steps, reached %.1e), cgls %.2f s (%lld steps, reached %.1e): "
           "%.1fx\n",
           ours.seconds_solve, (long long)ours.iterations, ours.normal_residual_norm / start,
           peer.seconds_solve, (long long)peer.iterations, peer.normal_residual_norm / start,
           peer.seconds_solve / ours.seconds_solve);
    problem_free(&p);
}

int main(int argc, char **argv)
{
    if (wants(argc, argv, "tables")) {
        puts("Each cell: steps (* if tol 1e-6 was not reached) and seconds.");
        vary_band(2, "RANDS2", 2e2);
        vary_band(3, "RANDS6", 1e6);
        vary_restart();
        compare_methods(false);
        compare_methods(true);
    }
    if (wants(argc, argv, "preconditioners"))
        compare_preconditioners();
    if (wants(argc, argv, "race"))
        race();
    return 0;
}
