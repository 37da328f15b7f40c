/* The sizes of the rows and columns of a matrix, and the scalings that equilibrate them. All scales are
 * powers of two, so they round nothing. */
#ifndef KRYLSQ_FACTOR_SCALING_H
#define KRYLSQ_FACTOR_SCALING_H

#include "backend/factor.h"

typedef struct known_rank {
    bool is_known, is_full, has_gap;
} known_rank;

typedef struct sizes {
    linop *T;
    double *scale;    /* gives each column a length near 1; 0 for an empty one */
    int64_t nonempty; /* columns that are not empty */
    double largest, smallest, frobenius;
    double row_spread;       /* 0 until it is asked for */
    known_rank equilibrated; /* likewise */
} sizes;

/* A matrix-free T is sampled. This function, row_spread and equilibrate are then collective. */
int measure_columns(arena *pool, linop *T, sizes *out) TYPED(measure_columns);
/* The same from the squared norms, which become the scales. */
sizes sizes_from_squares(linop *T, double *squares) TYPED(sizes_from_squares);
/* The longest row over the shortest, before or after the columns are scaled, whichever is more. */
int row_spread(sizes *s, double *spread) TYPED(row_spread);

static inline double column_spread(const sizes *s)
{
    return s->nonempty > 0 ? s->largest / s->smallest : 1;
}

/* A heavy row makes its columns look long, and a long column its rows heavy, so no one order of scaling suits
 * every matrix. The geometric means of Curtis and Reid undo both at once, but tiny entries mislead them. */
typedef enum equilibration { ROWS_FIRST, COLUMNS_FIRST, BY_GEOMETRIC_MEANS, EQUILIBRATIONS } equilibration;

/* Declines if the result would be much like that of an earlier kind. */
int equilibrate(arena *pool, const sizes *s, equilibration kind, diagonal_scaling *out) TYPED(equilibrate);
/* One scale for all columns, with ‖T D‖ near 1. NULL when memory runs out. */
double *uniform_scale(arena *pool, const sizes *s) TYPED(uniform_scale);
/* About 1 / √A_ii; NULL in *scale unless the diagonal is positive. */
int symmetric_scale(arena *pool, linop *A, double **scale) TYPED(symmetric_scale);

/* The least and the greatest scale that is not 0. */
typedef struct extremes {
    double min, max;
} extremes;

static inline void widen(int64_t n, const double *values, extremes *e)
{
    for (int64_t i = 0; i < n; i++) {
        e->min = values[i] > 0 && values[i] < e->min ? values[i] : e->min;
        e->max = values[i] > e->max ? values[i] : e->max;
    }
}

extremes extremes_of(int64_t n, const double *scale) TYPED(extremes_of);
/* The second over the first. */
double spread_of(int64_t n, const double *scale) TYPED(spread_of);
/* The same over all processes, for a scale with the entries of a vector of s. Collective. */
double spread_in(const space *s, const double *scale) TYPED(spread_in);
/* The Frobenius norm of diag(scale) X, or of diag(scale)⁻¹ X; rows of scale 0 do not count. */
double weighted_norm(block X, const double *scale) TYPED(weighted_norm);
double equilibrated_norm(block X, const double *scale) TYPED(equilibrated_norm);
/* X = diag(scale)⁻¹ X, with 0 where the scale is. */
void divide_by_scale(block X, const double *scale) TYPED(divide_by_scale);

#endif
