/* For programs that link the PETSc plug-in: KSPRegister(KSPKRYLSQ, KSPCreate_Krylsq). */
#ifndef KRYLSQ_PETSC_H
#define KRYLSQ_PETSC_H

#include <petscksp.h>

#define KSPKRYLSQ "krylsq"

PETSC_EXTERN PetscErrorCode KSPCreate_Krylsq(KSP ksp);

#endif
