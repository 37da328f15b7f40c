/* The route that stores A as a dense matrix, and leaves it to the dense routes. */
#include "auto/strategy.h"
#include "dense/dense.h"

typedef struct copied {
    strategy strategy;
    pattern_memory pattern;
} copied;

static int solve_on_copy(attempt *a, const task *t, answer *out)
{
    const int status = strategy_solve(a->state, t, out);
    if (status == DECLINED && (isfinite(out->backward_error) || a->facts->looks_badly_scaled))
        a->reasons |= BEYOND_ITERATION;
    return status;
}

static void release_copy(attempt *a)
{
    copied *self = a->state;
    strategy_free(&self->strategy);
    arena_free(&self->pattern.pool);
}

int prepare_dense_copy(attempt *a)
{
    const facts *f = a->facts;
    linop *A = NULL;
    copied *self = ZEROS(&a->pool, copied, 1);
    TRY(arena_status(&a->pool));
    TRY(dense_form(&a->pool, f->A->domain.team, f->A, &A));
    self->strategy = (strategy){
        .facts = {.A = A,
                  .options = f->options,
                  .precond = PRECOND_AUTO,
                  .cut = f->cut,
                  .memory_limit = fmax(1, f->memory_limit - scalar_bytes(rows_of(A), columns_of(A))),
                  .cut_is_given = f->cut_is_given,
                  .seed = f->seed,
                  .for_blocks = f->for_blocks,
                  .expected_columns = f->expected_columns,
                  .pattern = &self->pattern},
        .reasons = f->is_stored ? BEYOND_GRAM | (a->earlier & (LOST_RANK | BADLY_SCALED)) : 0,
        .trail = f->owner->trail,
        .is_nested = true,
        .seconds_setup = f->owner->seconds_setup};
    a->state = self;
    a->solve = solve_on_copy;
    a->release = release_copy;
    return strategy_start(&a->pool, &self->strategy);
}
