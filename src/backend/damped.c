/* The view [A; damp I]. A vector of its range is this process's slice of the top, then of the bottom. */
#include "backend/operator.h"
#include "core/twofold.h"

typedef struct damped_operator {
    linop base;
    linop *A;
    double damp;
    csr compressed[2]; /* of the view, and of its adjoint */
} damped_operator;

static void add_multiple(int64_t n, double alpha, const scalar *x, double beta, scalar *y)
{
    for (int64_t i = 0; i < n; i++)
        y[i] = beta == 0 ? alpha * x[i] : alpha * x[i] + beta * y[i];
}

static void damped_apply(linop *view, bool adjoint, double alpha, const scalar *x, double beta, scalar *y)
{
    const damped_operator *self = (damped_operator *)view;
    const int64_t m = rows_of(self->A), n = columns_of(self->A);
    self->A->table->apply(self->A, adjoint, alpha, x, beta, y);
    if (adjoint)
        add_multiple(n, alpha * self->damp, x + m, 1, y);
    else
        add_multiple(n, alpha * self->damp, x, beta, y + m);
}

static bool damped_twice(linop *view, bool adjoint, double alpha, const scalar *x, double beta, scalar *y,
                         scalar *z)
{
    const damped_operator *self = (damped_operator *)view;
    const int64_t m = rows_of(self->A), n = columns_of(self->A);
    if (adjoint)
        return false;
    apply_twice(self->A, alpha, x, beta, y, z);
    add_multiple(n, alpha * self->damp, x, beta, y + m);
    add_multiple(n, self->damp, y + m, 1, z);
    return true;
}

static void damped_twofold(linop *view, bool adjoint, const scalar *x, const scalar *x_low, scalar *y,
                           scalar *y_low)
{
    const damped_operator *self = (damped_operator *)view;
    const int64_t from = adjoint ? rows_of(self->A) : 0, to = rows_of(self->A) - from;
    add_twofold(self->A, adjoint, x, x_low, y, y_low);
    for (int64_t j = 0; j < columns_of(self->A); j++) {
        twofold_add_multiple(self->damp, x[from + j], &y[to + j], &y_low[to + j]);
        if (x_low)
            y_low[to + j] += self->damp * x_low[from + j];
    }
}

static void damped_multiply(linop *view, bool adjoint, double alpha, block X, double beta, block Y)
{
    const damped_operator *self = (damped_operator *)view;
    const int64_t m = rows_of(self->A), n = columns_of(self->A);
    apply_block_add(self->A, adjoint, alpha, adjoint ? some_rows(X, 0, m) : X, beta,
                    adjoint ? Y : some_rows(Y, 0, m));
    for (int64_t j = 0; j < X.columns; j++)
        add_multiple(n, alpha * self->damp, entry(X, adjoint ? m : 0, j), adjoint ? 1 : beta,
                     entry(Y, adjoint ? 0 : m, j));
}

static void damped_window(linop *view, bool adjoint, int64_t row, int64_t column, block window)
{
    const damped_operator *self = (damped_operator *)view;
    const int64_t m = rows_of(self->A);
    const int64_t first = adjoint ? column : row, other = adjoint ? row : column;
    const int64_t length = adjoint ? window.columns : window.rows,
                  width = adjoint ? window.rows : window.columns;
    const int64_t top = max64(0, min64(length, m - first));
    zero_block(adjoint ? some_columns(window, top, length - top) : some_rows(window, top, length - top));
    if (top > 0)
        self->A->table->copy_window(self->A, adjoint, row, column,
                                    adjoint ? some_columns(window, 0, top) : some_rows(window, 0, top));
    for (int64_t i = top; i < length; i++) {
        const int64_t j = first + i - m - other;
        if (j >= 0 && j < width)
            *(adjoint ? entry(window, j, i) : entry(window, i, j)) = self->damp;
    }
}

static void damped_squares(linop *view, bool adjoint, const double *weight, double *squares)
{
    const damped_operator *self = (damped_operator *)view;
    const int64_t m = rows_of(self->A);
    self->A->table->column_squares(self->A, adjoint, weight, squares);
    for (int64_t j = 0; j < columns_of(self->A); j++)
        if (adjoint)
            squares[m + j] = square(self->damp * (weight ? weight[j] : 1));
        else
            squares[j] += square(self->damp * (weight ? weight[m + j] : 1));
}

/* The view is never wide, so only its own Gram matrix is asked for. */
static int damped_gram(linop *view, bool adjoint, block G)
{
    const damped_operator *self = (damped_operator *)view;
    (void)adjoint;
    TRY(self->A->table->gram(self->A, false, G));
    for (int64_t j = 0; j < G.columns; j++)
        *entry(G, j, j) += square(self->damp);
    return KRYLSQ_OK;
}

static int damped_compress(linop *view, bool adjoint, const csr **rows)
{
    damped_operator *self = (damped_operator *)view;
    const int64_t m = rows_of(self->A), n = columns_of(self->A);
    *rows = &self->compressed[adjoint];
    if (self->compressed[adjoint].start)
        return KRYLSQ_OK;
    const csr *M = NULL;
    csr stacked;
    TRY(self->A->table->compress(self->A, adjoint, &M));
    TRY(take_csr(view->pool, adjoint ? n : m + n, adjoint ? m + n : n, csr_entries(M) + n, &stacked));
    int32_t filled = 0;
    for (int64_t i = 0; i < stacked.rows; i++) {
        for (int32_t k = i < M->rows ? M->start[i] : 0; i < M->rows && k < M->start[i + 1]; k++) {
            stacked.index[filled] = M->index[k];
            stacked.value[filled++] = M->value[k];
        }
        if (adjoint || i >= m) {
            stacked.index[filled] = (int32_t)(adjoint ? m + i : i - m);
            stacked.value[filled++] = self->damp;
        }
        stacked.start[i + 1] = filled;
    }
    self->compressed[adjoint] = stacked;
    return KRYLSQ_OK;
}

static int damped_view_of(linop *view, linop *other, linop **out)
{
    *out = damped_view(other, ((damped_operator *)view)->damp);
    return *out ? KRYLSQ_OK : OUT_OF_MEMORY();
}

linop *damped_view(linop *A, double damp)
{
    static const linop_table table = {
        .apply = damped_apply,
        .apply_twice = damped_twice,
        .add_twofold = damped_twofold,
        .multiply = damped_multiply,
        .copy_window = damped_window,
        .column_squares = damped_squares,
        .gram = damped_gram,
        .compress = damped_compress,
        .view_of = damped_view_of,
    };
    damped_operator *view = A ? TAKE(A->pool, damped_operator, 1) : NULL;
    if (!view)
        return NULL;
    *view = (damped_operator){.base = view_base(A, &table), .A = A, .damp = damp};
    view->base.is_definite = false;
    view->base.can &= ~(CAN_DIAGONAL | CAN_RELAX);
    view->base.entries += columns_of(A);
    view->base.range.length += A->domain.length;
    view->base.range.offset += A->domain.offset;
    view->base.range.dimension += A->domain.dimension;
    return &view->base;
}
