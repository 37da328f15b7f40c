/* A factor in scaled rows keeps directions that only light rows see. Where those are nearly dependent too, x
 * can grow until its rounding in the heavy rows is most of the residual. A truncation of A with its rows as
 * they are has no such directions, so it is tried too, and each column of b keeps the closer fit. */
#ifndef KRYLSQ_AUTO_RIVAL_H
#define KRYLSQ_AUTO_RIVAL_H

#include "auto/route.h"

/* Replaces the columns of X that the truncation fits clearly better, and their certificates. */
int keep_closer_fit(attempt *a, const task *t, certificate *each) TYPED(keep_closer_fit);

#endif
