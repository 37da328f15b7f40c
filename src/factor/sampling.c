#include "factor/sampling.h"

#include "dense/dense.h"
#include "dense/vector.h"

/* The least of a million lines then comes out some five times too short. */
enum { SAMPLES = 12 };
/* A sum of many terms errs by about so many epsilons of its line's length. */
static const double OWN_ROUNDING = 8;

/* For v of unit variance, entry j of Tᴴv has the square of column j as its variance. Tᴴ(c v) / c differs from
 * it by rounding alone. */
static int sample_squares(arena *scratch, linop *T, bool of_rows, const double *weight, double *squares)
{
    const double c = 0.8191725133961645; /* any number with a full mantissa */
    const space *from = of_rows ? &T->domain : &T->range, *to = of_rows ? &T->range : &T->domain;
    const bool adjoint = !of_rows && (T->can & CAN_ADJOINT);
    scalar *v = take_vector(scratch, from), *w = take_vector(scratch, to), *again = take_vector(scratch, to);
    double *rounding = ZEROS(scratch, double, to->length);
    TRY(team_agree(from->team, arena_status(scratch)));
    for (int64_t j = 0; j < to->length; j++)
        squares[j] = 0;
    for (uint64_t k = 1; k <= SAMPLES; k++) {
        randomize(from, k, v);
        scale_block(as_column(v, from->length), weight, NULL);
        T->table->apply(T, adjoint, 1, v, 0, w);
        scale(from, c, v);
        T->table->apply(T, adjoint, 1, v, 0, again);
        for (int64_t j = 0; j < to->length; j++) {
            squares[j] += squared(w[j]);
            rounding[j] += squared((again[j] / c - w[j]) / (OWN_ROUNDING * epsilon_of(T)));
        }
    }
    for (int64_t j = 0; j < to->length; j++)
        squares[j] = fmax(squares[j], rounding[j]) / SAMPLES;
    return team_agree(from->team, KRYLSQ_OK);
}

int find_line_squares(linop *T, bool of_rows, const double *weight, double *squares)
{
    arena scratch = {0};
    if (!(T->can & CAN_ENTRIES))
        return arena_finish(&scratch, sample_squares(&scratch, T, of_rows, weight, squares));
    T->table->column_squares(T, of_rows, weight, squares);
    return KRYLSQ_OK;
}
