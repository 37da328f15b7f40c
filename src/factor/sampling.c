#include "factor/sampling.h"

#include "dense/dense.h"
#include "dense/vector.h"

/* The least of a million lines then comes out some five times too short. */
enum { SAMPLES = 12 };
/* A sum of many terms errs by about so many epsilons of its line's length. */
static const double OWN_ROUNDING = 8;

/* A line whose products err by so many epsilons of its length, or by this share, has the rounding of others.
 * Two samples of an ordinary line come out that short with a probability of about 1e-9. */
static const double FOREIGN_ROUNDING = 4e4, LARGE_SHARE = 0.1;
/* A line that is no longer than so many times its rounding is nothing else. */
static const double ALL_ROUNDING = 4;

typedef struct sampler {
    linop *T;
    bool adjoint;
    const space *from, *to;
    const double *weight;
    scalar *v, *w, *again;
    double *squares, *rounding; /* summed over the samples */
} sampler;

static int start_sampler(arena *scratch, linop *T, bool of_rows, const double *weight, sampler *s)
{
    const space *from = of_rows ? &T->domain : &T->range, *to = of_rows ? &T->range : &T->domain;
    *s = (sampler){T,
                   !of_rows && (T->can & CAN_ADJOINT),
                   from,
                   to,
                   weight,
                   take_vector(scratch, from),
                   take_vector(scratch, to),
                   take_vector(scratch, to),
                   ZEROS(scratch, double, to->length),
                   ZEROS(scratch, double, to->length)};
    return team_agree(from->team, arena_status(scratch));
}

/* For v of unit variance, entry j of Tᴴv has the square of column j as its variance. Tᴴ(c v) / c differs from
 * it by rounding alone. */
static void add_sample(const sampler *s, uint64_t seed)
{
    const double c = 0.8191725133961645; /* any number with a full mantissa */
    randomize(s->from, seed, s->v);
    scale_block(as_column(s->v, s->from->length), s->weight, NULL);
    s->T->table->apply(s->T, s->adjoint, 1, s->v, 0, s->w);
    scale(s->from, c, s->v);
    s->T->table->apply(s->T, s->adjoint, 1, s->v, 0, s->again);
    for (int64_t j = 0; j < s->to->length; j++) {
        s->squares[j] += squared(s->w[j]);
        s->rounding[j] += squared(s->again[j] / c - s->w[j]);
    }
}

static int sample_squares(arena *scratch, linop *T, bool of_rows, const double *weight, double *squares)
{
    sampler s;
    TRY(start_sampler(scratch, T, of_rows, weight, &s));
    for (uint64_t k = 1; k <= SAMPLES; k++)
        add_sample(&s, k);
    for (int64_t j = 0; j < s.to->length; j++)
        squares[j] = fmax(s.squares[j], s.rounding[j] / square(OWN_ROUNDING * epsilon_of(T))) / SAMPLES;
    return team_agree(s.from->team, KRYLSQ_OK);
}

int find_line_squares(linop *T, bool of_rows, const double *weight, double *squares)
{
    arena scratch = {0};
    if (!(T->can & CAN_ENTRIES))
        return arena_finish(&scratch, sample_squares(&scratch, T, of_rows, weight, squares));
    T->table->column_squares(T, of_rows, weight, squares);
    return KRYLSQ_OK;
}

static bool has_foreign_rounding(const sampler *s)
{
    const double most = square(fmin(FOREIGN_ROUNDING * epsilon_of(s->T), LARGE_SHARE));
    bool found = false;
    for (int64_t j = 0; j < s->to->length; j++)
        found |= s->rounding[j] > most * s->squares[j];
    return team_any(s->to->team, found);
}

static int sample_rounding(arena *scratch, arena *pool, linop *T, bool of_rows, bool **is_rounding)
{
    sampler s;
    TRY(start_sampler(scratch, T, of_rows, NULL, &s));
    for (uint64_t k = 1; k <= SAMPLES; k++) {
        add_sample(&s, k);
        if (!has_foreign_rounding(&s))
            return team_agree(s.from->team, KRYLSQ_OK);
    }
    *is_rounding = TAKE(pool, bool, s.to->length);
    TRY(team_agree(s.from->team, arena_status(pool)));
    for (int64_t j = 0; j < s.to->length; j++)
        (*is_rounding)[j] = s.squares[j] <= square(ALL_ROUNDING) * s.rounding[j];
    return KRYLSQ_OK;
}

int find_lines_of_rounding(arena *pool, linop *T, bool of_rows, bool **is_rounding)
{
    arena scratch = {0};
    *is_rounding = NULL;
    return arena_finish(&scratch, sample_rounding(&scratch, pool, T, of_rows, is_rounding));
}
