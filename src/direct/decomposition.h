/* A ≈ U R D Vᴴ (Hosoda): U and V orthonormal, R triangular and well conditioned, D decreasing. Four
 * methods lead to it, and one routine truncates it. */
#ifndef KRYLSQ_DIRECT_DECOMPOSITION_H
#define KRYLSQ_DIRECT_DECOMPOSITION_H

#include "core/options.h"
#include "dense/blas.h"
#include "direct/householder.h"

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
    triangle part;
    double *D;
    double norm;  /* Frobenius */
    bool has_gap; /* the rank is full, or all of D lies well above the cut-off */
} decomposition;

typedef struct decomposition_request {
    method_id method; /* qr, qr2, qr3 or svd; auto is qr2 with the rank that the SVD would give */
    pivoting how;
    bool singular_values; /* make R the identity */
} decomposition_request;

decomposition_request request_from_options(const options *set, method_id method, const linop *A, int exponent)
    TYPED(request_from_options);
int decompose(arena *pool, linop *A, decomposition_request request, decomposition *F) TYPED(decompose);

/* x = W c, over the first `count` columns. */
void expand(const orthonormal *W, int64_t count, const scalar *c, scalar *x) TYPED(expand);
/* c = Wᴴ x, over `count` columns; x is destroyed. Returns the norm of the part of x outside them. */
double contract(const orthonormal *W, int64_t count, scalar *x, scalar *c) TYPED(contract);
/* x = V_n D_n⁻¹ R_n⁻¹ c_n; c is destroyed. */
void truncated_solution(const decomposition *F, int64_t n, scalar *c, scalar *x) TYPED(truncated_solution);
/* c = D_n⁻¹ R_n⁻¹ c_n: the coordinates of that solution in V. */
void truncated_coordinates(const decomposition *F, int64_t n, scalar *c) TYPED(truncated_coordinates);
/* c = (R D)⁻ᴴ c */
void solve_core_adjoint(const decomposition *F, scalar *c) TYPED(solve_core_adjoint);

/* c = (R D)⁻¹ (R D)⁻ᴴ c */
static inline void solve_core_gram(const decomposition *F, scalar *c)
{
    solve_core_adjoint(F, c);
    truncated_coordinates(F, F->rank, c);
}

#endif
