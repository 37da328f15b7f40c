/* Refinement of the fit: corrections until they vanish. */
#ifndef KRYLSQ_REFINE_FIT_H
#define KRYLSQ_REFINE_FIT_H

#include "refine/fitting.h"

/* B.at may be NULL for 0, with a guess. `each` gets a certificate for each column, and is NULL for an inner
 * stage. Declines unless the judge accepts them all. */
int refine_fit(const fitting *how, block B, block X, certificate *each) TYPED(refine_fit);

#endif
