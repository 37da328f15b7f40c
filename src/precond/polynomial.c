/* t terms of the Neumann series of a splitting A = M - N: z = 0, then t times z += M⁻¹(v - A z). That is t
 * sweeps of Jacobi, SOR or SSOR; on the normal equations, the inner iterations of Morikuni and Hayami. */
#include "factor/estimate.h"
#include "precond/factored.h"
#include "precond/precond.h"
#include "sparse/sparse.h"
#include "sparse/structure.h"

typedef enum splitting { JACOBI, SOR, SSOR } splitting;

typedef struct polynomial {
    precond base;
    linop *A;
    splitting kind;
    scalar *weight;   /* omega / A_ii */
    precond *inverse; /* M⁻¹; NULL where the operator does its own sweeps */
    scalar *residual, *correction;
} polynomial;

static void polynomial_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    const polynomial *self = (polynomial *)K;
    if (!self->inverse) { /* such operators are Hermitian: the adjoint sweeps the other way */
        const relaxation plan = {self->weight, K->sweeps, self->kind == SSOR || !adjoint,
                                 self->kind == SSOR || adjoint};
        self->A->table->relax(self->A, &plan, v, z);
        return;
    }
    self->inverse->apply(self->inverse, adjoint, v, z);
    for (int64_t sweep = 1; sweep < K->sweeps; sweep++) {
        copy(K->space, v, self->residual);
        self->A->table->apply(self->A, adjoint, -1, z, 1, self->residual);
        self->inverse->apply(self->inverse, adjoint, self->residual, self->correction);
        axpy(K->space, 1, self->correction, z);
    }
}

/* With E = D / omega: (E + L)⁻¹ = E⁻¹ (I + L E⁻¹)⁻¹ for SOR, and (2 - omega)(I + E⁻¹U)⁻¹ times that for SSOR.
 */
static int factor_splitting(const precond_request *request, polynomial *self)
{
    const csr *A = NULL;
    csr L, U;
    TRY(compressed_rows(self->A, &A));
    TRY(csr_strict_triangle(request->pool, A, false, &L));
    TRY(self->kind == SSOR ? csr_strict_triangle(request->pool, A, true, &U)
                           : take_csr(request->pool, A->rows, A->rows, 0, &U));
    for (int64_t k = 0; k < csr_entries(&L); k++)
        L.value[k] *= self->weight[L.index[k]];
    for (int64_t i = 0; i < U.rows; i++)
        for (int32_t k = U.start[i]; k < U.start[i + 1]; k++)
            U.value[k] *= self->weight[i];
    if (self->kind == SSOR)
        scale(self->base.space, 2 - self->base.omega, self->weight);
    TRY(factored_new(request, L, self->weight, U, &self->inverse));
    if (self->kind == SSOR && request->definite && self->base.sweeps == 1)
        TRY(offer_split(request, (factored *)self->inverse, 2 - self->base.omega));
    self->base.split = self->inverse->split;
    return KRYLSQ_OK;
}

static void set_omega(polynomial *self, double omega)
{
    scale(self->base.space, omega / self->base.omega, self->weight);
    self->base.omega = omega;
}

static void jacobi_product(void *context, const scalar *v, scalar *w)
{
    const polynomial *self = context;
    apply(self->A, v, self->residual);
    weigh(self->base.space, self->weight, false, self->residual, w);
}

/* After Morikuni and Hayami, on a trial right-hand side: as many sweeps as still change z by a tenth, then
 * the omega that leaves the least energy ½ zᴴA z - vᴴz. */
static void tune(const precond_request *request, polynomial *self, block vectors)
{
    enum { MOST_SWEEPS = 12 };
    precond *K = &self->base;
    const space *s = K->space;
    scalar *v = column_of(vectors, 0), *z = column_of(vectors, 1), *other = column_of(vectors, 2);
    randomize(s, option_seed(request->options), z);
    for (int64_t i = 0; i < s->length; i++)
        z[i] *= sqrt(real_part(self->weight[i]));
    apply(self->A, z, v);
    polynomial_apply(K, false, v, z);
    while (!option_given(request->options, OPT_SWEEPS) && K->sweeps < MOST_SWEEPS) {
        swap_vectors(&z, &other);
        K->sweeps++;
        polynomial_apply(K, false, v, z);
        if (axpy(s, -1, z, other) <= 0.01 * local_real_dot(s, z, z))
            break;
    }
    if (option_given(request->options, OPT_OMEGA) || self->kind == JACOBI)
        return;
    double least = INFINITY, best = 1;
    for (int fifths = 3; fifths <= 9; fifths++) {
        set_omega(self, fifths / 5.0);
        polynomial_apply(K, false, v, z);
        apply(self->A, z, other);
        const double energy = local_real_dot(s, z, other) / 2 - local_real_dot(s, v, z);
        if (energy >= least)
            break;
        least = energy;
        best = K->omega;
    }
    set_omega(self, best);
}

static int build(const precond_request *request, splitting kind, precond **K)
{
    linop *A = request->A;
    polynomial *self = TAKE(request->pool, polynomial, 1);
    const block vectors = take_block(request->pool, columns_of(A), 5);
    TRY(arena_status(request->pool));
    *self = (polynomial){
        .base = {.apply = polynomial_apply,
                 .space = &A->domain,
                 .omega = option_real(request->options, OPT_OMEGA, 1),
                 .sweeps = option_integer(request->options, OPT_SWEEPS, 1)},
        .A = A,
        .kind = kind,
        .residual = column_of(vectors, 3),
        .correction = column_of(vectors, 4),
    };
    *K = &self->base;
    TRY(inverse_diagonal(request, self->base.omega, &self->weight));
    if (kind == JACOBI) {
        self->inverse = diagonal_precond(request->pool, &A->domain, self->weight);
        TRY(arena_status(request->pool));
        /* The series is definite only while omega ρ(D⁻¹A) < 2. */
        if (!option_given(request->options, OPT_OMEGA) &&
            (request->T || (request->definite && self->base.sweeps > 1))) {
            const double radius =
                top_eigenvalue(&A->domain, jacobi_product, self, 20, option_seed(request->options), vectors);
            set_omega(self, radius > 1.9 ? 1.6 / radius : 1);
        }
    } else if (request->T) {
        TRY(normal_view_prepare_sweeps(A));
    } else if (!A->table->relax) {
        TRY(factor_splitting(request, self));
    }
    if (request->T)
        tune(request, self, vectors);
    return KRYLSQ_OK;
}

int build_jacobi(const precond_request *request, precond **K)
{
    return build(request, JACOBI, K);
}

int build_sor(const precond_request *request, precond **K)
{
    return build(request, SOR, K);
}

int build_ssor(const precond_request *request, precond **K)
{
    return build(request, SSOR, K);
}
