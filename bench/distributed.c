/* The PETSc plug-in against PETSc's LSQR on RANDL7, and its scaling from one rank to two; and stored
 * rows against ScaLAPACK. */
#include "harness.h"

static double run_ranks(const char *ranks, const char *name, const char *method)
{
    const bool ours = strcmp(method, "petsc-lsqr") != 0;
    const char *const words[] = {"mpirun",
                                 "-n",
                                 ranks,
                                 PETSC_PEER,
                                 name,
                                 "-pc_type",
                                 "jacobi",
                                 "-dll_append",
                                 PLUG_IN,
                                 "-ksp_type",
                                 ours ? "krylsq" : "lsqr",
                                 ours ? "-ksp_krylsq_method" : "-ksp_convergence_test",
                                 ours ? method : "default",
                                 NULL};
    char output[256];
    double kilobytes = 0;
    run_program(words, NULL, output, sizeof output, &kilobytes);
    printf("  %-10s on %s: %s", method, ranks, output);
    return number_after(output, "seconds");
}

#ifdef RANKS_PEER
static double run_rows(const char *ranks, const char *condition, const char *noise, const char *block)
{
    const char *const words[] = {"mpirun", "-n",      ranks, RANKS_PEER, "200000",
                                 "500",    condition, noise, block,      NULL};
    char output[512];
    double kilobytes = 0;
    run_program(words, NULL, output, sizeof output, &kilobytes);
    printf("  %s%-3s on %s: %s", block ? "pdgels, block " : "krylsq", block ? block : "", ranks, output);
    return number_after(output, "seconds");
}

static void race_rows(const char *condition, const char *noise)
{
    static const char *const blocks[] = {"16", "32", "50"};
    double best = INFINITY;
    printf("200000 x 500 at a condition of %s, with noise of %s in b\n", condition, noise);
    for (size_t k = 0; k < sizeof blocks / sizeof *blocks; k++)
        best = fmin(best, run_rows("2", condition, noise, blocks[k]));
    const double ours = run_rows("2", condition, noise, NULL), alone = run_rows("1", condition, noise, NULL);
    printf("  %.2fx the best pdgels, and %.2fx one rank\n", best / ours, alone / ours);
}
#endif

int main(int argc, char **argv)
{
    setenv("OMP_NUM_THREADS", "1", 1);
    if (wants(argc, argv, "randl7")) {
        puts("RANDL7 with diagonal scaling, to 1e-6");
        const double ours = run_ranks("2", "randl7", "ba-gmres");
        printf("  %.1fx\n", run_ranks("2", "randl7", "petsc-lsqr") / ours);
    }
    if (wants(argc, argv, "large")) {
        puts("2,000,000 x 200,000 with 20 million entries, to 1e-10");
        double ratios[5]; /* in turns, so that other load on the machine falls on both alike */
        for (int round = 0; round < 5; round++) {
            const double alone = run_ranks("1", "large", "lsmr");
            ratios[round] = alone / run_ranks("2", "large", "lsmr");
        }
        printf("  %.2fx in the median\n", median(ratios, 5));
    }
#ifdef RANKS_PEER
    for (int k = 0; k < 4 && wants(argc, argv, "rows"); k++)
        race_rows(k < 2 ? "1e3" : "1e10", k % 2 ? "1e-3" : "0");
#endif
    return 0;
}
