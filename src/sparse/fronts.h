/* Multifrontal QR on the structure of the supernodal factor. */
#ifndef KRYLSQ_SPARSE_FRONTS_H
#define KRYLSQ_SPARSE_FRONTS_H

#include "dense/householder.h"
#include "sparse/factors.h"

/* The reflectors of one front. Its row i is row slot[i] of [T; I], whose lower part holds the shift. */
typedef struct front_rotation {
    reflectors Q;
    int32_t *slot;
} front_rotation;

/* Fills triangle->value with Rᴴ. If `rotations` is given, one for each supernode, rows are pivoted and the
 * reflectors are kept in the request's pool. */
int reduce_fronts(sparse_triangle *triangle, const factor_request *request, front_rotation *rotations)
    TYPED(reduce_fronts);

#endif
