/* LU of a square matrix, with its rows and columns equilibrated. */
#include "factor/rank.h"

/* Pivots that stay above this have not faded, whatever the cut-off. */
static const double MOST_FADED = 1e-7;

int lu_factor(const factoring *how, bool careful, factor **F)
{
    linop *T = how->sizes->T;
    int status = DECLINED;
    bool is_even = false;
    for (equilibration kind = 0; kind < EQUILIBRATIONS && status == DECLINED && !is_even; kind++) {
        arena_slot *mark = how->pool->mark;
        factor_request request = request_for(how, (diagonal_scaling){0});
        request.pivot_floor = fmin(null_level(how), 1e3 * EPS);
        /* Where pivots fade, the last is over √n times the least singular value, and the largest singular
         * value is a fair share of √n. */
        request.fading_floor = fmax(request.pivot_floor, fmin(how->cut * (double)rows_of(T), MOST_FADED));
        status = equilibrate(how->pool, how->sizes, kind, &request.scaling);
        if (status != KRYLSQ_OK)
            continue;
        *F = NULL;
        status = (careful ? T->backend->careful_lu : T->backend->lu)(T, &request, F);
        if (status == KRYLSQ_OK)
            status = check_kept(how, *F);
        /* Another scaling could help only if this one is far from the identity. */
        const extremes rows = extremes_of(rows_of(T), request.scaling.row);
        is_even = rows.max <= BALANCED * rows.min || column_spread(how->sizes) <= BALANCED;
        if (status == DECLINED && !is_even) {
            *F = NULL;
            arena_release(how->pool, mark);
        }
    }
    TRY(status);
    (*F)->contraction = EPS * sqrt((double)rows_of(T)) / (*F)->sigma_min;
    return KRYLSQ_OK;
}
