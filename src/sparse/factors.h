/* The sparse backend's factorisations. */
#ifndef KRYLSQ_SPARSE_FACTORS_H
#define KRYLSQ_SPARSE_FACTORS_H

#include "backend/factor.h"
#include "sparse/supernodal.h"

extern const backend_table sparse_backend TYPED(sparse_backend);

int sparse_scaled_copy(arena *pool, linop *T, diagonal_scaling scaling, linop **B) TYPED(sparse_scaled_copy);

/* L with L Lᴴ = P D G D Pᵀ + shift I, where G is Hermitian, or the Gram matrix of T without its dense rows.
 * Those return by Woodbury's formula. A deferred column has a 1 on the diagonal and nothing below. */
typedef struct sparse_triangle {
    factor base;
    const supernodal *L;
    const csr *rows; /* of T */
    const double *scale;
    scalar *value;
    int32_t *deferred; /* their steps, ascending */
    block border;      /* L⁻¹ P D times the adjoints of the dense rows */
    block capacitance; /* the Cholesky factor of I + borderᴴ border */
    block coefficients;
    block vectors; /* for each thread: interleaved right-hand sides, then scratch for a panel */
} sparse_triangle;

/* Reuses *F if it is set. `size` is that of the structure, which may begin with a sparse_triangle. */
int sparse_triangle_new(linop *T, const factor_request *request, size_t size, factor **F)
    TYPED(sparse_triangle_new);
/* Call it once the values are in place. Declines if the dense rows cannot be added. */
int sparse_triangle_finish(sparse_triangle *triangle) TYPED(sparse_triangle_finish);

/* Forward: G = L⁻¹ D G, with 0 for the deferred columns. Backward: G = D L⁻ᴴ G. Between the two, each entry
 * stays in the row of its column of T. */
enum { FORWARD = 1, BACKWARD = 2 };
void sparse_triangle_sweep(const sparse_triangle *triangle, int directions, block G)
    TYPED(sparse_triangle_sweep);
/* coefficients = (I + borderᴴ border)⁻¹ coefficients */
void solve_capacitance(const sparse_triangle *triangle, block coefficients) TYPED(solve_capacitance);
int sparse_inverse_diagonal(factor *F, double memory_limit, double *diagonal) TYPED(sparse_inverse_diagonal);
int sparse_candidates(factor *F, arena *pool, double memory_limit, linop **Z) TYPED(sparse_candidates);

int sparse_cholesky(linop *T, const factor_request *request, factor **F) TYPED(sparse_cholesky);
int sparse_qr(linop *T, const factor_request *request, factor **F) TYPED(sparse_qr);
int sparse_stable_qr(linop *T, const factor_request *request, factor **F) TYPED(sparse_stable_qr);
int sparse_lu(linop *T, const factor_request *request, factor **F) TYPED(sparse_lu);
int sparse_careful_lu(linop *T, const factor_request *request, factor **F) TYPED(sparse_careful_lu);

/* Rows for the diagonal, with large entries, unless T's own will do; then both are left NULL. */
int match_rows(arena *pool, const csr *T, const csr *T_adjoint, int32_t **matched, int32_t **match_of)
    TYPED(match_rows);

#endif
