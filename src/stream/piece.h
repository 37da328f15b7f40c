/* Some rows of a tall problem. */
#ifndef KRYLSQ_STREAM_PIECE_H
#define KRYLSQ_STREAM_PIECE_H

#include "backend/operator.h"

typedef struct piece {
    linop *A; /* stored, and finite */
    block B;
    double largest;            /* entry of A, about */
    const double *roots;       /* of the weights; NULL for ones */
    const double *root_errors; /* relative; may be NULL */
    /* Rows that stand for others come with three more columns, which are otherwise NULL: the size of those
     * rows, their count, and the folds that they have been through. */
    const double *sizes, *counts, *depths;
} piece;

/* Rows that can be read again. `visit` calls `each` on every piece of this process, in order. */
typedef int (*piece_fn)(void *job, const piece *rows);

typedef struct row_source {
    int (*visit)(void *context, piece_fn each, void *job);
    void *context;
} row_source;

#endif
