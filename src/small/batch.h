/* Tiny problems side by side, one in each lane of a vector. */
#ifndef KRYLSQ_SMALL_BATCH_H
#define KRYLSQ_SMALL_BATCH_H

#include "core/isa.h"
#include "small/call.h"

enum { LANE_ORDER = 12, LANE_ENTRIES = 768 /* of A and b */ };

typedef struct batch_kernel_table {
    int64_t width;
    /* For `width` problems with m ≥ n and one right-hand side, the first of which is `call`. Solves those
     * that are of full rank and need no doubled precision, and returns a bit for each of them. */
    unsigned (*fit_lanes)(const lstsq_call *call, int64_t stride_a, int64_t stride_b);
} batch_kernel_table;

DECLARE_KERNELS(batch_kernel_table, batch_kernels);

#endif
