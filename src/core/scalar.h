/* The scalar type. A file that includes this is compiled twice, the second time with KRYLSQ_COMPLEX. */
#ifndef KRYLSQ_CORE_SCALAR_H
#define KRYLSQ_CORE_SCALAR_H

#include <complex.h>

#include "core/base.h"

#undef I

#ifdef KRYLSQ_COMPLEX
typedef krylsq_complex scalar;
typedef krylsq_apply_z_fn apply_fn;
enum { IS_COMPLEX = 1, DOUBLES_PER_SCALAR = 2 };
/* Like INTERNAL, with one linker name for each scalar type. */
#define TYPED(name) LINK_NAME("krylsq_z_" #name)
#define PUBLIC(name) name##_z

static inline scalar make_scalar(double re, double im)
{
    const union {
        double parts[2];
        scalar value;
    } number = {{re, im}};
    return number.value;
}

static inline double real_part(scalar a)
{
    return creal(a);
}

static inline double imaginary_part(scalar a)
{
    return cimag(a);
}

static inline scalar conjugate(scalar a)
{
    return conj(a);
}

static inline double magnitude(scalar a)
{
    return cabs(a);
}

static inline double squared(scalar a)
{
    return square(creal(a)) + square(cimag(a));
}
#else
typedef double scalar;
typedef krylsq_apply_fn apply_fn;
enum { IS_COMPLEX = 0, DOUBLES_PER_SCALAR = 1 };
#define TYPED(name) LINK_NAME("krylsq_d_" #name)
#define PUBLIC(name) name

static inline scalar make_scalar(double re, double im)
{
    (void)im;
    return re;
}

static inline double real_part(scalar a)
{
    return a;
}

static inline double imaginary_part(scalar a)
{
    (void)a;
    return 0;
}

static inline scalar conjugate(scalar a)
{
    return a;
}

static inline double magnitude(scalar a)
{
    return fabs(a);
}

static inline double squared(scalar a)
{
    return a * a;
}
#endif

static inline bool is_finite(scalar a)
{
    return isfinite(real_part(a)) && isfinite(imaginary_part(a));
}

/* a 2^exponent, exactly. */
static inline scalar shifted(scalar a, int exponent)
{
    return make_scalar(ldexp(real_part(a), exponent), ldexp(imaginary_part(a), exponent));
}

static inline void copy_scalars(int64_t n, const scalar *from, scalar *to)
{
    if (n > 0 && from != to)
        memmove(to, from, (size_t)n * sizeof(scalar));
}

static inline void zero_scalars(int64_t n, scalar *x)
{
    if (n > 0)
        memset(x, 0, (size_t)n * sizeof(scalar));
}

/* to = from 2^exponent. */
static inline void shift_scalars(int64_t n, const scalar *from, int exponent, scalar *to)
{
    const bool representable = exponent > -1000 && exponent < 1000;
    const double factor = representable ? ldexp(1, exponent) : 1;
    for (int64_t i = 0; i < n; i++)
        to[i] = representable ? from[i] * factor : shifted(from[i], exponent);
}

/* The index of the first NaN or Inf, or -1. */
static inline int64_t first_not_finite(int64_t n, const scalar *x)
{
    for (int64_t i = 0; i < n; i++)
        if (!is_finite(x[i]))
            return i;
    return -1;
}

static inline double scalar_bytes(int64_t rows, int64_t columns)
{
    return (double)rows * (double)columns * (double)sizeof(scalar);
}

#endif
