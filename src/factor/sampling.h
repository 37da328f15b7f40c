/* The lengths of the rows and columns of a matrix-free operator, from random products. */
#ifndef KRYLSQ_FACTOR_SAMPLING_H
#define KRYLSQ_FACTOR_SAMPLING_H

#include "backend/operator.h"

/* The squared lengths of the columns of diag(weight) T, or of the rows of T diag(weight); weight may be NULL.
 * They are exact if T is stored, and else mostly within a factor of three. A line whose products are largely
 * rounding, as those of a fast transform can be, counts as long enough for that to be its own rounding. So no
 * scaling lifts noise to the size of data. A T without an adjoint must be Hermitian. Collective. */
int find_line_squares(linop *T, bool of_rows, const double *weight, double *squares) TYPED(find_line_squares);
/* A fast transform spreads its rounding over all entries of a product, however short their lines are. If T
 * has such short lines, *is_rounding marks those that are nothing but rounding. Else it is NULL, which mostly
 * takes two products to find. Collective. */
int find_lines_of_rounding(arena *pool, linop *T, bool of_rows, bool **is_rounding)
    TYPED(find_lines_of_rounding);

#endif
