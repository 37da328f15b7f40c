/* The least residual y = d - C x is orthogonal to the free columns, and the bounds allow no move along Cᴴy.
 * So yᴴ(d - C z) ≥ ‖y‖² for every z within them (Farkas's lemma). That counts as a proof if the rounding of
 * the terms of yᴴ(d - C x) cannot explain it. */
#include "constrain/infeasible.h"

#include "sparse/sparse.h"

/* A projection may err by this many times the rounding of an equality. */
static const double PROJECTION_MARGIN = 64;
/* Beside heavy rows, y can be all error and still show a gross violation. A true one bears moves of so many
 * times x. */
static const double REACH_OF_PROOF = 1024;

/* Powers of two that give the rows of C one size in the units that even out the columns of S. */
static double *even_rows(arena *pool, const fit_system *s)
{
    const csr *C = &s->C;
    double *scale = TAKE(pool, double, C->rows);
    for (int64_t i = 0; scale && i < C->rows; i++) {
        double largest = 0;
        for (int32_t k = C->start[i]; k < C->start[i + 1]; k++) {
            const double length = s->length[C->index[k]];
            largest = fmax(largest, magnitude(C->value[k]) * (length > 0 ? s->longest / length : 1));
        }
        scale[i] = largest > 0 ? ldexp(1, -exponent_of(largest)) : 1;
    }
    return scale;
}

int start_feasibility(const fit_system *s, bool evens_rows, const bool *counts, int64_t limit, feasibility *f)
{
    double *roots = evens_rows ? even_rows(&f->pool, s) : counts ? TAKE(&f->pool, double, s->C.rows) : NULL;
    for (int64_t i = 0; roots && counts && i < s->C.rows; i++)
        roots[i] = i < s->slacks && !counts[i] ? 0 : evens_rows ? roots[i] : 1;
    f->options = *s->options;
    f->options.given &= ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT);
    f->system = (fit_system){.M = sparse_operator(&f->pool, s->M->domain.team, s->C, 0, false),
                             .roots = roots,
                             .fitted = s->C.rows,
                             .options = &f->options};
    f->set = (working_set){&f->system, .face = {&f->system, &f->trail, &f->seconds, 1, .limit = limit}};
    TRY(arena_status(&f->pool));
    return weigh_system(&f->pool, &f->system);
}

int in_even_units(arena *pool, const fit_system *s, fit_system *out)
{
    *out = *s;
    out->length = TAKE(pool, double, s->C.columns);
    TRY(select_columns(pool, &s->C, (selection){.count = s->C.columns}, &out->C));
    for (int64_t k = 0; k < csr_entries(&s->C); k++)
        if (s->length[s->C.index[k]] > 0)
            out->C.value[k] *= ldexp(1, -exponent_of(s->length[s->C.index[k]] / s->longest));
    for (int64_t j = 0; j < s->C.columns; j++)
        out->length[j] = s->longest;
    return rows_as_operator(pool, s->M->domain.team, &out->C, &out->of_C);
}

void free_feasibility(feasibility *f)
{
    free_working(&f->set);
    arena_free(&f->pool);
}

/* How far moves within the bounds can lower yᴴ(d - C x), at the slopes g = Cᴴy less their rounding. `squares`
 * has those of the terms of g. Towards an infinite bound, a slope must be lost in the error of y, and moves
 * count up to `reach` times x. */
static double gain_within(box bounds, const fit_system *s, const scalar *x, const scalar *g,
                          const double *squares, double error_of_y, const double *length, double reach)
{
    double gain = 0;
    for (int64_t j = 0; j < s->C.columns; j++) {
        const double slope = real_part(g[j]),
                     room = fabs((slope > 0 ? bounds.upper[j] : bounds.lower[j]) - real_part(x[j]));
        if (room == INFINITY && fabs(slope) > error_of_y * length[j])
            return INFINITY;
        gain += (room < INFINITY ? room : reach * magnitude(x[j])) *
                fmax(0, fabs(slope) - equality_rounding(&s->C) * sqrt(squares[j]));
    }
    return gain;
}

static bool has_finite_bound(box bounds, int64_t n)
{
    for (int64_t j = 0; bounds.lower && j < n; j++)
        if (isfinite(bounds.lower[j]) || isfinite(bounds.upper[j]))
            return true;
    return false;
}

int refute_equalities(feasibility *f, const fit_system *s, fit_columns c, box bounds)
{
    const csr *C = &s->C;
    const gradients at_x = take_gradients(&f->pool, &f->system, 1);
    const unmet h = take_unmet(&f->pool, s);
    double *sizes = TAKE(&f->pool, double, C->rows);
    TRY(arena_status(&f->pool));
    if (find_unmet(s, c.B.at, c.X.at, h) <= equality_rounding(C))
        return KRYLSQ_OK;
    TRY(find_gradients(&f->set.face, c, at_x));
    TRY(sharpen_gradient(&f->set.face, c, at_x));
    double squares = 0, rounding = 0, size = 0, unmet_size = 0;
    int64_t worst = 0;
    for (int64_t i = 0; i < C->rows; i++) {
        const double own = magnitude(at_x.R.at[i]), terms = scale_at(f->system.roots, i) * h.terms[i];
        squares += square(own);
        rounding += own * terms;
        size = hypot(size, terms);
        unmet_size = hypot(unmet_size, scale_at(f->system.roots, i) * magnitude(h.high[i]));
        worst = own > magnitude(at_x.R.at[worst]) ? i : worst;
    }
    /* y is what a projection leaves of the residual, whose rows that hold have the rounding of x at most. */
    const double error_of_y = equality_rounding(C) * fmin(equality_rounding(C) * size + sqrt(squares),
                                                          PROJECTION_MARGIN * unmet_size);
    if (bounds.lower) {
        const bool is_gross = magnitude(h.high[worst]) > sqrt(EPS) * h.terms[worst];
        for (int64_t i = 0; i < C->rows; i++)
            sizes[i] = magnitude(at_x.R.at[i]);
        f->system.S->table->column_squares(f->system.S, false, sizes, h.sizes);
        rounding += gain_within(bounds, s, c.X.at, at_x.G.at, h.sizes, PROJECTION_MARGIN * error_of_y,
                                f->system.length, is_gross ? REACH_OF_PROOF : 0) /
                    equality_rounding(C);
    }
    if (judge(at_x.each) != ACCEPTED ||
        !(squares > equality_rounding(C) * rounding + error_of_y * sqrt(squares)))
        return KRYLSQ_OK;
    return FAIL(KRYLSQ_PRIMAL_INFEASIBLE,
                "no x%s satisfies the %s: at the nearest, row %" PRId64
                "%s is off by %.2g of its terms (counting from 1)",
                has_finite_bound(bounds, columns_of(s->M)) ? " within the bounds" : "",
                s->slacks == 0         ? "equalities"
                : s->slacks == C->rows ? "inequalities"
                                       : "equalities and inequalities",
                worst + 1 - (worst < s->slacks ? 0 : s->slacks),
                s->slacks == 0 || s->slacks == C->rows ? ""
                : worst < s->slacks                    ? " of the inequalities"
                                                       : " of the equalities",
                magnitude(h.high[worst]) / h.terms[worst]);
}
