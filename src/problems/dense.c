/* A = U Σ Vᵀ, with U and V from the QR of Gaussian matrices, and x in the span of V. */
#include "dense/dense.h"
#include "problems/problems.h"

enum { PANEL = 64 };

/* C = Q C, for a random Q whose first `rank` columns are uniformly distributed up to sign. */
static int rotate_randomly(problem *p, int64_t rank, block C)
{
    arena_slot *mark = p->scratch.mark;
    const block G = take_block(&p->scratch, C.rows, rank),
                T = take_block(&p->scratch, min64(PANEL, rank), rank);
    double *work = TAKE(&p->scratch, double, PANEL *max64(rank, C.columns));
    TRY(arena_status(&p->scratch));
    for (int64_t j = 0; j < rank; j++)
        for (int64_t i = 0; i < G.rows; i++)
            *entry(G, i, j) = random_normal(&p->stream);
    geqrt(G, T, work);
    for (int64_t first = (rank - 1) / PANEL * PANEL; rank > 0 && first >= 0; first -= PANEL) {
        const int64_t width = min64(PANEL, rank - first);
        larfb(sub_block(G, first, first, G.rows - first, width), some_columns(T, first, width), false,
              some_rows(C, first, C.rows - first), work);
    }
    arena_release(&p->scratch, mark);
    return KRYLSQ_OK;
}

static int fill(problem *p, block A)
{
    const int64_t rank = rank_of(p);
    const block V = take_block(&p->scratch, p->n, rank);
    TRY(arena_status(&p->scratch));
    zero_block(V);
    for (int64_t k = 0; k < rank; k++)
        *entry(V, k, k) = 1;
    TRY(rotate_randomly(p, rank, V));
    for (int64_t k = 0; k < rank; k++) {
        const double sigma = singular_value(p, k, rank);
        for (int64_t j = 0; j < p->n; j++) {
            p->x[j] += *entry(V, j, k);
            *entry(V, j, k) *= sigma;
        }
    }
    zero_block(A);
    copy_block(V, true, some_rows(A, 0, rank));
    return rotate_randomly(p, rank, A);
}

int generate_dense(problem *p)
{
    arena own = {0};
    double *a = NULL;
    TRY(take_dense(&own, p->m, p->n, &a));
    const int status = fill(p, packed_block(a, p->m, p->n));
    return status == KRYLSQ_OK ? matrix_from_dense(&p->A, KRYLSQ_COLUMN_MAJOR, p->m, p->n, false, a, &own)
                               : arena_finish(&own, status);
}
