#include "constrain/constrained.h"

#include "constrain/bounded.h"
#include "constrain/infeasible.h"
#include "constrain/minimum.h"
#include "constrain/storage.h"
#include "core/parallel.h"

static void drop_engines(constrained *c)
{
#ifndef KRYLSQ_COMPLEX
    free_bounded(c->bounded);
#endif
    c->bounded = NULL;
    face_free(&c->whole);
    arena_free(&c->pool);
}

/* After a change of storage. Only a dense or matrix-free A is compressed. */
static int start_compression(constrained *c)
{
    const fit_system *s = &c->system;
    arena_free(&c->compression.pool);
    c->compression =
        (compression){c->A, option_seed(s->options), .memory_limit = option_memory_limit(s->options)};
    return c->has_bounds && c->is_weighted && !c->A->is_sparse
               ? weighted_view(&c->kept, c->A, (diagonal_scaling){.row = s->roots}, &c->compression.A)
               : KRYLSQ_OK;
}

int constrained_open(constrained *c)
{
    TRY(choose_storage(c));
    return start_compression(c);
}

int constrained_start(constrained *c, int64_t expected_columns)
{
    drop_engines(c);
    c->whole = (face){&c->system, c->trail, c->seconds_setup, expected_columns,
                      .limit = setup_step_limit(&c->system)};
    return weigh_system(&c->pool, &c->system);
}

int constrained_prepare(constrained *c, box bounds)
{
#ifndef KRYLSQ_COMPLEX
    if (c->has_bounds)
        return prepare_bounded(c, bounds);
#endif
    (void)bounds;
    const int status = face_select(&c->whole, NULL);
    return status > 0 ? KRYLSQ_OK : status; /* which the solve will report */
}

void constrained_free(constrained *c)
{
    drop_engines(c);
    arena_free(&c->compression.pool);
    arena_free(&c->kept);
}

#ifndef KRYLSQ_COMPLEX
/* An operator may become a sparse matrix, and that a dense one, which no engine declines. */
static int solve_in_best_storage(constrained *c, fit_request *r)
{
    int status = KRYLSQ_OK;
    while ((status = solve_bounded(c, r)) == DECLINED) {
        const double start = wall_seconds();
        TRY(change_storage(c));
        TRY(start_compression(c));
        TRY(constrained_start(c, c->whole.expected_columns));
        c->solves = 0;
        *c->seconds_setup += wall_seconds() - start;
    }
    return status;
}
#endif

static int refute_in_units(const constrained *c, const fit_request *r, int64_t column, row_weights weights,
                           feasibility *f)
{
    fit_columns own = feasibility_columns(f, one_column(r->columns, column));
    fit_system s = c->system;
    if (weights == EVEN_IN_FIT)
        TRY(in_even_units(&f->pool, &c->system, &s));
    TRY(start_feasibility(&s, own.B.at, weights, NULL, r->meter->limit, f));
    own.X = take_block(&f->pool, own.X.rows, 1);
    TRY(arena_status(&f->pool));
    zero_block(own.X);
    TRY(face_select(&f->set.face, NULL));
    TRY(minimize_on_face(&f->set.face, own, SHORTEST));
    return refute_equalities(f, &s, own, (box){0});
}

/* Returns KRYLSQ_OK unless it proves that equalities without bounds cannot hold. */
static int refute_column(const constrained *c, const fit_request *r, int64_t column)
{
    for (int search = 0; search < ROW_WEIGHTS; search++) {
        feasibility f = {0};
        const int status = refute_in_units(c, r, column, (row_weights)search, &f);
        free_feasibility(&f);
        if (status != KRYLSQ_OK && status != KRYLSQ_STAGNATED)
            return status;
    }
    return KRYLSQ_OK;
}

int constrained_solve(constrained *c, fit_request *r)
{
    const int64_t count = r->columns.X.columns;
    for (int64_t k = 0; k < count; k++) {
        r->each[k] = UNKNOWN_OUTCOME;
        r->columns.error[k] = NAN;
    }
#ifndef KRYLSQ_COMPLEX
    if (r->lower.at)
        return solve_in_best_storage(c, r);
#endif
    verdict *verdicts = TAKE(r->work, verdict, count);
    const unmet h = take_unmet(r->work, &c->system);
    TRY(arena_status(r->work));
    TRY(solve_whole_face(&c->whole, r, verdicts));
    for (int64_t k = 0; k < count; k++) {
        const fit_columns own = one_column(r->columns, k);
        if (verdicts[k] != ACCEPTED && verdicts[k] != BREAKS_EQUALITY)
            return FAIL(KRYLSQ_INACCURATE, "the recomputed gradient does not confirm x");
        if (verdicts[k] == BREAKS_EQUALITY || hides_a_target(&c->system, own.D.at, own.X.at, h))
            TRY(refute_column(c, r, k));
        if (verdicts[k] == BREAKS_EQUALITY)
            return FAIL(KRYLSQ_STAGNATED, "the equalities could not be met to the rounding of their terms");
    }
    return KRYLSQ_OK;
}
