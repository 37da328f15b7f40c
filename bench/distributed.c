/* The PETSc plug-in against PETSc's LSQR on RANDL7, and its scaling from one rank to two. */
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
    return 0;
}
