#include "refine/row_space.h"

#include "dense/dense.h"
#include "dense/vector.h"

enum { MOST_ROUNDS = 5 };

/* The part of x outside the row space of a wide A, left in room(:, 0). T y lies in that space whatever y is,
 * so taking it from x in doubled precision leaves so little that the error of Q no longer counts. */
static double find_null_part(factor *F, const scalar *x, block room, scalar *y)
{
    enum { PASSES = 3 };
    const block rest = some_columns(room, 0, 1), spare = some_columns(room, 1, 1);
    copy_scalars(room.rows, x, rest.at);
    for (int pass = 0; pass < PASSES; pass++) {
        copy_block(rest, false, spare);
        F->table->solve(F, false, spare, as_column(y, columns_of(F->T)));
        copy_block(rest, false, spare);
        accurate_residual(F->T, spare.at, y, rest.at, column_of(room, 2));
    }
    F->table->keep_outside(F, rest.at);
    return weighted_norm(rest, NULL) / fmax(DBL_MIN, norm(&F->T->range, x));
}

/* The Q of a wide, badly scaled A spans the rows of a nearby matrix, whose shortest x can be far from that
 * of A. So the null part of x is found and taken out, as long as the judge still accepts the fit. */
int project_on_row_space(const fitting *how, block b, block x, certificate *own)
{
    /* With a larger null part than this, x is over ten times as long as the minimum-norm solution. */
    const double most_share = 0.995;
    const block room = take_block(how->work, x.rows, 4), r = take_block(how->work, b.rows, 3),
                moved = some_columns(room, 3, 1);
    TRY(arena_status(how->work));
    double share = find_null_part(how->F, x.at, room, r.at);
    for (int round = 0; round < MOST_ROUNDS && share > WORKING_SUFFICES; round++) {
        fitting again = *how;
        certificate next;
        again.has_guess = true;
        copy_block(x, false, moved);
        add_block(-1, some_columns(room, 0, 1), moved);
        apply(how->A, x.at, column_of(r, 1)); /* which is b, less its part outside the range */
        const int status = refine_fit(&again, how->F->null ? some_columns(r, 1, 1) : b, moved, &next);
        if (status != KRYLSQ_OK && status != DECLINED)
            return status;
        const double left = status == KRYLSQ_OK ? find_null_part(how->F, moved.at, room, r.at) : INFINITY;
        if (!(left < 0.5 * share))
            break;
        copy_block(moved, false, x);
        share = left;
        own->error = fmax(own->error, next.error);
        own->noise += next.noise;
        own->has_norms = false;
    }
    own->error = fmax(own->error, share / sqrt(1 - square(fmin(share, most_share))));
    return share <= most_share ? KRYLSQ_OK : DECLINE("its x is not the shortest");
}
