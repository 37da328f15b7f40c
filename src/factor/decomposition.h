/* A ≈ U R D Vᴴ (Hosoda): U and V orthonormal, R triangular and well conditioned, D decreasing. Four
 * methods lead to it, and one routine truncates it. */
#ifndef KRYLSQ_FACTOR_DECOMPOSITION_H
#define KRYLSQ_FACTOR_DECOMPOSITION_H

#include "core/options.h"
#include "dense/blas.h"
#include "dense/householder.h"

/* The first columns of Q [rotation; 0], never formed. Either factor may be absent. */
typedef struct orthonormal {
    int64_t length;
    reflectors Q;
    block rotation;
} orthonormal;

typedef struct decomposition {
    int64_t rank; /* -1 if it passed `most` */
    orthonormal U, V;
    block R; /* absent for the identity */
    triangle_part part;
    double *D;
    double norm;                         /* Frobenius */
    double largest, sigma_min, left_out; /* estimates of σ₁, σ_rank and the next */
    bool has_gap;                        /* the rank is full, or all of D lies well above the cut-off */
} decomposition;

typedef struct decomposition_request {
    method_id method; /* qr, qr2, qr3 or svd; auto is qr2 */
    pivoting how;
    bool singular_values; /* make R the identity */
    double
        exact_below; /* if not 0: pivot down to this share, so that the cut-off truncates as the SVD does */
} decomposition_request;

decomposition_request request_from_options(const options *set, method_id method, const linop *A, int exponent)
    TYPED(request_from_options);
int decompose(arena *pool, linop *A, decomposition_request request, decomposition *F) TYPED(decompose);

/* X = W C, over as many columns of W as C has rows. */
void expand(const orthonormal *W, block C, block X) TYPED(expand);
/* C = Wᴴ X, likewise. X is left as the rest of Qᴴ X. */
void contract(const orthonormal *W, block X, block C) TYPED(contract);
/* The same for one vector. Returns the norm of that rest. */
double contract_vector(const orthonormal *W, int64_t count, scalar *x, scalar *c) TYPED(contract_vector);
/* C = (R D)⁻¹ C and C = (R D)⁻ᴴ C, truncated to the rows of C. */
void solve_core(const decomposition *F, block C) TYPED(solve_core);
void solve_core_adjoint(const decomposition *F, block C) TYPED(solve_core_adjoint);
/* x = V_n D_n⁻¹ R_n⁻¹ c_n; c is destroyed. */
void truncated_solution(const decomposition *F, int64_t n, scalar *c, scalar *x) TYPED(truncated_solution);

#endif
