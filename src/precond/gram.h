/* Complete triangular factors of the Gram matrix of a tall T: K = D (D TᴴT D + shift I)⁻¹ D, for a diagonal
 * D that is 0 at the empty columns. */
#ifndef KRYLSQ_PRECOND_GRAM_H
#define KRYLSQ_PRECOND_GRAM_H

#include "precond/estimate.h"
#include "precond/precond.h"
#include "sparse/supernodal.h"

/* The factor as one dense triangle. */
typedef struct dense_factor {
    precond base;
    block R;
    const double *scale;
} dense_factor;

int dense_factor_new(arena *pool, const space *s, const double *scale, double memory_limit, dense_factor **K)
    TYPED(dense_factor_new);
/* From the upper triangle of TᴴT, which may be K->R itself. False if it is not definite with this shift. */
bool dense_factor_cholesky(dense_factor *K, block G, double shift) TYPED(dense_factor_cholesky);
/* By Householder QR, a few rows of T at a time. */
int dense_factor_qr(dense_factor *K, linop *T, double shift) TYPED(dense_factor_qr);
/* From the QR of T, or of a sketch of it, whose triangle is on top of `QR`; that may be K->R itself. */
int dense_factor_adopt(dense_factor *K, block QR, double shift) TYPED(dense_factor_adopt);
/* ‖T D‖₂, or ‖T‖₂ if not `scaled`, by the power method on the triangle. */
int dense_factor_norm(const dense_factor *K, bool scaled, uint64_t seed, double *estimate)
    TYPED(dense_factor_norm);

/* The factor of a sparse matrix: of TᴴT without T's few dense rows, which return by Woodbury's formula; or
 * of a Hermitian matrix itself. */
typedef struct sparse_factor {
    precond base;
    supernodal L;
    const double *scale;
    const csr *T;
    bool *skipped;
    block border;      /* L⁻¹ times the adjoints of the dense rows */
    block capacitance; /* the Cholesky factor of I + borderᴴ border */
    scalar *permuted, *coefficients;
} sparse_factor;

/* Marks the rows that would fill the Gram matrix, if they are few, and returns how many. */
int64_t mark_dense_rows(const csr *T, bool *dense) TYPED(mark_dense_rows);
/* Forms and orders the Gram matrix; L.flops and L.bytes then give the cost of the factor. */
int sparse_factor_analyze(arena *pool, linop *T, bool split_dense_rows, double memory_limit,
                          sparse_factor **K) TYPED(sparse_factor_analyze);
int sparse_factor_analyze_hermitian(arena *pool, linop *A, sparse_factor **K)
    TYPED(sparse_factor_analyze_hermitian);
int sparse_factor_allocate(arena *pool, sparse_factor *K, double memory_limit) TYPED(sparse_factor_allocate);
/* Raises the shift until the matrix is definite, but not beyond `most`; K->base.shift is the one used. */
int sparse_factor_cholesky(sparse_factor *K, const double *scale, double shift, double most, bool *definite)
    TYPED(sparse_factor_cholesky);
int sparse_factor_qr(sparse_factor *K, const double *scale, double shift, double memory_limit)
    TYPED(sparse_factor_qr);

/* A uniform D, with ‖T D‖ near 1: unlike equilibration it keeps the solution of least norm. */
double *uniform_scale(arena *pool, const column_scaling *columns, int64_t n, double norm)
    TYPED(uniform_scale);
/* 1 / √A_ii; NULL in *scale unless the diagonal is positive. */
int symmetric_scale(arena *pool, linop *A, double **scale) TYPED(symmetric_scale);

#endif
