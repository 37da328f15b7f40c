/* The view diag(row) A diag(column). */
#include "backend/factor.h"
#include "core/twofold.h"
#include "dense/block.h"
#include "dense/vector.h"

typedef struct weighted {
    linop base;
    linop *of;
    linop *copy; /* made only for a caller that wants compressed rows */
    diagonal_scaling scale;
    scalar *spare[2][2]; /* of the domain and of the range, each with its low part */
    double *product;
} weighted;

static diagonal_scaling sides_of(const weighted *self, bool adjoint)
{
    return adjoint ? adjoint_scaling(self->scale) : self->scale;
}

static void weighted_apply(linop *view, bool adjoint, double alpha, const scalar *x, double beta, scalar *y)
{
    const weighted *self = (weighted *)view;
    const diagonal_scaling u = sides_of(self, adjoint);
    scalar *in = self->spare[adjoint][0], *out = self->spare[!adjoint][0];
    for (int64_t j = 0; j < (adjoint ? rows_of(view) : columns_of(view)); j++)
        in[j] = scale_at(u.column, j) * x[j];
    self->of->table->apply(self->of, adjoint, alpha, in, 0, out);
    for (int64_t i = 0; i < (adjoint ? columns_of(view) : rows_of(view)); i++)
        y[i] = scale_at(u.row, i) * out[i] + (beta == 0 ? 0 : beta * y[i]);
}

static void weighted_multiply(linop *view, bool adjoint, double alpha, block X, double beta, block Y)
{
    const weighted *self = (weighted *)view;
    const diagonal_scaling u = sides_of(self, adjoint);
    arena scratch = {0};
    const block in = take_block(&scratch, X.rows, u.column ? X.columns : 0),
                out = take_block(&scratch, Y.rows, Y.columns);
    for (int64_t j = 0; scratch.failed && j < X.columns; j++) /* which needs no room */
        weighted_apply(view, adjoint, alpha, column_of(X, j), beta, column_of(Y, j));
    if (!scratch.failed) {
        copy_block(some_columns(X, 0, in.columns), false, in);
        scale_block(in, u.column, NULL);
        apply_block_add(self->of, adjoint, alpha, u.column ? in : X, 0, out);
        for (int64_t j = 0; j < Y.columns; j++)
            for (int64_t i = 0; i < Y.rows; i++)
                *entry(Y, i, j) =
                    scale_at(u.row, i) * *entry(out, i, j) + (beta == 0 ? 0 : beta * *entry(Y, i, j));
    }
    arena_free(&scratch);
}

static void weighted_twofold(linop *view, bool adjoint, const scalar *x, const scalar *x_low, scalar *y,
                             scalar *y_low)
{
    const weighted *self = (weighted *)view;
    const diagonal_scaling u = sides_of(self, adjoint);
    const int64_t rows = adjoint ? columns_of(view) : rows_of(view);
    scalar *const *in = self->spare[adjoint], *const *out = self->spare[!adjoint];
    for (int64_t j = 0; j < (adjoint ? rows_of(view) : columns_of(view)); j++) {
        in[0][j] = 0;
        in[1][j] = x_low ? scale_at(u.column, j) * x_low[j] : 0;
        twofold_add_multiple(scale_at(u.column, j), x[j], &in[0][j], &in[1][j]);
    }
    zero_scalars(rows, out[0]);
    zero_scalars(rows, out[1]);
    add_twofold(self->of, adjoint, in[0], in[1], out[0], out[1]);
    for (int64_t i = 0; i < rows; i++) {
        twofold_add_multiple(scale_at(u.row, i), out[0][i], &y[i], &y_low[i]);
        y_low[i] += scale_at(u.row, i) * out[1][i];
    }
}

static void weighted_window(linop *view, bool adjoint, int64_t row, int64_t column, block window)
{
    const weighted *self = (weighted *)view;
    const diagonal_scaling u = sides_of(self, adjoint);
    self->of->table->copy_window(self->of, adjoint, row, column, window);
    for (int64_t j = 0; j < window.columns; j++)
        for (int64_t i = 0; i < window.rows; i++)
            *entry(window, i, j) *= scale_at(u.row, row + i) * scale_at(u.column, column + j);
}

static void weighted_squares(linop *view, bool adjoint, const double *weight, double *squares)
{
    const weighted *self = (weighted *)view;
    const diagonal_scaling u = sides_of(self, adjoint);
    for (int64_t i = 0; i < (adjoint ? columns_of(view) : rows_of(view)); i++)
        self->product[i] = scale_at(u.row, i) * scale_at(weight, i);
    self->of->table->column_squares(self->of, adjoint, self->product, squares);
    for (int64_t j = 0; j < (adjoint ? rows_of(view) : columns_of(view)); j++)
        squares[j] *= square(scale_at(u.column, j));
}

static int weighted_gram(linop *view, bool adjoint, block G)
{
    return view->backend->gram_by_panels(view, adjoint, G);
}

static int weighted_compress(linop *view, bool adjoint, const csr **rows)
{
    weighted *self = (weighted *)view;
    if (!self->copy)
        TRY(view->backend->scaled_copy(view->pool, self->of, self->scale, &self->copy));
    return self->copy->table->compress(self->copy, adjoint, rows);
}

static void weighted_diagonal(linop *view, scalar *diagonal)
{
    const weighted *self = (weighted *)view;
    self->of->table->diagonal(self->of, diagonal);
    for (int64_t i = 0; i < min64(rows_of(view), columns_of(view)); i++)
        diagonal[i] *= scale_at(self->scale.row, i) * scale_at(self->scale.column, i);
}

static int weighted_view_of(linop *view, linop *other, linop **out)
{
    return weighted_view(other->pool, other, ((weighted *)view)->scale, out);
}

int weighted_view(arena *pool, linop *A, diagonal_scaling scale, linop **view)
{
    static const linop_table table = {.apply = weighted_apply,
                                      .add_twofold = weighted_twofold,
                                      .multiply = weighted_multiply,
                                      .copy_window = weighted_window,
                                      .column_squares = weighted_squares,
                                      .gram = weighted_gram,
                                      .compress = weighted_compress,
                                      .diagonal = weighted_diagonal,
                                      .view_of = weighted_view_of};
    weighted *self = TAKE(pool, weighted, 1);
    const weighted made = {view_base(A, &table),
                           A,
                           NULL,
                           scale,
                           {{take_vector(pool, &A->domain), take_vector(pool, &A->domain)},
                            {take_vector(pool, &A->range), take_vector(pool, &A->range)}},
                           TAKE(pool, double, max64(rows_of(A), columns_of(A)))};
    TRY(arena_status(pool));
    *self = made;
    self->base.pool = pool;
    self->base.is_definite = false;
    self->base.can &= A->backend ? CAN_STORED : ~CAN_RELAX;
    *view = &self->base;
    if (!A->backend || A->backend->gram_by_panels)
        return KRYLSQ_OK;
    /* The sparse routes all want the scaled values in a row; the indices are shared. */
    TRY(A->backend->scaled_copy(pool, A, scale, view));
    (*view)->exact = &self->base;
    return KRYLSQ_OK;
}
