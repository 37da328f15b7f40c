/* (TᴴT)⁺ from the R of a QR decomposition, with the null space projected out. */
#ifndef KRYLSQ_PRECOND_ORTHOGONAL_H
#define KRYLSQ_PRECOND_ORTHOGONAL_H

#include "precond/gram.h"

/* *rank is -1 if the null space was not found within `most_null` vectors; K then is only shifted. */
int orthogonal_precond(const precond_request *request, bool sketched, int64_t most_null, precond **K,
                       int64_t *rank) TYPED(orthogonal_precond);

#endif
