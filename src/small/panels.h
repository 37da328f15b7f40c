/* The tall one of A and Aᴴ, called T, read in panels of rows that stay in the cache. */
#ifndef KRYLSQ_SMALL_PANELS_H
#define KRYLSQ_SMALL_PANELS_H

#include "dense/kernels.h"
#include "small/call.h"

enum {
    SMALL_ORDER = 64, /* beyond it, blocked factorisations are the faster */
    SMALL_COUNT = 8,  /* of right-hand sides in one pass */
    PANEL_ROWS = 1024 / DOUBLES_PER_SCALAR,
    PANEL_ENTRIES = 12288
};

typedef struct panels {
    const lstsq_call *call;
    const dense_kernel_table *kernels;
    int64_t rows, columns, height;
    bool is_adjoint;
    int parts;
    scalar *shares; /* of each part but the first, in a sum */
    scalar *room;   /* for a panel */
    block whole;    /* T itself, if it is at hand by columns */
} panels;

/* Sums over the rows of T. Those of the right-hand sides are made only for a tall A. */
typedef struct moments {
    block G;         /* the upper triangle of TᴴT, or nothing */
    block gradients; /* Tᴴr for each column, and below that ‖r‖² */
} moments;

/* Rows `first` onwards of T, copied to `to`. */
void copy_panel(const panels *T, int64_t first, block to) TYPED(copy_panel);
/* The next panel before row `end`, in `room` if it has to be copied. */
block panel_at(const panels *T, int64_t first, int64_t end, scalar *room) TYPED(panel_at);
/* One pass. With X, r = b - T x; else r = b. */
void sum_moments(const panels *T, const block *X, bool doubled, moments sums) TYPED(sum_moments);

#endif
