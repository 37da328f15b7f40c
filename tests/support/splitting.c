/* Preconditioners as explicit matrices. */
#include "support.h"

mat inverse(mat M)
{
    return lapack_solution(M, identity(M.m), NULL);
}

mat neumann_series(mat A, const char *kind, int terms, double omega)
{
    const mat D = zeros(A.m, A.m), lower = zeros(A.m, A.m), upper = zeros(A.m, A.m);
    for (int j = 0; j < A.m; j++)
        for (int i = 0; i < A.m; i++)
            AT(i == j ? D : i > j ? lower : upper, i, j) = AT(A, i, j) / (i == j ? omega : 1);
    mat M = strcmp(kind, "jacobi") == 0 ? D : combined(1, D, 1, lower);
    if (strcmp(kind, "ssor") == 0)
        M = scaled(1 / (2 - omega), product(M, product(inverse(D), combined(1, D, 1, upper))));
    const mat first = inverse(M), G = combined(1, identity(A.m), -1, product(first, A));
    mat sum = first;
    for (int k = 1; k < terms; k++)
        sum = combined(1, first, 1, product(G, sum));
    return sum;
}

mat preconditioner_of(const krylsq_matrix *A, int n, const char *options, int kind)
{
    krylsq_solver *solver = solver_for(A, options);
    const mat K = zeros(n, n), units = identity(n);
    double *v = scratch(n * sizeof *v), *z = scratch(n * sizeof *z);
    for (int j = 0; j < n; j++) {
        v[j] = 1;
        const bool is_complex = krylsq_matrix_info(A)->is_complex;
        const int status = is_complex
                               ? krylsq_solver_precondition_z(solver, kind, &AT(units, 0, j), &AT(K, 0, j))
                               : krylsq_solver_precondition(solver, kind, v, z);
        ck_assert_msg(status == KRYLSQ_OK, "%s: %s", options, krylsq_last_error());
        for (int i = 0; i < n && !is_complex; i++)
            AT(K, i, j) = z[i];
        v[j] = 0;
    }
    return K;
}
