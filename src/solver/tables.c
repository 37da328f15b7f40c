#include "solver/tables.h"

#include "krylov/methods.h"

#define ITERATING (ONLY(OPT_PRECOND) | ONLY(OPT_TOL) | ONLY(OPT_STOP) | ONLY(OPT_MAX_ITER))
#define RESTARTING (ITERATING | ONLY(OPT_RESTART))
#define CHOOSING (ONLY(OPT_RULE) | ONLY(OPT_NOISE))
#define CUTTING (ONLY(OPT_RANK_TOL) | ONLY(OPT_PIVOT_TOL))
#define PIVOTING (CUTTING | ONLY(OPT_PIVOT))
#define RELAXING (ONLY(OPT_SWEEPS) | ONLY(OPT_OMEGA))

const method_row methods[METHOD_COUNT] = {
    [METHOD_AUTO] = {"auto", AUTOMATIC, NULL, 0, ITERATING | ONLY(OPT_RANK_TOL) | ONLY(OPT_PIVOT), 0},
    [METHOD_CGLS] = {"cgls", LEAST_SQUARES, cgls_cycle, NEEDS_DEFINITE | NEEDS_ADJOINT, ITERATING | CHOOSING,
                     0},
    [METHOD_LSQR] = {"lsqr", LEAST_SQUARES, lsqr_cycle, NEEDS_DEFINITE | NEEDS_ADJOINT, ITERATING | CHOOSING,
                     0},
    [METHOD_LSMR] = {"lsmr", LEAST_SQUARES, lsmr_cycle, NEEDS_DEFINITE | NEEDS_ADJOINT, ITERATING | CHOOSING,
                     0},
    [METHOD_AB_GMRES] = {"ab-gmres", LEAST_SQUARES, ab_gmres_cycle, TAKES_MAPPING | NEEDS_ADJOINT,
                         RESTARTING | CHOOSING, 0},
    [METHOD_BA_GMRES] = {"ba-gmres", LEAST_SQUARES, ba_gmres_cycle, TAKES_MAPPING | NEEDS_ADJOINT,
                         RESTARTING | CHOOSING, 0},
    [METHOD_CR_LS] = {"cr-ls", LEAST_SQUARES, cr_ls_cycle, TAKES_MAPPING | NEEDS_ADJOINT, RESTARTING, 8},
    [METHOD_CG] = {"cg", SQUARE, cg_cycle, NEEDS_DEFINITE | NEEDS_HERMITIAN, ITERATING, 0},
    [METHOD_CR] = {"cr", SQUARE, cr_cycle, NEEDS_DEFINITE | NEEDS_HERMITIAN, ITERATING, 0},
    [METHOD_MINRES] = {"minres", SQUARE, minres_cycle, NEEDS_DEFINITE | NEEDS_HERMITIAN, ITERATING, 0},
    [METHOD_BICG] = {"bicg", SQUARE, bicg_cycle, NEEDS_ADJOINT, ITERATING, 0},
    [METHOD_CGS] = {"cgs", SQUARE, cgs_cycle, 0, ITERATING, 0},
    [METHOD_BICGSTAB] = {"bicgstab", SQUARE, bicgstab_cycle, 0, ITERATING, 0},
    [METHOD_QMR] = {"qmr", SQUARE, qmr_cycle, NEEDS_ADJOINT, ITERATING, 0},
    [METHOD_GCR] = {"gcr", SQUARE, gcr_cycle, TAKES_SPLIT, RESTARTING, 30},
    [METHOD_GMRES] = {"gmres", SQUARE, gmres_cycle, TAKES_SPLIT | TAKES_AUGMENTATION | GIVES_SMALL_PROBLEM,
                      RESTARTING | CHOOSING, 30},
    [METHOD_QR] = {"qr", DIRECT, NULL, 0, PIVOTING, 0},
    [METHOD_QR2] = {"qr2", DIRECT, NULL, 0, PIVOTING | CHOOSING, 0},
    [METHOD_QR3] = {"qr3", DIRECT, NULL, 0, PIVOTING | CHOOSING, 0},
    [METHOD_SVD] = {"svd", DIRECT, NULL, 0, CUTTING | CHOOSING, 0},
    [METHOD_RRGMRES] = {"rrgmres", SQUARE, rrgmres_cycle, TAKES_AUGMENTATION | GIVES_SMALL_PROBLEM,
                        RESTARTING | CHOOSING, 0},
    [METHOD_HYBRID] = {"hybrid", PENALISED, NULL, NEEDS_ADJOINT,
                       ONLY(OPT_TOL) | ONLY(OPT_MAX_ITER) | CHOOSING, 0},
    [METHOD_TIKHONOV] = {"tikhonov", PENALISED, NULL, 0, PIVOTING | CHOOSING | ONLY(OPT_PENALTY), 0},
};

const precond_row preconds[PRECOND_COUNT] = {
    [PRECOND_AUTO] = {"auto", NULL, 0, 0, 0},
    [PRECOND_NONE] = {"none", NULL, 0, 0, 0},
    [PRECOND_DIAG] = {"diag", build_diag, CAN_DIAGONAL, 0, 0},
    [PRECOND_IMGS] = {"imgs", build_imgs, CAN_ENTRIES, ON_NORMAL_ONLY, ONLY(OPT_BAND)},
    [PRECOND_IMGS_DROP] = {"imgs-drop", build_imgs_drop, CAN_ENTRIES, ON_NORMAL_ONLY, ONLY(OPT_DROP)},
    [PRECOND_IMGS_FILL] = {"imgs-fill", build_imgs_fill, CAN_ENTRIES, ON_NORMAL_ONLY,
                           ONLY(OPT_FILL) | ONLY(OPT_FILL_Q)},
    [PRECOND_IC] = {"ic", build_ic, CAN_ENTRIES, OF_HERMITIAN_ONLY, ONLY(OPT_FILL)},
    [PRECOND_ILU] = {"ilu", build_ilu, CAN_ENTRIES, NOT_HERMITIAN, 0},
    [PRECOND_JACOBI] = {"jacobi", build_jacobi, CAN_DIAGONAL, 0, RELAXING},
    [PRECOND_SOR] = {"sor", build_sor, CAN_RELAX, NOT_HERMITIAN, RELAXING},
    [PRECOND_SSOR] = {"ssor", build_ssor, CAN_RELAX, 0, RELAXING},
    [PRECOND_CHOLESKY] = {"cholesky", build_cholesky, CAN_ENTRIES, OF_HERMITIAN_ONLY, 0},
    [PRECOND_QR] = {"qr", build_qr, CAN_ENTRIES, ON_NORMAL_ONLY, ONLY(OPT_RANK_TOL)},
    [PRECOND_SKETCH] = {"sketch", build_sketch, CAN_ENTRIES, ON_NORMAL_ONLY, ONLY(OPT_RANK_TOL)},
};

const char *rule_name(rule_id rule)
{
    static const char *const names[] = {"none",        "auto", "tikhonov-value", "simplified-tikhonov",
                                        "discrepancy", "gcv",  "l-curve",        "quasi-optimal"};
    return names[rule];
}
