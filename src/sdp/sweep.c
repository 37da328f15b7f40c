/* Nakata's SOR sweep: X P is kept up to date as each z_i changes, so row i of A z costs a few inner products.
 *
 * Kept as one matrix, it would be written by columns and read by rows. So P = Σ z_j F_j is split as
 * D + Σ_a (e_a u_aᵀ + u_a e_aᵀ), with u_a its row a right of the diagonal D, and X u_a and W u_a are kept:
 *   (X P W)_cd = Σ_a X_ca D_a W_ad + X_ca (W u_a)_d + (X u_a)_c W_ad.
 * Consecutive entries mostly share a, so their updates are summed in two plain vectors first. */
#include "dense/kernels.h"
#include "sdp/schur.h"

static void widen_rows(sweep_state *s, int64_t a)
{
    /* By whole cache lines, which keeps the inner products aligned. */
    const int64_t low = a / 8 * 8, high = min64(low + 8, s->XU.rows);
    if (s->low == s->high)
        s->low = s->high = low;
    const block both = {s->XU.at, s->XU.rows, 2 * s->XU.columns, s->XU.stride};
    zero_block(some_rows(both, low, max64(0, s->low - low)));
    zero_block(some_rows(both, s->high, max64(0, high - s->high)));
    s->low = min64(s->low, low);
    s->high = max64(s->high, high);
}

static void open_row(sweep_state *s, int64_t a)
{
    const int64_t n = s->XU.rows;
    if (s->open >= 0) {
        widen_rows(s, s->open);
        for (int64_t j = 0; j < n; j++) {
            *entry(s->XU, s->open, j) += s->Xu[j];
            *entry(s->WU, s->open, j) += s->Wu[j];
        }
    }
    zero_scalars(n, s->Xu);
    zero_scalars(n, s->Wu);
    s->open = a;
}

/* The share of D in (X P W)_cd + (X P W)_dc. */
static double diagonal_share(const schur_block *b, int64_t c, int64_t d)
{
    const double *const left[2] = {column_of(b->X, c), column_of(b->X, d)};
    const double *const right[2] = {column_of(b->W, d), column_of(b->W, c)};
    return b->sweep.has_diagonal
               ? dense_kernels()->two_weighted_dots(b->X.rows, b->sweep.diagonal, left, right)
               : 0;
}

/* The share of the rows u_a. */
static double row_share(const schur_block *b, int64_t c, int64_t d)
{
    const sweep_state *s = &b->sweep;
    if (s->open < 0)
        return 0;
    const double *X = column_of(b->X, s->open), *W = column_of(b->W, s->open);
    const double *const left[4] = {entry(b->X, s->low, c), entry(s->XU, s->low, c), entry(b->X, s->low, d),
                                   entry(s->XU, s->low, d)};
    const double *const right[4] = {entry(s->WU, s->low, d), entry(b->W, s->low, d), entry(s->WU, s->low, c),
                                    entry(b->W, s->low, c)};
    return X[c] * s->Wu[d] + s->Xu[c] * W[d] + X[d] * s->Wu[c] + s->Xu[d] * W[c] +
           dense_kernels()->four_dots(s->high - s->low, left, right);
}

/* `step` is the direction of the sweep, 1 or -1. */
static void relax_row(const schur_operator *self, int64_t i, int step, double weight, const double *v,
                      double *z)
{
    const krylsq_sdp *sdp = self->point.sdp;
    const sdp_entry *begin = sdp->entries + sdp->first[i + 1], *end = sdp->entries + sdp->first[i + 2];
    const int64_t following = max64(0, min64(sdp->first[i + 1 + step], sdp->first[sdp->m + 1] - 1));
    double row = 0;
    for (const sdp_entry *e = begin; e < end; e++) {
        const schur_block *b = &self->blocks[e->block];
        row += e->half * (b->X.columns == 1
                              ? 2 * b->X.at[e->row] * b->sweep.diagonal[e->row] * b->W.at[e->row]
                              : diagonal_share(b, e->row, e->column) + row_share(b, e->row, e->column));
    }
    const double change = weight * (v[i] - row);
    z[i] += change;
    for (const sdp_entry *e = begin; e < end; e++) {
        schur_block *b = &self->blocks[e->block];
        if (e->row == e->column) {
            b->sweep.diagonal[e->row] += 2 * change * e->half;
            b->sweep.has_diagonal = true;
            continue;
        }
        if (b->sweep.open != e->row)
            open_row(&b->sweep, e->row);
        dense_kernels()->two_updates(b->X.rows, change * e->half, column_of(b->X, e->column), b->sweep.Xu,
                                     column_of(b->W, e->column), b->sweep.Wu,
                                     (sdp->entries[following].column - e->column) * b->X.stride);
    }
}

void schur_relax(linop *A, const relaxation *plan, const double *v, double *z)
{
    const schur_operator *self = (schur_operator *)A;
    const int64_t m = rows_of(A);
    zero_scalars(m, z);
    for (schur_block *b = self->blocks; b < self->blocks + self->point.sdp->block_count; b++) {
        b->sweep.low = b->sweep.high = 0;
        b->sweep.open = -1;
        b->sweep.has_diagonal = false;
        zero_scalars(b->X.rows, b->sweep.diagonal);
    }
    for (int64_t sweep = 0; sweep < plan->sweeps; sweep++) {
        for (int64_t i = 0; plan->forward && i < m; i++)
            relax_row(self, i, 1, plan->weight[i], v, z);
        for (int64_t i = m - 1; plan->backward && i >= 0; i--)
            relax_row(self, i, -1, plan->weight[i], v, z);
    }
}
