#include "rows.h"

#include <petsc/private/petscimpl.h>

static PetscErrorCode is_of_type(Mat A, const char *on_one, const char *on_many, PetscBool *is)
{
    return PetscObjectTypeCompareAny((PetscObject)A, is, on_one, on_many, "");
}

PetscErrorCode suits_own_rows(Mat A, double memory, PetscBool *suits)
{
    /* The most arrays of n × n numbers that a solve holds at a time. */
    const double triangles = 16;
    MPI_Comm comm = PetscObjectComm((PetscObject)A), node = MPI_COMM_NULL;
    PetscBool is_dense = PETSC_FALSE, is_aij = PETSC_FALSE;
    PetscMPIInt sharing = 1;
    PetscInt m = 0, n = 0, own = 0;
    MatInfo info = {0};
    *suits = PETSC_FALSE;
    PetscCall(is_of_type(A, MATSEQDENSE, MATMPIDENSE, &is_dense));
    PetscCall(is_of_type(A, MATSEQAIJ, MATMPIAIJ, &is_aij));
    PetscCall(MatGetSize(A, &m, &n));
    if (m <= n || !(is_dense || is_aij))
        return 0;
    PetscCall(MatGetLocalSize(A, &own, NULL));
    if (is_aij)
        PetscCall(MatGetInfo(A, MAT_LOCAL, &info));
    PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
    PetscCallMPI(MPI_Comm_size(node, &sharing));
    PetscCallMPI(MPI_Comm_free(&node));
    int fits = triangles * sharing * (double)n * (double)n * sizeof(double) <= memory &&
               PetscMax((double)own, info.nz_used) < INT32_MAX;
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &fits, 1, MPI_INT, MPI_MIN, comm));
    *suits = fits ? PETSC_TRUE : PETSC_FALSE;
    return 0;
}

static PetscErrorCode copy_aij(Mat A, own_rows *rows)
{
    PetscInt first = 0, end = 0;
    MatInfo info;
    PetscCall(MatGetOwnershipRange(A, &first, &end));
    PetscCall(MatGetInfo(A, MAT_LOCAL, &info));
    PetscCall(PetscCalloc1((size_t)(end - first + 1), &rows->start));
    PetscCall(PetscMalloc1((size_t)info.nz_used + 1, &rows->index));
    PetscCall(PetscMalloc1((size_t)info.nz_used + 1, &rows->value));
    for (PetscInt i = first, count = 0; i < end; i++) {
        const PetscInt *columns = NULL;
        const PetscScalar *values = NULL;
        int32_t filled = rows->start[i - first];
        PetscCall(MatGetRow(A, i, &count, &columns, &values));
        for (PetscInt k = 0; k < count; k++, filled++) {
            rows->index[filled] = (int32_t)columns[k];
            rows->value[filled] = values[k];
        }
        rows->start[i - first + 1] = filled;
        PetscCall(MatRestoreRow(A, i, &count, &columns, &values));
    }
    return 0;
}

/* The flag leaves a NaN to the solve, where all ranks hear of it. A dense array stays where it is for as long
 * as the state of A does. */
PetscErrorCode open_own_rows(Mat A, own_rows *rows, krylsq_matrix **out, int *status)
{
    PetscBool is_dense = PETSC_FALSE;
    PetscInt m = 0, n = 0, leading = 0;
    const PetscScalar *values = NULL;
    PetscCall(is_of_type(A, MATSEQDENSE, MATMPIDENSE, &is_dense));
    PetscCall(MatGetLocalSize(A, &m, NULL));
    PetscCall(MatGetSize(A, NULL, &n));
    PetscCall(PetscMalloc1((size_t)n + 1, &rows->x));
    if (is_dense) {
        PetscCall(MatDenseGetLDA(A, &leading));
        PetscCall(MatDenseGetArrayRead(A, &values));
        *status = krylsq_matrix_dense(out, KRYLSQ_COLUMN_MAJOR + KRYLSQ_MISSING_ROWS, m, n, values, leading);
        PetscCall(MatDenseRestoreArrayRead(A, &values));
    } else {
        PetscCall(copy_aij(A, rows));
        *status = krylsq_matrix_csr(out, m, n, rows->start, rows->index, rows->value, KRYLSQ_MISSING_ROWS);
    }
    return PetscObjectStateGet((PetscObject)A, &rows->state);
}

PetscErrorCode free_own_rows(own_rows *rows)
{
    PetscCall(PetscFree(rows->start));
    PetscCall(PetscFree(rows->index));
    PetscCall(PetscFree(rows->value));
    return PetscFree(rows->x);
}
