/* Preconditioners: K ≈ A⁻¹ for a square A, which may be the view TᴴT of a least-squares problem. Each lives
 * in the arena of its request, and is freed with it. */
#ifndef KRYLSQ_PRECOND_PRECOND_H
#define KRYLSQ_PRECOND_PRECOND_H

#include "backend/callback.h"
#include "core/options.h"
#include "dense/vector.h"

typedef struct precond precond;
typedef struct split_system split_system;

struct precond {
    /* z = K v, or Kᴴ v; z and v differ. */
    void (*apply)(precond *K, bool adjoint, const scalar *v, scalar *z);
    const space *space;
    const scalar *diagonal; /* set if K is this diagonal matrix, so that a method can fuse it */
    split_system *split;    /* set if Eisenstat's trick applies */
    double shift, omega;    /* for the report */
    int64_t sweeps;
};

typedef struct precond_request {
    arena *pool;
    linop *A;
    linop *T; /* tall, with A = TᴴT; NULL for a square system */
    const options *options;
    bool definite; /* the method needs K Hermitian positive definite */
    double memory_limit;
    struct multigrid_memory *memory; /* which outlives a change of the values; may be NULL */
} precond_request;

typedef int (*precond_builder)(const precond_request *request, precond **K);

int build_diag(const precond_request *request, precond **K) TYPED(build_diag);
int build_imgs(const precond_request *request, precond **K) TYPED(build_imgs);
int build_imgs_drop(const precond_request *request, precond **K) TYPED(build_imgs_drop);
int build_imgs_fill(const precond_request *request, precond **K) TYPED(build_imgs_fill);
int build_ic(const precond_request *request, precond **K) TYPED(build_ic);
int build_limited_ic(const precond_request *request, precond **K) TYPED(build_limited_ic);
int build_ilu(const precond_request *request, precond **K) TYPED(build_ilu);
int build_jacobi(const precond_request *request, precond **K) TYPED(build_jacobi);
int build_sor(const precond_request *request, precond **K) TYPED(build_sor);
int build_ssor(const precond_request *request, precond **K) TYPED(build_ssor);
int build_cholesky(const precond_request *request, precond **K) TYPED(build_cholesky);
int build_qr(const precond_request *request, precond **K) TYPED(build_qr);
int build_sketch(const precond_request *request, precond **K) TYPED(build_sketch);
int build_amg(const precond_request *request, precond **K) TYPED(build_amg);

/* K = diag(d), borrowing d. NULL when memory runs out. */
precond *diagonal_precond(arena *pool, const space *s, const scalar *d) TYPED(diagonal_precond);
/* diag(scale)²; NULL when memory runs out. */
precond *scaling_precond(arena *pool, const space *s, const double *scale) TYPED(scaling_precond);
/* omega / A_ii, with a stand-in where that is 0. */
int inverse_diagonal(const precond_request *request, double omega, scalar **weight) TYPED(inverse_diagonal);
/* The caller's function as a preconditioner, or as a mapping from `from` to `to`. */
precond *callback_precond(arena *pool, const space *to, const space *from, const char *role, apply_fn plain,
                          apply_fn adjoint, void *context) TYPED(callback_precond);

/* K v: in z, or v itself where there is no preconditioner. */
static inline const scalar *preconditioned(precond *K, const scalar *v, scalar *z)
{
    if (!K)
        return v;
    K->apply(K, false, v, z);
    return z;
}

/* Eisenstat's form of A x = r for K = F⁻ᴴ E⁻¹ F⁻¹: the system F⁻¹ A F⁻ᴴ y = F⁻¹ r, x = F⁻ᴴ y, whose
 * product costs two triangular solves and no product with A. */
struct split_system {
    linop base;
    precond *middle; /* E⁻¹ */
    void (*solve_factor)(split_system *system, bool adjoint, const scalar *v, scalar *z);
};

#endif
