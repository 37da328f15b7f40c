#include "backend/operator.h"

void apply_twice(linop *A, double alpha, const scalar *x, double beta, scalar *y, scalar *z)
{
    if (A->table->apply_twice && A->table->apply_twice(A, false, alpha, x, beta, y, z))
        return;
    apply_add(A, alpha, x, beta, y);
    apply_adjoint(A, y, z);
}

void apply_block(linop *A, bool adjoint, block X, block Y)
{
    if (A->table->multiply && A->table->multiply(A, adjoint, X, Y))
        return;
    for (int64_t j = 0; j < X.columns; j++)
        A->table->apply(A, adjoint, 1, column_of(X, j), 0, column_of(Y, j));
}

int require_abilities(const linop *A, int abilities, const char *user)
{
    static const char *const names[] = {"the adjoint product", "the entries", "the diagonal", "the rows"};
    for (int bit = 0; bit < COUNT_OF(names); bit++)
        if (abilities & ~A->can & (1 << bit))
            return FAIL(KRYLSQ_ERROR_UNSUPPORTED, "%s needs %s of A, which this %s operator does not give",
                        user, names[bit], A->kind);
    return KRYLSQ_OK;
}
