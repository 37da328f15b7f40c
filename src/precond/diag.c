/* K = diag(A)⁻¹ */
#include "precond/precond.h"

static void diag_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    weigh(K->space, K->diagonal, adjoint, v, z);
}

precond *diagonal_precond(arena *pool, const space *s, const scalar *d)
{
    precond *K = TAKE(pool, precond, 1);
    if (K)
        *K = (precond){.apply = diag_apply, .space = s, .diagonal = d};
    return K;
}

precond *scaling_precond(arena *pool, const space *s, const double *scale)
{
    scalar *weight = take_vector(pool, s);
    for (int64_t j = 0; weight && j < s->length; j++)
        weight[j] = square(scale[j]);
    return weight ? diagonal_precond(pool, s, weight) : NULL;
}

/* An empty column gets weight 0, which leaves its unknown at 0. A zero on the diagonal of a square matrix
 * gets the weight of the largest entry there. */
int inverse_diagonal(const precond_request *request, double omega, scalar **weight)
{
    linop *A = request->A;
    scalar *d = *weight = take_vector(request->pool, &A->domain);
    if (!d)
        return OUT_OF_MEMORY();
    A->table->diagonal(A, d);
    const double largest = largest_part(as_column(d, columns_of(A)));
    const double stand_in = request->T ? 0 : largest > 0 ? 1 / largest : 1;
    for (int64_t i = 0; i < columns_of(A); i++) {
        const scalar inverse = 1 / (request->definite ? fabs(real_part(d[i])) : d[i]);
        d[i] = omega * (is_finite(inverse) ? inverse : stand_in);
    }
    return KRYLSQ_OK;
}

int build_diag(const precond_request *request, precond **K)
{
    scalar *weight = NULL;
    TRY(inverse_diagonal(request, 1, &weight));
    *K = diagonal_precond(request->pool, &request->A->domain, weight);
    return arena_status(request->pool);
}
