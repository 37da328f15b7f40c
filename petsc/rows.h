/* The rows that a rank owns of a tall Mat, as a stored matrix of the library. */
#ifndef KRYLSQ_PETSC_ROWS_H
#define KRYLSQ_PETSC_ROWS_H

#include <petscmat.h>

#include "krylsq.h"

/* What that matrix borrows. */
typedef struct own_rows {
    int32_t *start, *index; /* a copy of an AIJ matrix, with `value` */
    double *value;
    double *x;              /* the whole of it */
    PetscObjectState state; /* of the Mat */
} own_rows;

/* Whether A is dense or AIJ, and tall, and its triangles fit in `memory` bytes on each node. Collective. */
PETSC_INTERN PetscErrorCode suits_own_rows(Mat A, double memory, PetscBool *suits);
/* *status is that of the library's constructor. */
PETSC_INTERN PetscErrorCode open_own_rows(Mat A, own_rows *rows, krylsq_matrix **out, int *status);
PETSC_INTERN PetscErrorCode free_own_rows(own_rows *rows);

#endif
