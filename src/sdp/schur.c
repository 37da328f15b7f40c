/* The product (A p)_i = F_i • X P W with P = Σ p_j F_j. Where P is sparse, a strip of rows of W P comes from
 * its entries alone; transposed, those are columns of P W, and only the entries of X P W that some F_i
 * touches are computed. */
#include "sdp/schur.h"

#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/kernels.h"
#include "dense/vector.h"
#include "solver/matrix.h"

enum { STRIP_ROWS = 64 };

static int64_t slots_of(const sdp_block *b)
{
    return b->start[b->size] - b->start[0];
}

/* Two full products run about three times as fast for each operation. */
static bool is_nearly_full(const sdp_block *b)
{
    return 3 * slots_of(b) > b->size * b->size && b->size > 16;
}

double schur_product_cost(const krylsq_sdp *sdp)
{
    double cost = 3 * (double)sdp->first[sdp->m + 1] + 500;
    for (const sdp_block *b = sdp->blocks; b < sdp->blocks + sdp->block_count; b++)
        cost += b->is_diagonal
                    ? (double)b->size
                    : 0.06 * (double)b->size * fmin((double)slots_of(b), square((double)b->size) / 3) +
                          square((double)b->size) + 100;
    return cost;
}

static int64_t padded(int64_t n)
{
    return ((n + 7) / 8 | 1) * 8;
}

typedef struct block_job {
    const schur_operator *self;
    int64_t k;
} block_job;

static void sparse_part(void *context, int part, int parts)
{
    const block_job *job = context;
    const schur_operator *self = job->self;
    const schur_block *mine = &self->blocks[job->k];
    const int32_t *start = self->point.sdp->blocks[job->k].start, *pattern = self->point.sdp->pattern;
    const int64_t n = mine->X.rows;
    const range rows = share_of(n, part, parts);
    for (int64_t first = rows.begin; first < rows.end; first += STRIP_ROWS) {
        const int64_t height = min64(STRIP_ROWS, rows.end - first);
        const block strip = {column_of(self->room, part), height, n, STRIP_ROWS + 8},
                    transposed = {strip.at + n * strip.stride, n, height, padded(n)};
        for (int64_t j = 0; j < n; j++)
            dense_kernels()->gather_combine(some_rows(mine->W, first, height), start[j + 1] - start[j],
                                            pattern + start[j], self->sum + start[j], column_of(strip, j));
        dense_kernels()->transpose(strip, transposed);
        for (int64_t j = first; j < first + height; j++)
            dense_kernels()->gather_dots(mine->X, start[j + 1] - start[j], pattern + start[j],
                                         column_of(transposed, j - first), self->product + start[j]);
    }
}

static void full_product(const schur_operator *self, int64_t k)
{
    const sdp_block *b = &self->point.sdp->blocks[k];
    const int32_t *pattern = self->point.sdp->pattern;
    const block P = sub_block(self->square[0], 0, 0, b->size, b->size),
                XP = sub_block(self->square[1], 0, 0, b->size, b->size);
    zero_block(P);
    for (int64_t j = 0; j < b->size; j++)
        for (int32_t slot = b->start[j]; slot < b->start[j + 1]; slot++)
            *entry(P, pattern[slot], j) = self->sum[slot];
    gemm(1, self->blocks[k].X, false, P, false, 0, XP);
    gemm(1, XP, false, self->blocks[k].W, false, 0, P);
    for (int64_t j = 0; j < b->size; j++)
        for (int32_t slot = b->start[j]; slot < b->start[j + 1]; slot++)
            self->product[slot] = *entry(P, pattern[slot], j);
}

static void block_product(const schur_operator *self, int64_t k)
{
    const sdp_block *b = &self->point.sdp->blocks[k];
    if (b->is_diagonal) {
        for (int32_t slot = b->start[0]; slot < b->start[b->size]; slot++) {
            const int32_t i = self->point.sdp->pattern[slot];
            self->product[slot] = self->blocks[k].X.at[i] * self->sum[slot] * self->blocks[k].W.at[i];
        }
    } else if (is_nearly_full(b)) {
        full_product(self, k);
    } else {
        run_parts((int)min64(parts_for(slots_of(b) * b->size / 4), self->room.columns), sparse_part,
                  &(block_job){self, k});
    }
}

