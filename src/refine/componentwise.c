#include "refine/componentwise.h"

#include "dense/dense.h"
#include "dense/vector.h"
#include "factor/scaling.h"

enum { MOST_ROUNDS = 3 };

bool needs_componentwise_care(const factor *F, const linop *A)
{
    const double *row_scale = A == F->T ? F->scaling.row : F->scaling.column;
    if (!(is_inverse(F) ||
          (F->kind == FACTOR_ROW_STABLE && F->rank == count_nonempty(rows_of(A), row_scale))) ||
        !(A->can & CAN_ENTRIES))
        return false;
    const extremes rows = extremes_of(rows_of(F->T), F->scaling.row),
                   columns = extremes_of(columns_of(F->T), F->scaling.column);
    return rows.max * columns.max > BALANCED * rows.min * columns.min;
}

/* r = b - A x, with 0 for the rows that hold. Returns whether any does not. */
static bool find_unmet_rows(linop *A, block b, block x, double *sizes, double *squares, block r)
{
    bool is_unmet = false;
    for (int64_t j = 0; j < x.rows; j++)
        sizes[j] = magnitude(x.at[j]);
    A->table->column_squares(A, true, sizes, squares);
    copy_block(b, false, r);
    apply_add(A, -1, x.at, 1, r.at);
    for (int64_t i = 0; i < r.rows; i++) {
        r.at[i] = magnitude(r.at[i]) > rounding_level(A) * sqrt(squares[i]) ? r.at[i] : 0;
        is_unmet |= r.at[i] != 0;
    }
    return is_unmet;
}

int refine_componentwise(const fitting *how, block b, block x, certificate *own)
{
    factor *F = how->F;
    const block r = take_block(how->work, b.rows, 1), dx = take_block(how->work, x.rows, 1);
    double *sizes = TAKE(how->work, double, x.rows), *squares = TAKE(how->work, double, b.rows);
    TRY(arena_status(how->work));
    const bool adjoint = how->A != F->T;
    const double *scale = adjoint ? F->scaling.row : F->scaling.column;
    const certificate before = *own;
    for (int round = 0; round < MOST_ROUNDS && find_unmet_rows(how->A, b, x, sizes, squares, r); round++) {
        F->table->solve(F, adjoint, r, dx);
        const double change = weighted_norm(dx, NULL) / weighted_norm(x, NULL);
        if (!is_within_error(&before, change) ||
            !is_within_error(&before, equilibrated_norm(dx, scale) / equilibrated_norm(x, scale)))
            break;
        add_block(1, dx, x);
        note_move(own, change);
    }
    return KRYLSQ_OK;
}
