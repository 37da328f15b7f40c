/* The least residual y = d - C x is orthogonal to the free columns, and the bounds allow no move along Cᴴy.
 * So yᴴ(d - C z) ≥ ‖y‖² for every z within them (Farkas's lemma). That counts as a proof if the rounding of
 * the terms of yᴴ(d - C x) cannot explain it. */
#include "constrain/infeasible.h"

#include "sparse/sparse.h"

int start_feasibility(const fit_system *s, int64_t limit, feasibility *f)
{
    f->options = *s->options;
    f->options.given &= ONLY(OPT_SEED) | ONLY(OPT_MEMORY_LIMIT);
    f->system = (fit_system){.M = sparse_operator(&f->pool, s->M->domain.team, s->C, 0, false),
                             .fitted = s->C.rows,
                             .options = &f->options};
    f->face = (face){&f->system, &f->trail, &f->seconds, 1, .limit = limit};
    TRY(arena_status(&f->pool));
    return weigh_system(&f->pool, &f->system);
}

void free_feasibility(feasibility *f)
{
    face_free(&f->face);
    arena_free(&f->pool);
}

int refute_equalities(feasibility *f, const fit_system *s, fit_columns c, bool has_bounds)
{
    const csr *C = &s->C;
    const gradients at_x = take_gradients(&f->pool, &f->system, 1);
    const unmet h = take_unmet(&f->pool, s);
    TRY(arena_status(&f->pool));
    if (find_unmet(s, c.B.at, c.X.at, h) <= equality_rounding(C))
        return KRYLSQ_OK;
    TRY(find_gradients(&f->face, c, at_x));
    TRY(sharpen_gradient(&f->face, c, at_x));
    double squares = 0, rounding = 0, size = 0;
    int64_t worst = 0;
    for (int64_t i = 0; i < C->rows; i++) {
        const double own = magnitude(at_x.R.at[i]);
        squares += square(own);
        rounding += own * h.terms[i];
        size = hypot(size, h.terms[i]);
        worst = own > magnitude(at_x.R.at[worst]) ? i : worst;
    }
    /* The second term is the error of y itself. */
    if (judge(at_x.each) != ACCEPTED ||
        !(squares > equality_rounding(C) * (rounding + equality_rounding(C) * size * sqrt(squares))))
        return KRYLSQ_OK;
    return FAIL(KRYLSQ_PRIMAL_INFEASIBLE,
                "no x%s satisfies the equalities: at the nearest, row %" PRId64
                " is off by %.2g of its terms (counting from 1)",
                has_bounds ? " within the bounds" : "", worst + 1, magnitude(h.high[worst]) / h.terms[worst]);
}
