#include "factor/rank.h"

#include "dense/dense.h"
#include "factor/estimate.h"
#include "factor/null_space.h"

/* An estimate of the least singular value may be too large by about this factor. */
static const double MARGIN = 1.7;
/* What elimination can leave of a dependent column, in units of its length. */
static const double ROUNDING_OF_A_PIVOT = 100 * EPS;
/* Such a value counts towards the rank where another equilibration lifts it this far over the cut-off. */
static const double CLEAR_OF_CUT = 4;

static int check_given_cut(const factoring *how, factor *F)
{
    enum { STEPS = 5 };
    const sizes *s = how->sizes;
    double sigma_min = F->sigma_min / extremes_of(rows_of(F->T), F->scaling.row).max /
                       extremes_of(columns_of(F->T), F->scaling.column).max,
           size = s->frobenius;
    if (F->rank == s->nonempty && sigma_min > 10 * how->cut * size)
        return KRYLSQ_OK;
    TRY(estimate_sigma_min(F, (diagonal_scaling){0}, true, STEPS, how->seed, &sigma_min));
    if (sigma_min <= MARGIN * how->cut * size)
        TRY(estimate_norm(F->T, F, (diagonal_scaling){0}, STEPS, how->seed, &size));
    return sigma_min > MARGIN * how->cut * fmax(size, s->largest) ? KRYLSQ_OK
                                                                  : DECLINE("rank-tol cuts more than it");
}

int check_kept(const factoring *how, factor *F)
{
    const double cut = how->cut_is_given ? 0 : how->cut;
    double size = sqrt(2 * (double)how->sizes->nonempty); /* the Frobenius norm, at most */
    TRY(estimate_sigma_min(F, F->scaling, false, 2, how->seed, &F->sigma_min));
    if (F->sigma_min > cut && F->sigma_min <= 10 * cut * size) {
        TRY(estimate_sigma_min(F, F->scaling, false, 5, how->seed, &F->sigma_min));
        TRY(estimate_norm(F->T, F, F->scaling, 3, how->seed, &size));
    }
    if (!(F->sigma_min > MARGIN * cut * size + ROUNDING_OF_A_PIVOT))
        return DECLINE("the matrix is singular to working precision");
    return how->cut_is_given ? check_given_cut(how, F) : KRYLSQ_OK;
}

int is_negligible(sizes *s, double left_out, double spread_of_columns, double cut, bool *negligible)
{
    double spread = 1;
    TRY(row_spread(s, &spread));
    *negligible = fmax(spread, spread_of_columns) * fmax(left_out, EPS) <= BALANCED * fmax(cut, left_out);
    return KRYLSQ_OK;
}

/* The null part of a vector that is random in the other scaling must be null there too. One vector can nearly
 * miss the one direction that is not. */
static int check_equilibrated(arena *scratch, const factoring *how, factor *F, diagonal_scaling u,
                              double level)
{
    enum { SAMPLES = 3 };
    const block V = take_block(scratch, columns_of(F->T), SAMPLES),
                image = take_block(scratch, rows_of(F->T), 1);
    double change = 0;
    TRY(arena_status(scratch));
    for (int64_t k = 0; k < SAMPLES; k++)
        randomize(&F->T->domain, how->seed + 1 + (uint64_t)k, column_of(V, k));
    scale_block(V, u.column, NULL);
    TRY(nullify(F, V, false, &change));
    double squares = 0;
    for (int64_t k = 0; k < SAMPLES; k++) {
        apply(F->T, column_of(V, k), image.at);
        squares += square(weighted_norm(image, u.row));
    }
    F->needs_row_pivots = !(sqrt(squares) <= level * equilibrated_norm(V, u.column));
    return F->needs_row_pivots ? DECLINE("light rows hold what it left out") : KRYLSQ_OK;
}

static int check_equilibrations(const factoring *how, factor *F, double level)
{
    for (equilibration kind = 0; kind < EQUILIBRATIONS; kind++) {
        arena scratch = {0};
        diagonal_scaling u;
        const int status = equilibrate(&scratch, how->sizes, kind, &u);
        TRY(arena_finish(&scratch, status == DECLINED    ? KRYLSQ_OK
                                   : status != KRYLSQ_OK ? status
                                                         : check_equilibrated(&scratch, how, F, u, level)));
    }
    return KRYLSQ_OK;
}

static double clear_level(const factoring *how)
{
    return CLEAR_OF_CUT * fmax(null_level(how), BALANCED * EPS);
}

int check_small_values(const factoring *how, factor *F, double spread_of_columns)
{
    const double level = clear_level(how);
    double spread = 1;
    if (how->cut_is_given || F->has_no_gap || F->rank == how->sizes->nonempty ||
        F->left_out * spread_of_columns <= ABOVE_ROUNDING)
        return KRYLSQ_OK;
    TRY(row_spread(how->sizes, &spread));
    return spread * spread_of_columns * F->left_out > level ? check_equilibrations(how, F, level) : KRYLSQ_OK;
}

int check_left_out(const factoring *how, factor *F)
{
    bool negligible = how->cut_is_given || F->rank == how->sizes->nonempty ||
                      (F->is_null_by_rows && F->left_in_a_row <= clear_level(how));
    if (!negligible)
        TRY(is_negligible(how->sizes, F->left_out, 1, null_level(how), &negligible));
    /* The cut-off of a small matrix is hardly above rounding, and needs the wider margin. */
    if (!negligible)
        TRY(check_equilibrations(how, F, fmin(square(CLEAR_OF_CUT) * null_level(how), clear_level(how))));
    return check_small_values(how, F, 1);
}
