/* The fit is refined on the basic columns, and a null space is projected out. If the projection has an error
 * δ, it is then applied again to something δ times as small, which leaves δ². */
#include "refine/refine.h"

#include "core/random.h"
#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/null_space.h"

enum { MOST_ROUNDS = 5 };

typedef struct shortening {
    fitting outer, inner;
    block B, X;
    block start; /* tall: the guess. Wide: B without its part outside the range */
    block E, P;  /* of the columns of T */
    block U, low;
    double target; /* what rounding leaves anyway */
} shortening;

/* E -= Tᴴ U, or P -= A X in the same form. One column can afford doubled precision. */
static void subtract_product(const shortening *s, linop *M, block from, block V, block result)
{
    if (V.columns == 1) {
        accurate_residual(M, from.at, V.at, result.at, s->low.at);
        return;
    }
    copy_block(from, false, result);
    apply_block_add(M, false, -1, V, 1, result);
}

/* Aᴴu lies in the row space whatever u is. With u fitted to x, what is left of x is small, and has the same
 * null part. Returns the relative size of that part in *moved. */
static int shorten_solution(shortening *s, double *moved)
{
    certificate unused;
    copy_block(s->X, false, s->P);
    if (s->start.at)
        add_block(-1, s->start, s->P);
    TRY(refine_fit(&s->inner, s->P, s->U, &unused));
    subtract_product(s, s->inner.A, s->P, s->U, s->E);
    null_part(s->outer.F, s->E, &s->X, s->P);
    add_block(-1, s->P, s->X);
    *moved = weighted_norm(s->P, NULL) / fmax(DBL_MIN, weighted_norm(s->X, NULL));
    return KRYLSQ_OK;
}

/* The residual of a wide A lies in the null space of T. Takes the null part of E, made exact, out of b. */
static int remove_residual(shortening *s, block E, double *moved)
{
    factor *F = s->outer.F;
    certificate unused;
    null_part(F, E, NULL, s->P);
    const double size = fmax(DBL_MIN, weighted_norm(s->B, F->units.column));
    *moved = weighted_norm(E, F->units.column) / size;
    if (weighted_norm(s->P, F->units.column) / size * F->null->error > s->target)
        TRY(refine_fit(&s->inner, (block){0}, s->P, &unused));
    add_block(-1, s->P, s->start);
    return KRYLSQ_OK;
}

static int shorten(shortening *s, certificate *out)
{
    factor *F = s->outer.F;
    const bool is_wide = s->outer.A != F->T;
    double moved = 1;
    if (s->start.at)
        copy_block(is_wide ? s->B : s->X, false, s->start);
    if (is_wide)
        TRY(remove_residual(s, s->B, &moved));
    for (int round = 0; round < MOST_ROUNDS; round++) {
        TRY(refine_fit(&s->outer, is_wide ? s->start : s->B, s->X, out));
        if (moved * F->null->error <= s->target)
            return KRYLSQ_OK;
        s->outer.has_guess = true;
        if (is_wide)
            subtract_product(s, s->outer.A, s->start, s->X, s->E);
        TRY(is_wide ? remove_residual(s, s->E, &moved) : shorten_solution(s, &moved));
    }
    return DECLINE("the projection on its null space does not converge");
}

static int refine_with_null_space(const fitting *how, linop *other, block B, block X, certificate *out)
{
    factor *F = how->F;
    const bool is_wide = how->A != F->T;
    const int64_t n = columns_of(F->T), count = X.columns;
    shortening s = {.outer = *how,
                    .B = B,
                    .X = X,
                    .E = take_block(how->work, n, count),
                    .P = take_block(how->work, n, count),
                    .U = take_block(how->work, rows_of(F->T), is_wide ? 0 : count),
                    .low = take_block(how->work, n, 1),
                    .target = fmax(how->tol, (count == 1 ? 0.25 : 8) * EPS * fmax(16, 1 / F->least))};
    if (is_wide || how->has_guess)
        s.start = take_block(how->work, n, count);
    TRY(arena_status(how->work));
    s.inner = (fitting){.F = F,
                        .A = other,
                        .work = how->work,
                        .tol = is_wide ? s.target : s.target / fmax(F->null->error, EPS),
                        .has_guess = is_wide,
                        .is_inner = true};
    if (is_wide) /* where it is an error in b, which the solve amplifies */
        s.target = fmax(how->tol * F->least, 4 * EPS);
    s.outer.residuals = is_wide ? NULL : how->residuals;
    TRY(shorten(&s, out));
    /* The part of b outside the range turns with it, by the error of the null space. */
    out->has_norms &= !is_wide;
    if (is_wide) {
        add_block(-1, B, s.start);
        out->noise += EPS * weighted_norm(s.start, F->units.column) / F->least;
    }
    return KRYLSQ_OK;
}

