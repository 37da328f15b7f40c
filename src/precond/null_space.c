#include "precond/null_space.h"

#include "dense/basis.h"

/* A start of unit variance has a smaller share in a null vector with probability about 1e-6. */
static const double VANISHED = 1e-6;

typedef struct descent {
    const rank_test *test;
    scalar *v, *s, *z, *p; /* v holds D times the scaled vector */
    scalar *image, *q;
    const basis *N; /* null vectors of T D that are known, and kept out of v; may be NULL */
    int64_t known;
    scalar *coefficients;
} descent;

static int take_descent(arena *scratch, const rank_test *test, descent *d)
{
    const block n = take_block(scratch, columns_of(test->T), 4), m = take_block(scratch, rows_of(test->T), 2);
    TRY(arena_status(scratch));
    *d = (descent){test,
                   column_of(n, 0),
                   column_of(n, 1),
                   column_of(n, 2),
                   column_of(n, 3),
                   column_of(m, 0),
                   column_of(m, 1),
                   NULL,
                   0,
                   NULL};
    return KRYLSQ_OK;
}

static void rescale(const rank_test *test, bool divides, scalar *v)
{
    for (int64_t j = 0; j < columns_of(test->T); j++)
        v[j] = test->scale[j] == 0 ? 0 : divides ? v[j] / test->scale[j] : v[j] * test->scale[j];
}

/* z = K s. K would blow rounding up along the known null vectors. */
static void precondition(const descent *d)
{
    d->test->K->apply(d->test->K, false, d->s, d->z);
    if (d->known == 0)
        return;
    rescale(d->test, true, d->z);
    basis_orthogonalize(d->N, d->known, d->z, d->coefficients);
    rescale(d->test, false, d->z);
}

/* CGLS on min ‖T v‖. */
static rank_verdict descend_to_null(const descent *d)
{
    linop *T = d->test->T;
    double gamma = 0;
    apply(T, d->v, d->image);
    for (int64_t step = 0;; step++) {
        copy(&T->domain, d->v, d->z);
        rescale(d->test, true, d->z);
        const double length = norm(&T->domain, d->z);
        if (length <= VANISHED)
            return RANK_FULL;
        if (norm(&T->range, d->image) <= d->test->cut * length)
            return RANK_DEFICIENT;
        if (step == d->test->steps || !isfinite(length))
            return RANK_UNDECIDED;
        apply_adjoint(T, d->image, d->s);
        precondition(d);
        const double before = gamma;
        gamma = real_dot(&T->domain, d->s, d->z);
        xpby(&T->domain, d->z, step == 0 ? 0 : gamma / before, d->p);
        apply(T, d->p, d->q);
        const double alpha = real_dot(&T->range, d->q, d->image) / real_dot(&T->range, d->q, d->q);
        axpy(&T->domain, -alpha, d->p, d->v);
        axpy(&T->range, -alpha, d->q, d->image);
    }
}

int test_rank(const rank_test *test, rank_verdict *verdict)
{
    arena scratch = {0};
    descent d;
    const int status = take_descent(&scratch, test, &d);
    if (status == KRYLSQ_OK) {
        randomize(&test->T->domain, test->seed, d.v);
        rescale(test, false, d.v);
        *verdict = descend_to_null(&d);
    }
    return arena_finish(&scratch, status);
}

typedef struct deflated_precond {
    precond base;
    precond *K;
    basis N;
    int64_t nullity;
    scalar *projected, *coefficients;
} deflated_precond;

static void deflated_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    const deflated_precond *self = (deflated_precond *)K;
    copy(K->space, v, self->projected);
    basis_orthogonalize(&self->N, self->nullity, self->projected, self->coefficients);
    self->K->apply(self->K, adjoint, self->projected, z);
    basis_orthogonalize(&self->N, self->nullity, z, self->coefficients);
}

precond **deflated_inner(precond *deflated)
{
    return &((deflated_precond *)deflated)->K;
}

/* Steps of v -= K TᴴT v sharpen a null vector. They are never longer than that, so unlike those of CGLS
 * they spare one that is only nearly null. */
static void polish(const descent *d)
{
    linop *T = d->test->T;
    for (double before = INFINITY;;) {
        apply_twice(T, 1, d->v, 0, d->image, d->s);
        const double left = norm(&T->range, d->image);
        if (!(left < 0.7 * before) || left <= EPS)
            return;
        before = left;
        precondition(d);
        apply(T, d->z, d->q);
        axpy(&T->domain,
             -fmin(1, fmax(0, real_dot(&T->range, d->q, d->image) / real_dot(&T->range, d->q, d->q))), d->z,
             d->v);
    }
}

/* One more null vector of T D, orthogonal to those found, at the end of N. */
static rank_verdict extend(deflated_precond *self, const descent *d)
{
    const rank_test *test = d->test;
    const space *s = self->base.space;
    randomize(s, test->seed + (uint64_t)self->nullity, d->v);
    for (int round = 0; round < 2; round++) { /* the second from a start of the right size and direction */
        const double length = basis_orthogonalize(&self->N, self->nullity, d->v, self->coefficients);
        if (length <= VANISHED)
            return RANK_FULL;
        scale(s, round == 0 ? 1 : 1 / length, d->v);
        rescale(test, false, d->v);
        const rank_verdict verdict = descend_to_null(d);
        if (verdict != RANK_DEFICIENT)
            return verdict;
        if (round == 1)
            polish(d);
        rescale(test, true, d->v);
    }
    const double length = basis_orthogonalize(&self->N, self->nullity, d->v, self->coefficients);
    if (length == 0 || !basis_reserve(&self->N, self->nullity + 1))
        return RANK_UNDECIDED;
    scale_into(s, 1 / length, d->v, basis_vector(&self->N, self->nullity++));
    return RANK_DEFICIENT;
}

/* From null vectors of T D to orthonormal ones of T. */
static bool unscale_basis(deflated_precond *self, const rank_test *test)
{
    for (int64_t j = 0; j < self->nullity; j++) {
        scalar *v = basis_vector(&self->N, j);
        rescale(test, false, v);
        const double length = basis_orthogonalize(&self->N, j, v, self->coefficients);
        if (length == 0)
            return false;
        scale(self->base.space, 1 / length, v);
    }
    return true;
}

int deflate(arena *pool, const rank_test *test, int64_t most, precond **deflated, int64_t *nullity)
{
    const space *s = &test->T->domain;
    deflated_precond *self = TAKE(pool, deflated_precond, 1);
    const block vectors = take_block(pool, s->length, 2);
    TRY(arena_status(pool));
    *self = (deflated_precond){
        .base = {.apply = deflated_apply, .space = s, .shift = test->K->shift},
        .K = test->K,
        .N = empty_basis(pool, s, min64(most, s->length)),
        .projected = column_of(vectors, 0),
        .coefficients = column_of(vectors, 1),
    };
    arena scratch = {0};
    descent d;
    const int status = take_descent(&scratch, test, &d);
    rank_verdict verdict = RANK_DEFICIENT;
    while (status == KRYLSQ_OK && verdict == RANK_DEFICIENT) {
        d.N = &self->N, d.known = self->nullity, d.coefficients = self->coefficients;
        verdict = extend(self, &d);
    }
    TRY(arena_finish(&scratch, status));
    TRY(arena_status(pool));
    *nullity = verdict == RANK_FULL && unscale_basis(self, test) ? self->nullity : -1;
    *deflated = *nullity > 0 ? &self->base : test->K;
    return KRYLSQ_OK;
}
