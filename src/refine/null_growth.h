/* Shortening the x of a tall A in the caller's units can lengthen it after equilibration, until its rounding
 * spoils the fit. No backward error shows that, since it is a share of x. */
#ifndef KRYLSQ_REFINE_NULL_GROWTH_H
#define KRYLSQ_REFINE_NULL_GROWTH_H

#include "refine/fitting.h"

/* Sets *is_spoilt if the judge finds that a column of X fits worse than the basic solution does. */
int compare_with_basic(const fitting *how, block B, block X, const certificate *each, bool *is_spoilt)
    TYPED(compare_with_basic);

#endif
