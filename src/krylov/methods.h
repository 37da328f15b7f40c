/* One cycle of each Krylov method. */
#ifndef KRYLSQ_KRYLOV_METHODS_H
#define KRYLSQ_KRYLOV_METHODS_H

#include "krylov/run.h"

void cgls_cycle(run *run) TYPED(cgls_cycle);
void lsqr_cycle(run *run) TYPED(lsqr_cycle);
void lsmr_cycle(run *run) TYPED(lsmr_cycle);
void ab_gmres_cycle(run *run) TYPED(ab_gmres_cycle);
void ba_gmres_cycle(run *run) TYPED(ba_gmres_cycle);
void cr_ls_cycle(run *run) TYPED(cr_ls_cycle);
void cg_cycle(run *run) TYPED(cg_cycle);
void cr_cycle(run *run) TYPED(cr_cycle);
void minres_cycle(run *run) TYPED(minres_cycle);
void bicg_cycle(run *run) TYPED(bicg_cycle);
void cgs_cycle(run *run) TYPED(cgs_cycle);
void bicgstab_cycle(run *run) TYPED(bicgstab_cycle);
void qmr_cycle(run *run) TYPED(qmr_cycle);
void gcr_cycle(run *run) TYPED(gcr_cycle);
void gmres_cycle(run *run) TYPED(gmres_cycle);
void rrgmres_cycle(run *run) TYPED(rrgmres_cycle);

#endif
