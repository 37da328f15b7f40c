/* The minimum norm for a wide, badly scaled A. */
#ifndef KRYLSQ_REFINE_ROW_SPACE_H
#define KRYLSQ_REFINE_ROW_SPACE_H

#include "refine/fit.h"

/* Takes out of one column x its part in the null space. Declines if x stays far too long. */
int project_on_row_space(const fitting *how, block b, block x, certificate *own) TYPED(project_on_row_space);

#endif
