/* Poisson's equation with 100³ unknowns to 1e-8: our threads against PETSc's best of 1 and 2 ranks. */
#include "field.h"

typedef struct contest {
    const char *name, *ours, *ksp, *pc, *sub_pc;
} contest;

/* PETSc in its plain form, and with symmetric storage (CG) or left preconditioning (GMRES). */
static double time_petsc(const contest *c, char *best_output, size_t room)
{
    double best = INFINITY;
    for (int setting = 0; setting < 4; setting++) {
        const bool is_cg = strcmp(c->ksp, "cg") == 0, varied = setting >= 2;
        const char *const words[] = {"mpirun",
                                     "-n",
                                     setting % 2 ? "2" : "1",
                                     PETSC_PEER,
                                     "poisson",
                                     "-ksp_type",
                                     c->ksp,
                                     "-pc_type",
                                     c->pc,
                                     "-sub_pc_type",
                                     c->sub_pc,
                                     "-options_left",
                                     "0",
                                     "-ksp_norm_type",
                                     varied && !is_cg ? "preconditioned" : "unpreconditioned",
                                     "-mat_type",
                                     varied && is_cg ? "sbaij" : "aij",
                                     NULL};
        char output[256];
        double kilobytes = 0;
        run_program(words, NULL, output, sizeof output, &kilobytes);
        if (number_after(output, "seconds") < best && number_after(output, "reached") <= 1.01e-8) {
            best = number_after(output, "seconds");
            snprintf(best_output, room, "%s ranks, %s: %.*s", words[2],
                     !varied ? "aij"
                     : is_cg ? "sbaij"
                             : "left",
                     (int)strcspn(output, "\n"), output);
        }
    }
    return best;
}

int main(int argc, char **argv)
{
    static const contest contests[] = {
        {"diag", "method=cg precond=diag", "cg", "jacobi", "none"},
        {"ic", "method=cg precond=ic", "cg", "bjacobi", "icc"},
        {"ilu", "method=gmres restart=30 precond=ilu", "gmres", "bjacobi", "ilu"}};
    if (argc > 1 && wants(2, argv, "field")) {
        run_square_field(argc - 2, argv + 2);
        if (argc == 2)
            run_grids();
        return 0;
    }
    problem p = generated("poisson", "size=100");
    for (const contest *c = contests; c < contests + 3; c++) {
        char peer[320] = "PETSc did not run";
        if (!wants(argc, argv, c->name))
            continue;
        const krylsq_report r = solve_timed(&p, p.x, 5, "%s tol=1e-8", c->ours);
        printf("%s: seconds %.3f steps %lld reached %.1e\n", c->ours, r.seconds_solve,
               (long long)r.iterations, r.residual_norm / norm_of(p.m, p.b));
        const double seconds = time_petsc(c, peer, sizeof peer);
        printf("  PETSc, %s: %.2fx\n", peer, seconds / r.seconds_solve);
    }
    problem_free(&p);
    return 0;
}
