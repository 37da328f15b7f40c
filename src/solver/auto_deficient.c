/* The route for a sparse matrix that has lost rank: iterated Tikhonov regularisation (Riley) with the factor
 * K = (TᴴT + αI)⁻¹, and no basis of the null space.
 *
 * K amplifies rounding in the null space by eps / α. So a first stage finds only the fit A x, and lets x
 * drift there. The second solves the consistent problem for that fit, with corrections that end in Aᴴ times
 * a vector of moderate size, and so stay in its range. */
#include "solver/ladder.h"

/* Rounding enters as (eps / shift)², and the shift slows only singular values near its root. */
static const double SHIFT = 2e-13;

enum { MOST_ROUNDS = 60 };

/* The iteration reaches every singular value above the cut-off only if none lies between that and √α: then,
 * and only then, v -= K TᴴT v takes a random v into the null space. */
static int check_gap(ladder *self)
{
    linop *T = self->T;
    arena_slot *mark = self->pool.mark;
    const block vectors = take_block(&self->pool, columns_of(T), 3);
    scalar *image = take_vector(&self->pool, &T->range), *v = vectors.at;
    TRY(arena_status(&self->pool));
    randomize(&T->domain, self->seed, v);
    for (int64_t j = 0; j < columns_of(T); j++)
        v[j] = self->columns.scale[j] == 0 ? 0 : v[j];
    for (double before = INFINITY;;) {
        apply_twice(T, 1, v, 0, image, column_of(vectors, 1));
        const double left = norm(&T->range, image), length = norm(&T->domain, v);
        if (left <= self->norm * fmax(self->rank_tol, 32 * EPS * length))
            break;
        if (!(left < 0.4 * before))
            return DECLINED;
        before = left;
        axpy(&T->domain, -1, preconditioned(self->K, column_of(vectors, 1), column_of(vectors, 2)), v);
    }
    arena_release(&self->pool, mark);
    return KRYLSQ_OK;
}

static int deficient_setup(ladder *self)
{
    if (!self->analysis || self->verdict != RANK_DEFICIENT || ladder_truncates(self))
        return DECLINED;
    TRY(sharpen_norm(self));
    const double *uniform = uniform_scale(&self->pool, &self->columns, columns_of(self->T), self->norm);
    TRY(uniform ? factor_gram(self, uniform, SHIFT) : OUT_OF_MEMORY());
    self->method = self->precond_name = preconds[PRECOND_CHOLESKY].name;
    self->K = &self->analysis->base;
    self->perturbation = self->rank_tol * self->norm;
    return check_gap(self);
}

typedef struct stage {
    ladder *self;
    scalar *r, *r_low, *g, *dx, *first, *second; /* the last two are of the shorter side */
    scalar *fitted;                              /* an x with the right A x */
} stage;

/* The next correction towards the fit, and the size of its image. Tall: K Aᴴr. Wide: Aᴴ K K A Aᴴr. */
static double correct_fit(const stage *s, const scalar *x)
{
    linop *A = s->self->A;
    precond *K = s->self->K;
    accurate_residual(A, s->self->e->run.b, x, s->dx, s->r, s->r_low);
    accurate_adjoint(A, s->r, s->r_low, s->g, s->dx);
    if (is_wide(A)) {
        apply(A, s->g, s->second);
        apply_adjoint(A, preconditioned(K, preconditioned(K, s->second, s->first), s->second), s->dx);
    } else {
        preconditioned(K, s->g, s->dx);
    }
    apply(A, s->dx, s->r);
    return norm(&A->range, s->r) / s->self->norm;
}

/* The next towards the shortest x, and its size. With r = A (fitted - x), tall: AᴴA K K Aᴴr. Wide: Aᴴ K r. */
static double correct_solution(const stage *s, const scalar *x)
{
    linop *A = s->self->A;
    precond *K = s->self->K;
    linear(&A->domain, 1, s->fitted, -1, x, s->dx);
    if (is_wide(A)) {
        apply(A, s->dx, s->r);
        apply_adjoint(A, preconditioned(K, s->r, s->first), s->dx);
    } else {
        apply_twice(A, 1, s->dx, 0, s->r, s->g);
        apply_twice(A, 1, preconditioned(K, preconditioned(K, s->g, s->first), s->second), 0, s->r, s->dx);
    }
    return norm(&A->domain, s->dx);
}

/* Until the corrections vanish, or are rounding and so stop shrinking. */
static int iterate(const stage *s, double (*correct)(const stage *s, const scalar *x), scalar *x)
{
    run *run = &s->self->e->run;
    const space *domain = &s->self->A->domain;
    double last = INFINITY;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        const double change = correct(s, x);
        if (change == 0 || (round > 1 && !(change < 0.8 * last)))
            return KRYLSQ_OK;
        if (run->status != KRYLSQ_OK)
            return run_conclude(run, false);
        const double size = sqrt(axpy(domain, 1, s->dx, x));
        run_count_step(run, change / size);
        if (change <= EPS * size)
            return KRYLSQ_OK;
        last = change;
    }
    return DECLINED;
}

static int deficient_solve(ladder *self)
{
    run *run = &self->e->run;
    stage s = {.self = self, .r = range_vector(run), .r_low = range_vector(run)};
    scalar **const vectors[] = {&s.g, &s.dx, &s.first, &s.second, &s.fitted};
    for (int k = 0; k < COUNT_OF(vectors); k++)
        *vectors[k] = domain_vector(run);
    TRY(arena_status(run->work));
    run->status = run->steps < run->limit ? KRYLSQ_OK : KRYLSQ_ITERATION_LIMIT;
    run->pending = NULL;
    copy(&self->A->domain, run->x, s.fitted);
    const int status = iterate(&s, correct_fit, s.fitted);
    if (status != KRYLSQ_OK)
        copy(&self->A->domain, s.fitted, run->x);
    return status != KRYLSQ_OK ? status : iterate(&s, correct_solution, run->x);
}

const route deficient_route = {deficient_setup, deficient_solve};
