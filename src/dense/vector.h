/* Threaded operations on the vectors of a space. Those named local_ and those that return a square as a
 * by-product give this process's share, so that a method can sum several numbers at once. */
#ifndef KRYLSQ_DENSE_VECTOR_H
#define KRYLSQ_DENSE_VECTOR_H

#include "backend/space.h"
#include "backend/storage.h"

scalar local_dot(const space *s, const scalar *x, const scalar *y) TYPED(local_dot);
/* out = a x + b y; y is not read if b is 0. Returns the local ‖out‖². */
double linear(const space *s, scalar a, const scalar *x, scalar b, const scalar *y, scalar *out)
    TYPED(linear);
/* out = d ∘ x, or conj(d) ∘ x */
void weigh(const space *s, const scalar *d, bool conjugated, const scalar *x, scalar *out) TYPED(weigh);
/* r -= alpha q; sums = the local ‖r‖² and rᴴ(d ∘ r), for real d or, if NULL, ones. */
void descend(const space *s, double alpha, const scalar *q, const scalar *d, scalar *r, double sums[2])
    TYPED(descend);
/* x += alpha p; then p = d ∘ z + beta p. */
void advance(const space *s, double alpha, double beta, const scalar *d, const scalar *z, scalar *p,
             scalar *x) TYPED(advance);
/* The largest real or imaginary part in size; NaN if one is not finite. */
double largest_part(block M) TYPED(largest_part);
/* ‖x‖, free of overflow and underflow. */
double safe_norm(const space *s, const scalar *x) TYPED(safe_norm);
/* Entries of mean 0 and variance 1, the same however the space is split. */
void randomize(const space *s, uint64_t seed, scalar *x) TYPED(randomize);

static inline scalar *take_vector(arena *pool, const space *s)
{
    return TAKE(pool, scalar, s->length);
}

static inline void sum_scalars(const space *s, scalar *values, int64_t count)
{
    team_sum(s->team, (double *)values, count * DOUBLES_PER_SCALAR);
}

static inline double summed(const space *s, double value)
{
    team_sum(s->team, &value, 1);
    return value;
}

/* The norm of a vector from those of its slices. */
static inline double summed_norm(const space *s, double local)
{
    return s->team->sum ? sqrt(summed(s, square(local))) : local;
}

static inline double local_real_dot(const space *s, const scalar *x, const scalar *y)
{
    return real_part(local_dot(s, x, y));
}

/* xᴴ y */
static inline scalar dot(const space *s, const scalar *x, const scalar *y)
{
    scalar value = local_dot(s, x, y);
    sum_scalars(s, &value, 1);
    return value;
}

static inline double real_dot(const space *s, const scalar *x, const scalar *y)
{
    return summed(s, local_real_dot(s, x, y));
}

static inline double norm(const space *s, const scalar *x)
{
    return sqrt(real_dot(s, x, x));
}

/* y += a x */
static inline double axpy(const space *s, scalar a, const scalar *x, scalar *y)
{
    return linear(s, a, x, 1, y, y);
}

/* y = x + b y */
static inline double xpby(const space *s, const scalar *x, scalar b, scalar *y)
{
    return linear(s, 1, x, b, y, y);
}

/* y = a x */
static inline double scale_into(const space *s, scalar a, const scalar *x, scalar *y)
{
    return linear(s, a, x, 0, x, y);
}

static inline void scale(const space *s, scalar a, scalar *x)
{
    scale_into(s, a, x, x);
}

static inline void copy(const space *s, const scalar *from, scalar *to)
{
    if (from != to)
        scale_into(s, 1, from, to);
}

static inline void zero(const space *s, scalar *x)
{
    zero_scalars(s->length, x);
}

/* Scales x to unit length, unless it is 0, and returns the length that it had. */
static inline double normalize(const space *s, scalar *x)
{
    const double length = norm(s, x);
    if (length > 0)
        scale(s, 1 / length, x);
    return length;
}

static inline void swap_vectors(scalar **a, scalar **b)
{
    scalar *was = *a;
    *a = *b;
    *b = was;
}

#endif