double noise_of_spaces(const factor *F, const linop *A, block X, double residual)
{
    const bool is_tall = A == F->T;
    if (F->rank == columns_of(A) || (F->rank == rows_of(A) && !F->table->solve))
        return 0;
    const double size =
        norm_in_units(some_rows(X, 0, columns_of(A)), is_tall ? F->units.column : F->units.row);
    return fmax(EPS, F->left_out) * (size + (is_tall && residual > 0 ? residual / F->least : 0));
}

/* Corrections in working precision do not see how the residual turns with the rounding of A. One in doubled
 * precision does, though beside heavy rows it is too noisy to be applied. */
static int error_beside_heavy_rows(const fitting *how, block B, block X, double *error)
{
    enum { MOST_COLUMNS = 8 };
    corrector c = take_corrector(how->F, how->A, how->work, NULL);
    TRY(arena_status(how->work));
    for (int64_t j = 0; j < min64(X.columns, MOST_COLUMNS); j++) {
        c.has_s = false;
        find_correction(&c, column_of(B, j), column_of(X, j), true);
        *error =
            fmax(*error, norm(&how->A->domain, c.dx) / fmax(DBL_MIN, norm(&how->A->domain, column_of(X, j))));
    }
    return KRYLSQ_OK;
}

/* Tall: what is left of x in the null space, since taking it out would have spoilt the fit. Wide: the
 * rounding of the projection of b, which short rows magnify. */
static int error_of_projection(const fitting *how, block B, block X, certificate *out)
{
    factor *F = how->F;
    const block V = take_block(how->work, columns_of(F->T), X.columns),
                P = take_block(how->work, V.rows, V.columns);
    TRY(arena_status(how->work));
    if (how->A == F->T) {
        null_part(F, X, NULL, P);
        out->error = fmax(out->error, weighted_norm(P, NULL) / fmax(DBL_MIN, weighted_norm(X, NULL)));
        return KRYLSQ_OK;
    }
    random_stream stream = random_start(1, 0);
    for (int64_t j = 0; j < V.columns; j++)
        for (int64_t i = 0; i < V.rows; i++) {
            const double draw = random_centred(&stream);
            *entry(V, i, j) = EPS * (draw + copysign(1, draw)) * *entry(B, i, j);
        }
    null_part(F, V, NULL, P);
    out->noise += weighted_norm(P, F->units.column);
    return KRYLSQ_OK;
}

int add_hidden_errors(const fitting *how, block B, block X, certificate *out)
{
    const factor *F = how->F;
    const bool is_tall = how->A == F->T;
    const extremes scales = extremes_of(columns_of(F->T), F->units.column);
    arena_slot *mark = how->work->mark;
    if (is_tall && F->is_row_stable && !F->has_no_gap)
        TRY(error_beside_heavy_rows(how, B, X, &out->error));
    if (F->null && scales.most > BALANCED * scales.least && !(is_tall && how->has_guess))
        TRY(error_of_projection(how, B, X, out));
    arena_rewind(how->work, mark);
    return KRYLSQ_OK;
}

int refine(const fitting *how, linop *other, block B, block X, certificate *out)
{
    factor *F = how->F;
    arena_slot *mark = how->work->mark;
    TRY(F->null ? refine_with_null_space(how, other, B, X, out) : refine_fit(how, B, X, out));
    arena_rewind(how->work, mark);
    out->noise = fmax(out->noise, noise_of_spaces(F, how->A, X, out->residual));
    if (!F->table->solve) /* the rounding of x is part of Aᴴr, and that is rounded in turn */
        out->error = fmax(out->error, square(8 * EPS / F->least));
    if (needs_acceleration(F)) /* whose rate is that of the fit, and flatters x */
        out->error *= 16;
    if (F->table->solve &&
        F->rank < columns_of(how->A)) /* no correction sees an error in the span of Q or V */
        out->error = fmax(out->error, EPS / F->least);
    return KRYLSQ_OK;
}
