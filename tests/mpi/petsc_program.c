/* A PETSc program that knows nothing of krylsq. It solves A x = A ones for a tridiagonal A, with -extra rows
 * of the identity below it, and prints the error. */
#include <petscksp.h>

enum { N = 60 };

static PetscErrorCode assemble(PetscInt extra, Mat *A)
{
    PetscInt first = 0, end = 0;
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N + extra, N, 3, NULL, 3, NULL, A));
    PetscCall(MatGetOwnershipRange(*A, &first, &end));
    for (PetscInt i = first; i < end; i++) {
        const PetscInt columns[] = {i % N, i < N ? i - 1 : -1, i + 1 < N ? i + 1 : -1};
        PetscCall(MatSetValues(*A, 1, &i, 3, columns, (PetscScalar[]){2.5 + i % 7, -1, -1}, INSERT_VALUES));
    }
    PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
    return MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY);
}

int main(int argc, char **argv)
{
    PetscInt extra = 0;
    PetscReal error = 0;
    Mat A = NULL, P = NULL;
    Vec x = NULL, b = NULL;
    KSP ksp = NULL;
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    PetscCall(PetscOptionsGetInt(NULL, NULL, "-extra", &extra, NULL));
    PetscCall(assemble(extra, &A));
    PetscCall(extra ? MatTransposeMatMult(A, A, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &P)
                    : MatDuplicate(A, MAT_COPY_VALUES, &P));
    PetscCall(MatCreateVecs(A, &x, &b));
    PetscCall(VecSet(x, 1));
    PetscCall(MatMult(A, x, b));
    PetscCall(VecSet(x, 0.5));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, A, P));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(VecShift(x, -1));
    PetscCall(VecNorm(x, NORM_INFINITY, &error));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "x is %s\n", error < 1e-7 ? "right" : "rough"));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(MatDestroy(&A));
    PetscCall(MatDestroy(&P));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&b));
    return PetscFinalize();
}
