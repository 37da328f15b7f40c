/* Refinement of many columns together: in working precision, at the speed of products of matrices. Each
 * column is measured by itself. */
#ifndef KRYLSQ_REFINE_PANEL_H
#define KRYLSQ_REFINE_PANEL_H

#include "refine/fitting.h"

/* Leaves the judging of the certificates to the caller. */
int refine_panel(const fitting *how, const corrector *c, block B, block X, certificate *each)
    TYPED(refine_panel);

#endif
