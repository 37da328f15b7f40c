/* The view TᴴT. Preconditioners of square matrices, given this view, act on the normal equations. */
#include "dense/vector.h"
#include "sparse/sparse.h"
#include "sparse/structure.h"

typedef struct normal_operator {
    linop base;
    linop *T;
    double memory_limit;
    scalar *image; /* T x */
    scalar *result;
    const csr *columns; /* of T, conjugated */
    csr gram;
} normal_operator;

static void normal_apply(linop *view, bool adjoint, double alpha, const scalar *x, double beta, scalar *y)
{
    const normal_operator *self = (normal_operator *)view;
    (void)adjoint;
    apply_twice(self->T, alpha, x, 0, self->image, beta == 0 ? y : self->result);
    if (beta != 0)
        xpby(&view->domain, self->result, beta, y);
}

static void normal_diagonal(linop *view, scalar *diagonal)
{
    const normal_operator *self = (normal_operator *)view;
    double *squares = (double *)self->result;
    column_squares(self->T, squares);
    for (int64_t j = 0; j < columns_of(view); j++)
        diagonal[j] = squares[j];
}

static int normal_compress(linop *view, bool adjoint, const csr **rows)
{
    normal_operator *self = (normal_operator *)view;
    const csr *T = NULL;
    (void)adjoint;
    *rows = &self->gram;
    if (self->gram.start)
        return KRYLSQ_OK;
    TRY(compressed_rows(self->T, &T));
    TRY(compressed_adjoint(self->T, &self->columns));
    return csr_gram(view->pool, T, self->columns, self->memory_limit / 2, &self->gram);
}

/* NR-SOR, and NE-SOR when T is Aᴴ (Morikuni and Hayami): row j of TᴴT z is t_jᴴ (T z), with T z kept. */
static void relax_column(const normal_operator *self, int64_t j, scalar weight, const scalar *v, scalar *z)
{
    const csr C = *self->columns;
    scalar *image = self->image, sum = 0;
    for (int32_t k = C.start[j]; k < C.start[j + 1]; k++)
        sum += C.value[k] * image[C.index[k]];
    const scalar change = weight * (v[j] - sum);
    z[j] += change;
    for (int32_t k = C.start[j]; k < C.start[j + 1]; k++)
        image[C.index[k]] += conjugate(C.value[k]) * change;
}

static void normal_relax(linop *view, const relaxation *plan, const scalar *v, scalar *z)
{
    const normal_operator *self = (normal_operator *)view;
    zero(&self->T->range, self->image);
    zero(&view->domain, z);
    for (int64_t sweep = 0; sweep < plan->sweeps; sweep++) {
        for (int64_t j = 0; plan->forward && j < columns_of(view); j++)
            relax_column(self, j, plan->weight[j], v, z);
        for (int64_t j = columns_of(view) - 1; plan->backward && j >= 0; j--)
            relax_column(self, j, plan->weight[j], v, z);
    }
}

int normal_view_prepare_sweeps(linop *view)
{
    normal_operator *self = (normal_operator *)view;
    return compressed_adjoint(self->T, &self->columns);
}

linop *normal_view(linop *T, double memory_limit)
{
    static const linop_table table = {.apply = normal_apply,
                                      .compress = normal_compress,
                                      .diagonal = normal_diagonal,
                                      .relax = normal_relax};
    if (!T)
        return NULL;
    normal_operator *view = TAKE(T->pool, normal_operator, 1);
    scalar *image = take_vector(T->pool, &T->range), *result = take_vector(T->pool, &T->domain);
    if (!view || !image || !result)
        return NULL;
    *view =
        (normal_operator){.base = *T, .T = T, .memory_limit = memory_limit, .image = image, .result = result};
    view->base.table = &table;
    view->base.backend = NULL;
    view->base.range = T->domain;
    view->base.is_definite = true;
    view->base.entries = 2 * T->entries;
    view->base.can = CAN_ADJOINT | (T->can & CAN_ENTRIES ? CAN_DIAGONAL | CAN_RELAX : 0);
    return &view->base;
}
