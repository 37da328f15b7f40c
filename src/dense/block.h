/* Copies, sums and scalings of blocks, on threads where that pays. */
#ifndef KRYLSQ_DENSE_BLOCK_H
#define KRYLSQ_DENSE_BLOCK_H

#include "backend/storage.h"

/* to = from, or fromᴴ. */
void copy_block(block from, bool adjoint, block to) TYPED(copy_block);
/* M = diag(row) M diag(column); NULL stands for ones. */
void scale_block(block M, const double *row, const double *column) TYPED(scale_block);
/* Y += alpha X */
void add_block(double alpha, block X, block Y) TYPED(add_block);

#endif
