/* The sizes of a piece's rows, by which they are sorted into classes. */
#ifndef KRYLSQ_STREAM_ROW_SIZES_H
#define KRYLSQ_STREAM_ROW_SIZES_H

#include "stream/piece.h"

/* Each with its weight; 0 for a row of zeros, and for an absent one. It refuses a B that is not finite, and
 * rows whose sums could overflow. */
int measure_rows(arena *scratch, const piece *rows, double **sizes) TYPED(measure_rows);
/* The first of those refusals alone. */
int check_right_sides(const piece *rows) TYPED(check_right_sides);

#endif
