/* What every source file of the library needs. */
#ifndef KRYLSQ_CORE_BASE_H
#define KRYLSQ_CORE_BASE_H

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "krylsq.h"

#define QUOTE_(text) #text
#define QUOTE(text) QUOTE_(text)
#define LINK_NAME(name) __asm__(QUOTE(__USER_LABEL_PREFIX__) name) /* NOLINT(bugprone-macro-parentheses) */

/* Ends the declaration of an internal function. The linker sees a prefixed name, so short names in the
 * source cannot collide with those of a program that links the static library. */
#define INTERNAL(name) LINK_NAME("krylsq_i_" #name)

#define COUNT_OF(array) ((int64_t)(sizeof(array) / sizeof((array)[0])))
#define EPS DBL_EPSILON
#define PI 3.14159265358979323846

/* Rows or columns whose sizes lie within this factor count as being in the same units. */
static const double BALANCED = 256;

static inline int64_t min64(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static inline int64_t max64(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static inline double square(double a)
{
    return a * a;
}

/* floor(log2 a), or 0 where a is 0 or not finite. */
static inline int exponent_of(double a)
{
    return a > 0 && isfinite(a) ? ilogb(a) : 0;
}

#endif
