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

/* The same product, from the ghost entries of the vector that it is given. */
static PetscErrorCode multiply_with_ghosts(Mat A, Vec x, Vec y)
{
    Vec local = NULL;
    const PetscScalar *in = NULL;
    PetscInt first = 0, end = 0;
    (void)A;
    PetscCall(VecGetOwnershipRange(x, &first, &end));
    PetscCall(VecGhostUpdateBegin(x, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecGhostUpdateEnd(x, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecGhostGetLocalForm(x, &local));
    PetscCall(VecGetArrayRead(local, &in));
    for (PetscInt i = first, n = end - first, k = 0; i < end; i++, k++)
        PetscCall(VecSetValue(y, i,
                              (2.5 + i % 7) * in[k] - (i == 0 ? 0 : in[k > 0 ? k - 1 : n]) -
                                  (i == N - 1 ? 0 : in[k + 1 < n ? k + 1 : n + 1]),
                              INSERT_VALUES));
    PetscCall(VecRestoreArrayRead(local, &in));
    PetscCall(VecGhostRestoreLocalForm(x, &local));
    PetscCall(VecAssemblyBegin(y));
    return VecAssemblyEnd(y);
}

static PetscErrorCode use_ghosts(Mat *A, Vec *x, Vec *b)
{
    PetscInt first = 0, end = 0;
    PetscCall(VecGetOwnershipRange(*x, &first, &end));
    PetscCall(VecDestroy(x));
    PetscCall(VecDestroy(b));
    PetscCall(MatDestroy(A));
    PetscCall(
        VecCreateGhost(PETSC_COMM_WORLD, end - first, N, 2, (PetscInt[]){(first + N - 1) % N, end % N}, x));
    PetscCall(VecDuplicate(*x, b));
    PetscCall(MatCreateShell(PETSC_COMM_WORLD, end - first, end - first, N, N, NULL, A));
    return MatShellSetOperation(*A, MATOP_MULT, (void (*)(void))multiply_with_ghosts);
}

/* Makes each row sum to 0, and says so. */
static PetscErrorCode make_singular(Mat A, Vec sums)
{
    MatNullSpace constants = NULL;
    PetscCall(MatGetRowSum(A, sums));
    PetscCall(VecScale(sums, -1));
    PetscCall(MatDiagonalSet(A, sums, ADD_VALUES));
    PetscCall(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &constants));
    PetscCall(MatSetNullSpace(A, constants));
    return MatNullSpaceDestroy(&constants);
}

static PetscBool has_flag(const char *name)
{
    PetscBool found = PETSC_FALSE;
    PetscOptionsHasName(NULL, NULL, name, &found);
    return found;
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
    if (has_flag("-dense"))
        PetscCall(MatConvert(A, MATDENSE, MAT_INPLACE_MATRIX, &A));
    PetscCall(MatCreateVecs(A, &x, &b));
    if (has_flag("-ghosts"))
        PetscCall(use_ghosts(&A, &x, &b));
    Vec truth = NULL;
    PetscScalar sum = 0;
    PetscCall(VecDuplicate(x, &truth));
    PetscCall(VecSet(truth, 1));
    if (has_flag("-singular")) {
        PetscCall(make_singular(A, b));
        PetscCall(VecSetRandom(truth, NULL));
        PetscCall(VecSum(truth, &sum));
        PetscCall(VecShift(truth, -sum / N));
    }
    PetscCall(MatMult(A, truth, b));
    PetscCall(VecSet(x, has_flag("-near") ? 0.9999 : 0.5));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
    PetscCall(KSPSetOperators(ksp, A, has_flag("-same") ? A : P));
    PetscCall(KSPSetFromOptions(ksp));
    PetscCall(KSPSolve(ksp, b, x));
    if (has_flag("-again")) { /* with new values, of which the KSP is not told */
        PetscCall(MatScale(A, 3));
        PetscCall(VecScale(b, 3));
        PetscCall(KSPSolve(ksp, b, x));
    }
    PetscCall(VecAXPY(x, -1, truth));
    PetscCall(VecDestroy(&truth));
    PetscCall(VecNorm(x, NORM_INFINITY, &error));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "x is %s\n", error < 1e-7 ? "right" : "rough"));
    PetscCall(KSPDestroy(&ksp));
    PetscCall(MatDestroy(&A));
    PetscCall(MatDestroy(&P));
    PetscCall(VecDestroy(&x));
    PetscCall(VecDestroy(&b));
    return PetscFinalize();
}
