/* A decomposition as a factor. */
#ifndef KRYLSQ_FACTOR_ORTHOGONAL_H
#define KRYLSQ_FACTOR_ORTHOGONAL_H

#include "backend/factor.h"
#include "factor/decomposition.h"

/* Borrows D, which decomposes A, of any shape. */
int decomposition_factor(arena *pool, linop *A, const decomposition *D, factor **F)
    TYPED(decomposition_factor);

#endif