static void schur_apply(linop *A, bool adjoint, double alpha, const double *p, double beta, double *y)
{
    const schur_operator *self = (schur_operator *)A;
    const krylsq_sdp *sdp = self->point.sdp;
    const sdp_entry *e = sdp->entries + sdp->first[1];
    (void)adjoint;
    zero_scalars(sdp->slots, self->sum);
    for (; e < sdp->entries + sdp->first[sdp->m + 1]; e++) {
        self->sum[e->slot[0]] += p[e->matrix - 1] * e->half;
        self->sum[e->slot[1]] += p[e->matrix - 1] * e->half;
    }
    for (int64_t k = 0; k < sdp->block_count; k++)
        block_product(self, k);
    for (int64_t i = 0; i < sdp->m; i++) {
        double sum = 0;
        for (e = sdp->entries + sdp->first[i + 1]; e < sdp->entries + sdp->first[i + 2]; e++)
            sum += e->half * (self->product[e->slot[0]] + self->product[e->slot[1]]);
        y[i] = alpha * sum + (beta == 0 ? 0 : beta * y[i]);
    }
}

static void schur_diagonal(linop *A, double *diagonal)
{
    const schur_operator *self = (schur_operator *)A;
    schur_form(&self->point, self->square, as_column(diagonal, rows_of(A)));
}

static block take_aligned(arena *pool, int64_t rows, int64_t columns)
{
    return (block){TAKE(pool, double, padded(rows) * columns), rows, columns, padded(rows)};
}

static void *make_operator(const void *description, arena *pool, team *t)
{
    static const linop_table table = {.apply = schur_apply, .diagonal = schur_diagonal, .relax = schur_relax};
    const schur_point *point = description;
    const krylsq_sdp *sdp = point->sdp;
    const int64_t largest = sdp->largest_block;
    schur_operator *self = TAKE(pool, schur_operator, 1);
    const schur_operator made = {
        .base = {.table = &table,
                 .kind = "Schur complement",
                 .can = CAN_ADJOINT | CAN_DIAGONAL | CAN_RELAX,
                 .is_definite = true,
                 .entries = (int64_t)schur_product_cost(sdp),
                 .domain = local_space(t, sdp->m),
                 .range = local_space(t, sdp->m),
                 .pool = pool},
        .point = *point,
        .blocks = TAKE(pool, schur_block, sdp->block_count),
        .sum = TAKE(pool, double, sdp->slots),
        .product = TAKE(pool, double, sdp->slots),
        .room = take_aligned(pool, padded(largest) * 2 * (STRIP_ROWS + 8), thread_count()),
        .square = {take_block(pool, largest, largest), take_block(pool, largest, largest)},
    };
    for (int64_t k = 0; k < sdp->block_count && !pool->failed; k++) {
        const block X = block_in(&sdp->blocks[k], point->X),
                    all = take_aligned(pool, X.rows, 4 * X.columns + 3);
        if (pool->failed)
            break;
        schur_block *b = &made.blocks[k];
        *b = (schur_block){some_columns(all, 0, X.columns),
                           some_columns(all, X.columns, X.columns),
                           {.XU = some_columns(all, 2 * X.columns, X.columns),
                            .WU = some_columns(all, 3 * X.columns, X.columns),
                            .Xu = column_of(all, 4 * X.columns),
                            .Wu = column_of(all, 4 * X.columns + 1),
                            .diagonal = column_of(all, 4 * X.columns + 2)}};
        copy_block(X, false, b->X);
        copy_block(block_in(&sdp->blocks[k], point->W), false, b->W);
    }
    if (pool->failed)
        return NULL;
    *self = made;
    return &self->base;
}

int krylsq_matrix_schur_update(krylsq_matrix *A, const double *X, const double *Z_inverse)
{
    REQUIRE(A);
    REQUIRE(X);
    REQUIRE(Z_inverse);
    if (A->make_operator != make_operator)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "A does not come from krylsq_matrix_schur");
    schur_point *point = A->description;
    for (int which = 0; which < 2; which++) {
        const int64_t bad = first_not_finite(point->sdp->report.length, which ? Z_inverse : X);
        if (bad >= 0)
            return FAIL(KRYLSQ_ERROR_NOT_FINITE, "%s(%" PRId64 ") is NaN or Inf (counting from 1)",
                        which ? "Z_inverse" : "X", bad + 1);
    }
    point->X = X;
    point->W = Z_inverse;
    return matrix_prepare(A);
}

int krylsq_matrix_schur(krylsq_matrix **A, const krylsq_sdp *sdp, const double *X, const double *Z_inverse)
{
    TRY(matrix_new(A, sdp ? sdp->m : 0, sdp ? sdp->m : 0, KRYLSQ_MATRIX_FREE, false));
    schur_point *point = (*A)->description = TAKE(&(*A)->owned, schur_point, 1);
    if (!sdp || !point)
        return matrix_finish(A,
                             sdp ? OUT_OF_MEMORY() : FAIL(KRYLSQ_ERROR_ARGUMENT, "the argument sdp is NULL"));
    point->sdp = sdp;
    (*A)->make_operator = make_operator;
    return matrix_finish(A, krylsq_matrix_schur_update(*A, X, Z_inverse));
}
