/* One vector register of scalars, for kernel files. `left` counts the scalars that remain in an array:
 * loads and stores never go past them, so loops need no separate tail. */
#ifndef KRYLSQ_CORE_LANES_H
#define KRYLSQ_CORE_LANES_H

#include "core/isa.h"

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANE_DOUBLES 8
#define EACH_PAIR(a, b) a, b, (a) + 2, (b) + 2, (a) + 4, (b) + 4, (a) + 6, (b) + 6
#elif defined(__AVX2__) && defined(__FMA__)
#include <immintrin.h>
#define LANE_DOUBLES 4
#define EACH_PAIR(a, b) a, b, (a) + 2, (b) + 2
#else
#define LANE_DOUBLES 2
#define EACH_PAIR(a, b) a, b
#endif

/* Picks doubles from two vectors of one length. GCC has clang's form only from version 12 on. */
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...)                                                                                   \
    __builtin_shuffle(a, b, (int64_t __attribute__((vector_size(sizeof(a))))){__VA_ARGS__})
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

typedef double lanes __attribute__((vector_size(8 * LANE_DOUBLES)));
static const int64_t WIDTH = LANE_DOUBLES / DOUBLES_PER_SCALAR;

/* Asks for the cache line `bytes` on from `at`, which may lie past the end of its array. */
INLINE void prefetch(const void *at, int64_t bytes)
{
    __builtin_prefetch(
        (const void *)((uintptr_t)at + (uintptr_t)bytes)); /* NOLINT(performance-no-int-to-ptr) */
}

/* Only as far as the second-level cache, which can have more requests under way. */
INLINE void prefetch_far(const void *at, int64_t bytes)
{
    const uintptr_t address = (uintptr_t)at + (uintptr_t)bytes;
    __builtin_prefetch((const void *)address, 0, 2); /* NOLINT(performance-no-int-to-ptr) */
}

INLINE lanes load(const scalar *from, int64_t left)
{
    lanes v = {0};
    if (__builtin_expect(left >= WIDTH, 1)) {
        memcpy(&v, from, sizeof v);
        return v;
    }
#if LANE_DOUBLES == 8
    return _mm512_maskz_loadu_pd((__mmask8)((1U << (left * DOUBLES_PER_SCALAR)) - 1), from);
#elif LANE_DOUBLES == 4
    return _mm256_maskload_pd(
        (const double *)from,
        _mm256_cmpgt_epi64(_mm256_set1_epi64x(left * DOUBLES_PER_SCALAR), _mm256_setr_epi64x(0, 1, 2, 3)));
#else
    return (lanes){real_part(*from), 0};
#endif
}

/* Real numbers, each in both parts of a complex scalar. */
INLINE lanes load_reals(const double *from, int64_t left)
{
    if (!IS_COMPLEX)
        return load((const scalar *)from, left);
    lanes v = {0};
    for (int64_t k = 0; k < LANE_DOUBLES && k / 2 < left; k++)
        v[k] = from[k / 2];
    return v;
}

/* Scalars from `at` to the next multiple of a vector's size; 0 where loads across one cost little. */
INLINE int64_t until_aligned(const scalar *at)
{
    return LANE_DOUBLES > 2 ? (int64_t)(-(uintptr_t)at % sizeof(lanes) / sizeof *at) : 0;
}

/* `count` scalars, in the last lanes. A sum that starts so has its lanes rotated, which `total` ignores; its
 * bits then do not depend on where the array lies. */
INLINE lanes load_last(const scalar *from, int64_t count)
{
    const int64_t skipped = LANE_DOUBLES - count * DOUBLES_PER_SCALAR;
    const double *start =
        (const double *)((uintptr_t)from - 8 * (uintptr_t)skipped); /* NOLINT(performance-no-int-to-ptr) */
#if LANE_DOUBLES == 8
    return _mm512_maskz_loadu_pd((__mmask8)(0xFFU << skipped), start);
#elif LANE_DOUBLES == 4
    return _mm256_maskload_pd(
        start, _mm256_cmpgt_epi64(_mm256_setr_epi64x(1, 2, 3, 4), _mm256_set1_epi64x(skipped)));
#else
    return (lanes){skipped < 1 ? start[0] : 0, skipped < 2 ? start[1] : 0};
#endif
}

INLINE void store(scalar *to, int64_t left, lanes v)
{
    if (__builtin_expect(left >= WIDTH, 1)) {
        memcpy(to, &v, sizeof v);
        return;
    }
#if LANE_DOUBLES == 8
    _mm512_mask_storeu_pd(to, (__mmask8)((1U << (left * DOUBLES_PER_SCALAR)) - 1), v);
#elif LANE_DOUBLES == 4
    _mm256_maskstore_pd(
        (double *)to,
        _mm256_cmpgt_epi64(_mm256_set1_epi64x(left * DOUBLES_PER_SCALAR), _mm256_setr_epi64x(0, 1, 2, 3)), v);
#else
    *to = v[0];
#endif
}

