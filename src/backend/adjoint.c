/* The view Aᴴ. */
#include "backend/operator.h"

static linop *inner(linop *view)
{
    return view->viewed;
}

static void flipped_apply(linop *view, bool adjoint, double alpha, const scalar *x, double beta, scalar *y)
{
    inner(view)->table->apply(inner(view), !adjoint, alpha, x, beta, y);
}

static bool flipped_twice(linop *view, bool adjoint, double alpha, const scalar *x, double beta, scalar *y,
                          scalar *z)
{
    linop *A = inner(view);
    return A->table->apply_twice && A->table->apply_twice(A, !adjoint, alpha, x, beta, y, z);
}

static void flipped_twofold(linop *view, bool adjoint, const scalar *x, const scalar *x_low, scalar *y,
                            scalar *y_low)
{
    add_twofold(inner(view), !adjoint, x, x_low, y, y_low);
}

static void flipped_multiply(linop *view, bool adjoint, double alpha, block X, double beta, block Y)
{
    apply_block_add(inner(view), !adjoint, alpha, X, beta, Y);
}

static void flipped_window(linop *view, bool adjoint, int64_t row, int64_t column, block window)
{
    inner(view)->table->copy_window(inner(view), !adjoint, row, column, window);
}

static void flipped_squares(linop *view, bool adjoint, const double *weight, double *squares)
{
    inner(view)->table->column_squares(inner(view), !adjoint, weight, squares);
}

static int flipped_gram(linop *view, bool adjoint, block G)
{
    return inner(view)->table->gram(inner(view), !adjoint, G);
}

static int flipped_compress(linop *view, bool adjoint, const csr **rows)
{
    return inner(view)->table->compress(inner(view), !adjoint, rows);
}

static void flipped_diagonal(linop *view, scalar *diagonal)
{
    inner(view)->table->diagonal(inner(view), diagonal);
    for (int64_t i = 0; i < min64(rows_of(view), columns_of(view)); i++)
        diagonal[i] = conjugate(diagonal[i]);
}

static int flipped_tune(linop *view, double memory_limit)
{
    linop *A = inner(view);
    return A->table->tune ? A->table->tune(A, memory_limit) : KRYLSQ_OK;
}

static int flipped_view_of(linop *view, linop *other, linop **out)
{
    (void)view;
    *out = adjoint_view(other);
    return *out ? KRYLSQ_OK : OUT_OF_MEMORY();
}

static const linop_table table = {
    .apply = flipped_apply,
    .apply_twice = flipped_twice,
    .add_twofold = flipped_twofold,
    .multiply = flipped_multiply,
    .copy_window = flipped_window,
    .column_squares = flipped_squares,
    .gram = flipped_gram,
    .compress = flipped_compress,
    .diagonal = flipped_diagonal,
    .tune = flipped_tune,
    .view_of = flipped_view_of,
};

linop *adjoint_view(linop *A)
{
    if (!A)
        return NULL;
    if (A->table == &table)
        return inner(A);
    linop *view = TAKE(A->pool, linop, 1);
    if (!view)
        return NULL;
    *view = view_base(A, &table);
    view->domain = A->range;
    view->range = A->domain;
    return view;
}
