/* A product of real matrices for AVX-512. An OpenBLAS that does not know the processor runs its AVX2
 * kernels on it, at half the rate; this takes over there. It also forms the Gram matrix of a tall block,
 * where it is faster than dsyrk. */
#ifndef KRYLSQ_DENSE_MULTIPLY_H
#define KRYLSQ_DENSE_MULTIPLY_H

#include "backend/storage.h"

typedef enum filled_part { FILL_ALL, FILL_UPPER, FILL_LOWER } filled_part;

/* C = alpha op(A) op(B) + beta C, on all of C or on one triangle. The inner dimension is not 0. */
typedef struct matrix_product {
    double alpha, beta;
    block A, B, C;
    bool transposed_a, transposed_b;
    filled_part part;
} matrix_product;

void wide_multiply(const matrix_product *product) INTERNAL(wide_multiply);

#endif
