/* Sums of products in doubled precision: high + low, where low gathers every rounding error exactly. */
#ifndef KRYLSQ_CORE_TWOFOLD_H
#define KRYLSQ_CORE_TWOFOLD_H

#include "core/scalar.h"

/* Knuth's two-sum, which works on the parts of a complex number alike. */
static inline void twofold_add(scalar term, scalar *high, scalar *low)
{
    const scalar sum = *high + term, from_term = sum - *high;
    *low += (*high - (sum - from_term)) + (term - from_term);
    *high = sum;
}

static inline void twofold_add_multiple(double a, scalar x, scalar *high, scalar *low)
{
    const scalar product = a * x;
    *low += make_scalar(fma(a, real_part(x), -real_part(product)),
                        fma(a, imaginary_part(x), -imaginary_part(product)));
    twofold_add(product, high, low);
}

static inline void twofold_add_product(scalar a, scalar x, scalar *high, scalar *low)
{
    twofold_add_multiple(real_part(a), x, high, low);
    if (IS_COMPLEX)
        twofold_add_multiple(imaginary_part(a), make_scalar(-imaginary_part(x), real_part(x)), high, low);
}

#endif
