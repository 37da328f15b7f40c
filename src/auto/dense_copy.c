/* The route that stores A as a dense matrix, and leaves it to the dense routes. */
#include "auto/strategy.h"
#include "dense/dense.h"

typedef struct copied {
    strategy strategy;
    pattern_memory pattern;
} copied;

static int solve_on_copy(attempt *a, const task *t, answer *out)
{
    return strategy_solve(a->state, t, out);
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
    linop *T = f->T->can & CAN_ADJOINT ? f->T : f->A;
    copied *self = ZEROS(&a->pool, copied, 1);
    block M;
    TRY(copy_dense_of(&a->pool, T, INFINITY, &M));
    linop *stored = dense_operator(&a->pool, T->domain.team, M),
          *A = T == f->A ? stored : adjoint_view(stored);
    TRY(arena_status(&a->pool));
    self->strategy =
        (strategy){.facts = {.A = A,
                             .options = f->options,
                             .precond = PRECOND_AUTO,
                             .cut = f->cut,
                             .memory_limit = fmax(1, f->memory_limit - scalar_bytes(M.rows, M.columns)),
                             .cut_is_given = f->cut_is_given,
                             .seed = f->seed,
                             .for_blocks = f->for_blocks,
                             .expected_columns = f->expected_columns,
                             .pattern = &self->pattern},
                   .findings = {.is_singular = f->is_stored && a->findings->is_singular,
                                .is_beyond_gram = f->is_stored,
                                .needs_row_care = a->findings->needs_row_care && f->is_stored},
                   .trail = f->owner->trail,
                   .is_nested = true,
                   .seconds_setup = f->owner->seconds_setup};
    a->state = self;
    a->solve = solve_on_copy;
    a->release = release_copy;
    return strategy_start(&a->pool, &self->strategy);
}
