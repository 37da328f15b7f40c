/* A banded fit with a penalty, for several λ at once: one to a lane of a vector. Real numbers only. */
#ifndef KRYLSQ_SPARSE_BAND_PATH_H
#define KRYLSQ_SPARSE_BAND_PATH_H

#include "sparse/band.h"

enum { MOST_PATH_LANES = 8 };

/* Minimises ‖b - A x‖² + λ²‖L x‖² + Σ ridge x², where diag(roots) M is A above L. */
typedef struct penalised_band {
    const band *band;
    const csr *M;
    int64_t fitted;      /* rows of A */
    const double *roots; /* of all rows */
    const double *b;
    const double *ridge; /* positive */
} penalised_band;

/* The doubles of scratch space that `sample` needs, at the start of a cache line. */
static inline int64_t room_for_path(const band *B)
{
    return (B->width + 1) * (B->width + 1) * MOST_PATH_LANES;
}

typedef struct band_path_table {
    int64_t lanes;
    /* The minimum, and the logarithm of the determinant of the Gram matrix. No factor is kept. */
    void (*sample)(const penalised_band *p, const double *lambda, double *room, double *minimum,
                   double *log_determinant);
} band_path_table;

DECLARE_KERNELS(band_path_table, band_path_kernels);

#endif
