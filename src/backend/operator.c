#include "backend/operator.h"

#include "core/twofold.h"

void apply_twice(linop *A, double alpha, const scalar *x, double beta, scalar *y, scalar *z)
{
    if (A->table->apply_twice && A->table->apply_twice(A, false, alpha, x, beta, y, z))
        return;
    apply_add(A, alpha, x, beta, y);
    apply_adjoint(A, y, z);
}

void apply_block_add(linop *A, bool adjoint, double alpha, block X, double beta, block Y)
{
    if (A->table->multiply && X.columns > 1) {
        A->table->multiply(A, adjoint, alpha, X, beta, Y);
        return;
    }
    for (int64_t j = 0; j < X.columns; j++)
        A->table->apply(A, adjoint, alpha, column_of(X, j), beta, column_of(Y, j));
}

void accurate_residual(linop *A, const scalar *b, const scalar *x, scalar *r, scalar *r_low)
{
    for (int64_t i = 0; i < rows_of(A); i++) {
        r[i] = b ? -b[i] : 0;
        r_low[i] = 0;
    }
    add_twofold(A, false, x, NULL, r, r_low);
    for (int64_t i = 0; i < rows_of(A); i++) {
        scalar high = -r[i], low = 0;
        twofold_add(-r_low[i], &high, &low);
        r[i] = high;
        r_low[i] = low;
    }
}

void accurate_adjoint(linop *A, const scalar *r, const scalar *r_low, scalar *s, scalar *s_low)
{
    zero_scalars(columns_of(A), s);
    zero_scalars(columns_of(A), s_low);
    add_twofold(A, true, r, r_low, s, s_low);
    for (int64_t j = 0; j < columns_of(A); j++)
        s[j] += s_low[j];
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