/* a b + c in each double, rounded once. */
INLINE lanes fused(lanes a, lanes b, lanes c)
{
#if LANE_DOUBLES == 8
    return _mm512_fmadd_pd(a, b, c);
#elif LANE_DOUBLES == 4
    return _mm256_fmadd_pd(a, b, c);
#else
    return (lanes){fma(a[0], b[0], c[0]), fma(a[1], b[1], c[1])};
#endif
}

/* a b + c in each double, by the fastest means. */
INLINE lanes add_product(lanes a, lanes b, lanes c)
{
#if LANE_DOUBLES > 2
    return fused(a, b, c);
#else
    return a * b + c;
#endif
}

INLINE lanes alternating(double even, double odd)
{
#if LANE_DOUBLES == 8
    return (lanes){even, odd, even, odd, even, odd, even, odd};
#elif LANE_DOUBLES == 4
    return (lanes){even, odd, even, odd};
#else
    return (lanes){even, odd};
#endif
}

INLINE lanes everywhere(double a)
{
#if LANE_DOUBLES == 8
    return _mm512_set1_pd(a);
#elif LANE_DOUBLES == 4
    return _mm256_set1_pd(a);
#else
    return (lanes){a, a};
#endif
}

INLINE lanes swap_pairs(lanes v)
{
    return SHUFFLE(v, v, EACH_PAIR(1, 0));
}

#define LANE_FROM(i, by) ((i) - (by) >= 0 && (i) - (by) < LANE_DOUBLES ? (i) - (by) : (i) + LANE_DOUBLES)
#if LANE_DOUBLES == 8
#define LANES_FROM(by)                                                                                       \
    LANE_FROM(0, by), LANE_FROM(1, by), LANE_FROM(2, by), LANE_FROM(3, by), LANE_FROM(4, by),                \
        LANE_FROM(5, by), LANE_FROM(6, by), LANE_FROM(7, by)
#elif LANE_DOUBLES == 4
#define LANES_FROM(by) LANE_FROM(0, by), LANE_FROM(1, by), LANE_FROM(2, by), LANE_FROM(3, by)
#else
#define LANES_FROM(by) LANE_FROM(0, by), LANE_FROM(1, by)
#endif

/* v moved up by 1, 2 or 4 doubles, or down if that is negative; `fill` comes into the places left. */
INLINE lanes slide(lanes v, int64_t by, lanes fill)
{
    if (by > 0)
        return by == 1   ? SHUFFLE(v, fill, LANES_FROM(1))
               : by == 2 ? SHUFFLE(v, fill, LANES_FROM(2))
                         : SHUFFLE(v, fill, LANES_FROM(4));
    return by == -1   ? SHUFFLE(v, fill, LANES_FROM(-1))
           : by == -2 ? SHUFFLE(v, fill, LANES_FROM(-2))
                      : SHUFFLE(v, fill, LANES_FROM(-4));
}

/* Scalars ready to multiply by: f x = re x + im swap_pairs(x). Real arithmetic ignores im. */
typedef struct multiplier {
    lanes re, im;
} multiplier;

INLINE multiplier times_scalar(scalar a)
{
    return (multiplier){everywhere(real_part(a)), everywhere(imaginary_part(a)) * alternating(-1, 1)};
}

INLINE multiplier times_each(lanes v)
{
    if (!IS_COMPLEX)
        return (multiplier){v, v};
    return (multiplier){SHUFFLE(v, v, EACH_PAIR(0, 0)), SHUFFLE(v, v, EACH_PAIR(1, 1)) * alternating(-1, 1)};
}

INLINE multiplier times_each_conjugate(lanes v)
{
    const multiplier f = times_each(v);
    return (multiplier){f.re, -f.im};
}

/* sum + f x */
INLINE lanes multiply_add(multiplier f, lanes x, lanes sum)
{
    sum = add_product(f.re, x, sum);
    return IS_COMPLEX ? add_product(f.im, swap_pairs(x), sum) : sum;
}

INLINE lanes multiply(multiplier f, lanes x)
{
    return IS_COMPLEX ? add_product(f.im, swap_pairs(x), f.re * x) : f.re * x;
}

/* The sums of the even and of the odd doubles, in the first two. */
INLINE lanes fold(lanes v)
{
#if LANE_DOUBLES == 8
    v += SHUFFLE(v, v, 4, 5, 6, 7, 0, 1, 2, 3);
    v += SHUFFLE(v, v, 2, 3, 0, 1, 6, 7, 4, 5);
#elif LANE_DOUBLES == 4
    v += SHUFFLE(v, v, 2, 3, 0, 1);
#endif
    return v;
}

INLINE double total_of_doubles(lanes v)
{
    v = fold(v);
    return v[0] + v[1];
}

INLINE scalar total(lanes v)
{
    v = fold(v);
    return IS_COMPLEX ? make_scalar(v[0], v[1]) : v[0] + v[1];
}

#endif
