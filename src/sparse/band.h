/* Factors of a Gram matrix that is banded in the order of its columns, and so needs no ordering. */
#ifndef KRYLSQ_SPARSE_BAND_H
#define KRYLSQ_SPARSE_BAND_H

#include "backend/factor.h"
#include "core/isa.h"
#include "core/parallel.h"

/* Beyond this width, the supernodal factors run at the faster rate. */
enum { WIDEST_BAND = 64 };
/* From this width on, loops run on vectors, and the columns of a factor are padded to whole cache lines. */
enum { PADDED_BAND = 6 };

typedef struct band {
    int64_t width;  /* the most columns that a row spans */
    int64_t count;  /* of the rows that are not empty */
    int32_t *order; /* those, by their first column */
} band;

/* Whether the band of a sparse T is narrow, and mostly filled. */
bool has_narrow_band(linop *T) TYPED(has_narrow_band);
/* Declines unless it is. out->structure is a band. */
int analyze_band(arena *pool, linop *T, analysis *out) TYPED(analyze_band);
/* Neither defers a column. */
int band_cholesky(linop *T, const factor_request *request, factor **F) TYPED(band_cholesky);
int band_qr(linop *T, const factor_request *request, factor **F) TYPED(band_qr);

/* Some rows of T diag(scale); the scale may be NULL. */
typedef struct band_rows {
    const band *band;
    const csr *T;
    const double *scale;
    range chosen;     /* in the band's order */
    bool is_mirrored; /* the columns count from the last */
} band_rows;

/* R holds Uᴴ D U, for a unit upper triangle U: its column j has D(j), and then U(j, j + 1) and on. */
typedef struct band_kernel_table {
    /* Each adds the Gram matrix of the rows to what R starts with, and factors the sum. The first eliminates
     * only some columns, and returns false at a pivot that is not positive. The second starts with a
     * diagonal. */
    bool (*cholesky)(band_rows rows, block R, range columns);
    void (*qr)(band_rows rows, block R);
    /* Some entries of x = U⁻ᴴ x, and of x = U⁻¹ D⁻¹ x. Entry j is x[j * step], for a step of 1 or -1. */
    void (*forward)(block R, range columns, scalar *x, int64_t step);
    void (*backward)(block R, range columns, scalar *x, int64_t step);
} band_kernel_table;

DECLARE_KERNELS(band_kernel_table, band_kernels);

#endif
