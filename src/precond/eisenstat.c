/* With F = I + L, A = F E + E Fᴴ + (D - 2E); so for t = F⁻ᴴ v, F⁻¹ A F⁻ᴴ v = E t + F⁻¹(E v + (D - 2E) t). */
#include "precond/factored.h"

typedef struct eisenstat {
    split_system system;
    const factored *K;
    scalar *E, *rest; /* rest = D - 2E */
    scalar *t;
} eisenstat;

static void solve_factor(split_system *system, bool adjoint, const scalar *v, scalar *z)
{
    const factored *K = ((eisenstat *)system)->K;
    triangular_solve(adjoint ? &K->upper : &K->lower, NULL, v, z);
}

/* Only the plain product y = M v is ever asked of it. */
static void split_apply(linop *A, bool adjoint, double alpha, const scalar *v, double beta, scalar *y)
{
    eisenstat *self = (eisenstat *)A;
    (void)adjoint, (void)alpha, (void)beta;
    solve_factor(&self->system, true, v, self->t);
    for (int64_t i = 0; i < rows_of(A); i++)
        y[i] = real_part(self->E[i]) * v[i] + real_part(self->rest[i]) * self->t[i];
    solve_factor(&self->system, false, y, y);
    for (int64_t i = 0; i < rows_of(A); i++)
        y[i] += real_part(self->E[i]) * self->t[i];
}

int offer_split(const precond_request *request, factored *K, double scale)
{
    static const linop_table table = {.apply = split_apply};
    /* The extra passes over vectors cost as much as a product with this many entries a row. */
    enum { BREAK_EVEN = 10 };
    linop *A = request->A;
    if (A->entries < BREAK_EVEN * rows_of(A) || K->lower.banded.values.at)
        return KRYLSQ_OK;
    eisenstat *self = TAKE(request->pool, eisenstat, 1);
    const block vectors = take_block(request->pool, rows_of(A), 3);
    precond *middle = diagonal_precond(request->pool, &A->domain, K->weight);
    TRY(arena_status(request->pool));
    *self = (eisenstat){
        {*A, middle, solve_factor}, K, column_of(vectors, 0), column_of(vectors, 1), column_of(vectors, 2)};
    self->system.base.table = &table;
    A->table->diagonal(A, self->rest);
    for (int64_t i = 0; i < rows_of(A); i++) {
        self->E[i] = scale / real_part(K->weight[i]);
        self->rest[i] -= 2 * self->E[i];
    }
    K->base.split = &self->system;
    return KRYLSQ_OK;
}
