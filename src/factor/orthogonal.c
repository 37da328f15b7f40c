/* Dense orthogonal factors, T = Q M. The square M is a triangle, or is decomposed as U R D Vᴴ; and Q may be
 * absent, so that T itself is. */
#include "factor/orthogonal.h"

#include "dense/dense.h"
#include "factor/estimate.h"
#include "factor/null_space.h"
#include "factor/rank.h"

/* Reducing T to a triangle first pays from this ratio of its sides on. */
static const double TALL = 1.4;

typedef struct orthogonal {
    factor base;
    reflectors Q;
    block M;                /* the triangle, if there is no D */
    const decomposition *D; /* may be NULL */
    block coordinates;
    null_space null;
} orthogonal;

static block top_of(const orthogonal *self, block B)
{
    return some_rows(B, 0, self->D ? self->D->U.length : self->M.rows);
}

static double solve_piece(const orthogonal *self, bool adjoint, block B, block X)
{
    const decomposition *D = self->D;
    const block C = sub_block(self->coordinates, 0, 0, D ? D->rank : self->M.rows, B.columns),
                from = adjoint ? B : top_of(self, B), to = adjoint ? top_of(self, X) : X;
    if (!adjoint)
        apply_reflectors(&self->Q, true, B);
    if (D)
        contract(adjoint ? &D->V : &D->U, from, C);
    else
        copy_block(from, false, C);
    const double accounted = weighted_norm(C, NULL);
    if (D)
        (adjoint ? solve_core_adjoint : solve_core)(D, C);
    else
        solve_triangles(self->M, UPPER, adjoint, C);
    if (adjoint)
        zero_block(X);
    if (D)
        expand(adjoint ? &D->U : &D->V, C, to);
    else
        copy_block(C, false, to);
    if (adjoint)
        apply_reflectors(&self->Q, false, X);
    return accounted;
}

static double orthogonal_solve(factor *F, bool adjoint, block B, block X)
{
    const orthogonal *self = (orthogonal *)F;
    double accounted = 0;
    for (int64_t first = 0; first < B.columns; first += self->coordinates.columns) {
        const int64_t width = min64(self->coordinates.columns, B.columns - first);
        accounted = hypot(accounted, solve_piece(self, adjoint, some_columns(B, first, width),
                                                 some_columns(X, first, width)));
    }
    /* From the adjoint side, B is in the units of the columns. */
    return !adjoint ? accounted : self->D ? accounted * F->scaling.column[0] : NAN;
}

static void orthogonal_solve_gram(factor *F, block G)
{
    const orthogonal *self = (orthogonal *)F;
    for (int64_t j = 0; self->D && j < G.columns; j++) {
        const block c = sub_block(self->coordinates, 0, 0, self->D->rank, 1);
        contract(&self->D->V, some_columns(G, j, 1), c);
        solve_core_adjoint(self->D, c);
        solve_core(self->D, c);
        expand(&self->D->V, c, some_columns(G, j, 1));
    }
    if (self->D)
        return;
    solve_triangles(self->M, UPPER, true, G);
    solve_triangles(self->M, UPPER, false, G);
}

/* X = (I - W Wᴴ) X */
static void keep_complement(const orthogonal *self, const orthonormal *W, block X)
{
    contract(W, X, sub_block(self->coordinates, 0, 0, self->D->rank, X.columns));
    apply_reflectors(&W->Q, false, X);
}

static void orthogonal_keep_outside(factor *F, scalar *r)
{
    const orthogonal *self = (orthogonal *)F;
    const block R = as_column(r, rows_of(F->T));
    apply_reflectors(&self->Q, true, R);
    if (self->D)
        keep_complement(self, &self->D->U, top_of(self, R));
    else
        zero_block(top_of(self, R));
    apply_reflectors(&self->Q, false, R);
}

static void project_off_span(factor *F, block X, const double *allowed, block P)
{
    (void)allowed;
    copy_block(X, false, P);
    keep_complement((orthogonal *)F, &((orthogonal *)F)->D->V, P);
}

static int new_orthogonal(arena *pool, linop *T, bool for_blocks, orthogonal **self)
{
    static const factor_table table = {.solve_gram = orthogonal_solve_gram,
                                       .solve = orthogonal_solve,
                                       .keep_outside = orthogonal_keep_outside};
    *self = TAKE(pool, orthogonal, 1);
    const block coordinates =
        take_block(pool, min64(rows_of(T), columns_of(T)), for_blocks ? FACTOR_WIDTH : 4);
    TRY(arena_status(pool));
    **self = (orthogonal){.base = new_factor(FACTOR_ORTHOGONAL, &table, T, (diagonal_scaling){0}),
                          .coordinates = coordinates};
    return KRYLSQ_OK;
}

