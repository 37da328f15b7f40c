/* Sparse kernels on one thread, compiled for each instruction set. */
#ifndef KRYLSQ_SPARSE_KERNELS_H
#define KRYLSQ_SPARSE_KERNELS_H

#include "backend/storage.h"
#include "core/isa.h"
#include "core/parallel.h"

/* Sorted rows as the caller stores them. */
typedef struct stored_rows {
    csr M; /* with `base` added to start and index */
    int base;
    const int16_t *offset; /* column minus row, where all are that small; else NULL */
} stored_rows;

enum { MAX_DIAGONALS = 32 };

/* A square matrix by its diagonals: column d of `values` holds A(i, i + offset[d]) at row i. If it is
 * Hermitian only offsets from 0 up are stored. */
typedef struct diagonals {
    block values;
    int64_t offset[MAX_DIAGONALS];
    int64_t reach; /* the largest offset in size */
    bool hermitian;
} diagonals;

/* y = alpha A x + beta y on some rows. */
typedef struct row_product {
    double alpha, beta;
    const scalar *x;
    scalar *y;
    bool wants_dot; /* the kernel returns xᴴ y over those rows */
} row_product;

typedef struct sparse_kernel_table {
    scalar (*gather)(const stored_rows *A, range rows, row_product product);
    scalar (*gather_diagonals)(const diagonals *A, range rows, row_product product);
    /* z += alpha Aᴴ y over some rows */
    void (*scatter)(const stored_rows *A, range rows, double alpha, const scalar *y, scalar *z);
    /* The product, and z += Aᴴ y while each row is at hand. */
    void (*gather_scatter)(const stored_rows *A, range rows, row_product product, scalar *z);
    /* The same with x_j and z_j side by side in `pairs`. */
    void (*gather_scatter_paired)(const stored_rows *A, range rows, row_product product, scalar *pairs);
    /* y + y_low += A (x + x_low), or Aᴴ; x_low may be NULL. */
    void (*add_twofold)(const stored_rows *A, range rows, bool adjoint, const scalar *x, const scalar *x_low,
                        scalar *y, scalar *y_low);
    /* z_i = weight_i v_i - Σ T_ij z_j for strictly triangular T, over some rows, upwards or downwards;
     * weight may be NULL, and z may be v. */
    void (*substitute)(const csr *T, range rows, bool backward, const scalar *weight, const scalar *v,
                       scalar *z);
    /* The same for T by diagonals, all on one side. */
    void (*substitute_diagonals)(const diagonals *T, range rows, bool backward, const scalar *weight,
                                 const scalar *v, scalar *z);
    /* x = L⁻¹ x and x = L⁻ᴴ x for the columns of L in one panel, whose rows are the steps `rows`. */
    void (*forward_narrow)(block panel, const int32_t *rows, scalar *x);
    void (*backward_narrow)(block panel, const int32_t *rows, scalar *x);
    /* The same for `lanes` interleaved vectors. */
    void (*forward_lanes)(block panel, const int32_t *rows, scalar *x);
    void (*backward_lanes)(block panel, const int32_t *rows, scalar *x);
    int64_t lanes;
    /* to -= from from(0 : width, :)ᴴ, where row i of `from` is row and column relative[i] of `to`. Above the
     * diagonal it may leave anything. `relative` ascends. */
    void (*subtract_outer)(block from, int64_t width, const int32_t *relative, block to);
    /* column[relative[i]] -= x[i] */
    void (*subtract_column)(int64_t n, const scalar *x, const int32_t *relative, scalar *column);
} sparse_kernel_table;

DECLARE_KERNELS(sparse_kernel_table, sparse_kernels);

static inline const sparse_kernel_table *sparse_kernels(void)
{
    return BEST_ISA(sparse_kernels);
}

#endif
