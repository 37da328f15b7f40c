/* A constrained fit as its engines see it: minimise ‖diag(roots) (b - M x)‖ such that C x = d and l ≤ x ≤ u,
 * where M is A above the penalty L. */
#ifndef KRYLSQ_CONSTRAIN_SYSTEM_H
#define KRYLSQ_CONSTRAIN_SYSTEM_H

#include "backend/factor.h"
#include "core/options.h"

typedef struct fit_system {
    linop *M;
    const double *roots;       /* √w and λ; NULL for ones */
    const double *root_errors; /* the exact √w is the rounded one times 1 + this; NULL if none is rounded */
    csr C;                     /* the largest entry of each row is near 1 */
    linop *of_C;    /* for products in doubled precision and for norms, which threads may share; NULL without
                       rows */
    int64_t fitted; /* rows of A */
    int64_t slacks; /* unknowns past those of M, one in each of the first rows of C; see working.h */
    const options *options;
    double entry_error; /* as in factor/factor.h */
    /* Set by weigh_system: */
    linop *S;       /* diag(roots) M */
    double *length; /* of each column of S; estimated if that is matrix-free */
    double longest;
} fit_system;

static inline int64_t unknowns_of(const fit_system *s)
{
    return columns_of(s->M) + s->slacks;
}

/* Bounds, for real numbers. */
typedef struct box {
    const double *lower, *upper;
} box;

static inline double clamped(box b, int64_t j, double value)
{
    return value < b.lower[j] ? b.lower[j] : value > b.upper[j] ? b.upper[j] : value;
}

static inline bool is_interior(box b, int64_t j, double value)
{
    return value > b.lower[j] && value < b.upper[j];
}

/* The part of the downhill direction g that the bounds allow. */
static inline double allowed_slope(box b, int64_t j, double x, double g)
{
    return (g > 0 ? x < b.upper[j] : x > b.lower[j]) ? g : 0;
}

/* Some columns of an operator, in order; all if `index` is NULL. */
typedef struct selection {
    const int32_t *index;
    int64_t count;
} selection;

static inline int64_t selected(selection s, int64_t k)
{
    return s.index ? s.index[k] : k;
}

/* How many of them come before column j. */
static inline int64_t place_in(selection s, int64_t j)
{
    int64_t low = 0, high = s.count;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        *(selected(s, middle) < j ? &low : &high) = middle + (selected(s, middle) < j);
    }
    return low;
}

static inline bool is_selected(selection s, int64_t j)
{
    const int64_t place = place_in(s, j);
    return place < s.count && selected(s, place) == j;
}

/* The selected columns of `top`, above `bottom`, which has only those. It is stored as `top` is, and is `top`
 * itself if that is all. */
int stack_rows(arena *pool, linop *top, selection columns, const csr *bottom, double memory_limit,
               linop **out) TYPED(stack_rows);
/* The same as a dense copy. */
int stack_entries(arena *pool, linop *top, selection columns, const csr *bottom, block *out)
    TYPED(stack_entries);
/* The same, known only by its products, so that nothing is copied. */
int stack_products(arena *pool, linop *top, selection columns, const csr *bottom, linop **out)
    TYPED(stack_products);
/* The selected columns of M. */
int select_columns(arena *pool, const csr *M, selection columns, csr *out) TYPED(select_columns);
/* M as an operator, which is dense if that is the faster. */
int rows_as_operator(arena *pool, team *t, const csr *M, linop **out) TYPED(rows_as_operator);
/* The identity of order n, or its first or second differences. */
int difference_rows(arena *pool, int64_t n, int64_t order, csr *L) TYPED(difference_rows);
int weigh_system(arena *pool, fit_system *s) TYPED(weigh_system);
/* A dense system with scratch space of its own, for another thread. */
int share_system(arena *pool, team *t, const fit_system *s, fit_system *out) TYPED(share_system);

#endif
