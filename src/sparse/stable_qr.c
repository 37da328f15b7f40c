/* Sparse QR that keeps Q and pivots on rows, for rows of very different size. With E = borderᴴ, the dense
 * rows enter through their own residual λ = (I + E Eᴴ)⁻¹ (b_dense - E w), which stays accurate however heavy
 * they are. */
#include "dense/dense.h"
#include "sparse/fronts.h"

typedef struct stable_factor {
    sparse_triangle triangle;
    front_rotation *rotations;
    scalar *slots;   /* a vector of the rows of [T; I] */
    scalar *front;   /* the part of it in one front */
    scalar *reduced; /* a vector of the columns */
} stable_factor;

/* slots = Qᴴ slots, or Q slots. */
static void rotate(const stable_factor *self, bool adjoint)
{
    const int64_t count = self->triangle.L->count;
    for (int64_t done = 0; done < count; done++) {
        const front_rotation *r = &self->rotations[adjoint ? done : count - 1 - done];
        for (int64_t i = 0; i < r->Q.V.rows; i++)
            self->front[i] = self->slots[r->slot[i]];
        apply_reflectors(&r->Q, adjoint, as_column(self->front, r->Q.V.rows));
        for (int64_t i = 0; i < r->Q.V.rows; i++)
            self->slots[r->slot[i]] = self->front[i];
    }
}

/* Exchanges w with the entries of `slots` that belong to the rows of R. */
static void exchange(const stable_factor *self, scalar *w)
{
    const supernodal *L = self->triangle.L;
    for (int64_t s = 0; s < L->count; s++)
        for (int64_t j = 0; j < width_of_panel(L, s); j++) {
            scalar *slot = &self->slots[self->rotations[s].slot[j]], *own = &w[L->order[L->first[s] + j]];
            const scalar value = *slot;
            *slot = *own;
            *own = value;
        }
}

/* Moves the entries of the dense rows from v to λ, or back. */
static void move_dense(const sparse_triangle *triangle, bool back, scalar *v)
{
    scalar *lambda = triangle->coefficients.at;
    for (int64_t i = 0, j = 0; j < triangle->base.dense_rows; i++)
        if (triangle->L->skipped[i] && back)
            v[i] = lambda[j++];
        else if (triangle->L->skipped[i])
            lambda[j++] = v[i];
}

/* Leaves Q₁ᴴ b in w, the rest of Qᴴ b in the slots, and λ in the coefficients. */
static void reduce(const stable_factor *self, const scalar *b, scalar *w)
{
    const sparse_triangle *triangle = &self->triangle;
    const int64_t m = triangle->rows->rows, n = triangle->L->n;
    copy_scalars(m, b, self->slots);
    zero_scalars(n, self->slots + m);
    zero_scalars(n, w);
    move_dense(triangle, false, self->slots);
    rotate(self, true);
    exchange(self, w);
    add_product_with(triangle->border, true, -1, w, triangle->coefficients.at);
    solve_capacitance(triangle, some_columns(triangle->coefficients, 0, 1));
}

/* v = Q [w - Eᴴ λ; the slots], with λ in the dense rows. */
static void expand(const stable_factor *self, scalar *w, scalar *v)
{
    add_product_with(self->triangle.border, false, -1, self->triangle.coefficients.at, w);
    exchange(self, w);
    rotate(self, false);
    copy_scalars(self->triangle.rows->rows, self->slots, v);
    move_dense(&self->triangle, true, v);
}

static double stable_solve(factor *F, bool adjoint, block B, block X)
{
    const stable_factor *self = (stable_factor *)F;
    const sparse_triangle *triangle = &self->triangle;
    if (adjoint)
        sparse_triangle_sweep(triangle, FORWARD, B);
    for (int64_t c = 0; c < B.columns && adjoint; c++) {
        const block lambda = some_columns(triangle->coefficients, 0, 1);
        multiply_blocks(1, triangle->border, true, some_columns(B, c, 1), 0, lambda);
        solve_capacitance(triangle, lambda);
        zero_scalars(X.rows + B.rows, self->slots);
        expand(self, column_of(B, c), column_of(X, c));
    }
    for (int64_t c = 0; c < B.columns && !adjoint; c++) {
        reduce(self, column_of(B, c), column_of(X, c));
        add_product_with(triangle->border, false, 1, triangle->coefficients.at, column_of(X, c));
    }
    if (!adjoint)
        sparse_triangle_sweep(triangle, BACKWARD, X);
    return NAN;
}

static void stable_keep_outside(factor *F, scalar *r)
{
    const stable_factor *self = (stable_factor *)F;
    reduce(self, r, self->reduced);
    zero_scalars(self->triangle.L->n, self->reduced);
    expand(self, self->reduced, r);
}

/* Squared, and each beside the length of its column without the dense rows. */
static double smallest_pivot(const stable_factor *self)
{
    const supernodal *L = self->triangle.L;
    scalar *squares = self->reduced;
    double least = INFINITY;
    zero_scalars(L->n, squares);
    for (int64_t s = 0; s < L->count; s++) {
        const block panel = panel_of(L, self->triangle.value, s);
        for (int64_t j = 0; j < panel.columns; j++) {
            for (int64_t i = j; i < panel.rows; i++)
                squares[rows_of_panel(L, s)[i]] += squared(*entry(panel, i, j));
            least = fmin(least, squared(*entry(panel, j, j)) / real_part(squares[L->first[s] + j]));
        }
    }
    return least;
}

int sparse_stable_qr(linop *T, const factor_request *request, factor **F)
{
    const int64_t m = rows_of(T), n = columns_of(T);
    arena *pool = request->pool;
    if (m + n >= INT32_MAX)
        return FAIL(KRYLSQ_ERROR_MEMORY, "the matrix to factor is too large for 32-bit indices");
    *F = NULL;
    TRY(sparse_triangle_new(T, request, sizeof(stable_factor), F));
    stable_factor *self = (stable_factor *)*F;
    factor_table *table = TAKE(pool, factor_table, 1);
    self->rotations = TAKE(pool, front_rotation, self->triangle.L->count);
    self->slots = TAKE(pool, scalar, m + n);
    self->front = TAKE(pool, scalar, m + n);
    self->reduced = TAKE(pool, scalar, n);
    TRY(arena_status(pool));
    *table = (factor_table){
        .solve_gram = (*F)->table->solve_gram, .solve = stable_solve, .keep_outside = stable_keep_outside};
    (*F)->kind = FACTOR_ROW_STABLE;
    (*F)->table = table;
    TRY(reduce_fronts(&self->triangle, request, self->rotations));
    (*F)->smallest_pivot = smallest_pivot(self);
    return KRYLSQ_OK;
}