/* Its scaling is one power of two, which makes the largest singular value about 1. */
static int use_decomposition(arena *pool, orthogonal *self, const decomposition *D)
{
    factor *F = &self->base;
    double *scale = TAKE(pool, double, columns_of(F->T));
    TRY(arena_status(pool));
    const double unit = ldexp(1, -exponent_of(D->largest));
    for (int64_t j = 0; j < columns_of(F->T); j++)
        scale[j] = unit;
    self->D = D;
    F->scaling = (diagonal_scaling){.column = scale};
    F->rank = D->rank;
    F->largest = D->largest;
    F->sigma_min = unit * D->sigma_min;
    F->left_out = unit * D->left_out;
    F->has_no_gap = !D->has_gap || D->rank == 0;
    F->contraction = 10 * EPS / F->sigma_min;
    F->bytes += scalar_bytes(D->U.length + D->V.length + D->rank, D->rank);
    /* V spans the pivot rows, which is not quite the row space. */
    self->null = (null_space){
        project_off_span, self->coordinates.columns, fmax(F->left_out, EPS) / F->sigma_min, true, 0, false};
    F->null = D->rank < columns_of(F->T) && !F->has_no_gap && F->left_out <= 1e3 * EPS ? &self->null : NULL;
    return KRYLSQ_OK;
}

int decomposition_factor(arena *pool, linop *A, const decomposition *D, factor **F)
{
    orthogonal *self = NULL;
    TRY(new_orthogonal(pool, A, false, &self));
    *F = &self->base;
    return use_decomposition(pool, self, D);
}

/* The decomposition sees T as it is, so what it leaves out must be negligible in every scaling. */
static int decompose_into(const factoring *how, linop *M, int64_t most, orthogonal *self)
{
    decomposition *D = TAKE(how->pool, decomposition, 1);
    const pivoting pivots = {
        {.pivot = -1, .relative = how->cut}, how->exact_pivots, most, how->seed, how->memory_limit};
    const double usual = EPS * (double)rows_of(self->base.T);
    TRY(arena_status(how->pool));
    TRY(decompose(how->pool, M,
                  (decomposition_request){
                      .method = METHOD_AUTO, .how = pivots, .exact_below = usual < how->cut ? usual : 0},
                  D));
    if (D->rank < 0)
        return DECLINE("the rank is not low");
    D->has_gap |= D->rank == how->sizes->nonempty;
    TRY(use_decomposition(how->pool, self, D));
    bool negligible = how->cut_is_given || D->rank == how->sizes->nonempty;
    if (!negligible)
        TRY(is_negligible(how->sizes, self->base.left_out, column_spread(how->sizes), how->cut, &negligible));
    if (!negligible)
        return DECLINE("short columns or light rows may hold what it left out");
    if (how->for_blocks) {
        TRY(block_reflectors(how->pool, &D->U.Q));
        TRY(block_reflectors(how->pool, &D->V.Q));
    }
    return check_small_values(how, &self->base, column_spread(how->sizes));
}

int urdv_factor(const factoring *how, int64_t most, factor **F)
{
    orthogonal *self = NULL;
    TRY(new_orthogonal(how->pool, how->sizes->T, how->for_blocks, &self));
    *F = &self->base;
    return decompose_into(how, how->sizes->T, most, self);
}

int householder_factor(const factoring *how, factor **F)
{
    linop *T = how->sizes->T;
    const int64_t m = rows_of(T), n = columns_of(T);
    orthogonal *self = NULL;
    if (how->expects_lost_rank && (double)m < TALL * (double)n)
        return urdv_factor(how, INT32_MAX, F);
    TRY(check_memory("QR", scalar_bytes(m, n), how->memory_limit));
    TRY(new_orthogonal(how->pool, T, how->for_blocks, &self));
    const block copy_of_T = take_block(how->pool, m, n);
    TRY(arena_status(how->pool));
    *F = &self->base;
    copy_window(T, 0, 0, copy_of_T);
    TRY(householder_qr(how->pool, copy_of_T, &self->Q));
    if (how->for_blocks)
        TRY(block_reflectors(how->pool, &self->Q));
    self->M = some_rows(copy_of_T, 0, n);
    self->base.scaling.column = how->sizes->scale;
    self->base.bytes = scalar_bytes(m, n);
    const int status = how->sizes->nonempty == n ? check_kept(how, *F) : DECLINED;
    self->base.contraction = 10 * EPS / self->base.sigma_min;
    if (status != DECLINED)
        return status;
    const block R = take_block(how->pool, n, n);
    linop *M = dense_operator(how->pool, T->domain.team, R);
    TRY(arena_status(how->pool));
    zero_block(R);
    for (int64_t j = 0; j < n; j++)
        copy_scalars(j + 1, column_of(copy_of_T, j), column_of(R, j));
    return decompose_into(how, M, INT32_MAX, self);
}
