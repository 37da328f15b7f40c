/* The routes for a dense matrix. */
#include "dense/dense.h"
#include "precond/sketch.h"
#include "solver/ladder.h"

/* Refinement gains condition² eps a round with the Gram matrix. */
static const double MOST_CONDITION_FOR_GRAM = 1e7;

enum { REFINEMENT_STEPS = 60 };

/* The rank-revealing route: QR2, then refinement within the span of V. */

typedef struct revealed {
    precond base; /* V (R D)⁻¹ (R D)⁻ᴴ Vᴴ */
    decomposition F;
    scalar *rotated, *c;
} revealed;

static void revealed_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    const revealed *self = (revealed *)K;
    (void)adjoint;
    copy(K->space, v, self->rotated);
    contract(&self->F.V, self->F.rank, self->rotated, self->c);
    solve_core_gram(&self->F, self->c);
    expand(&self->F.V, self->F.rank, self->c, z);
}

static int reveal_rank(ladder *self, int64_t most)
{
    linop *A = self->A;
    decomposition_request request = request_from_options(self->options, METHOD_AUTO, A, 0);
    revealed *state = self->state = ZEROS(&self->pool, revealed, 1);
    scalar *rotated = TAKE(&self->pool, scalar, max64(rows_of(A), columns_of(A))),
           *c = TAKE(&self->pool, scalar, columns_of(self->T));
    TRY(arena_status(&self->pool));
    request.how.most = most;
    request.how.cut.relative = self->rank_tol;
    *state = (revealed){.base = {.apply = revealed_apply, .space = &A->domain}, .rotated = rotated, .c = c};
    TRY(decompose(&self->pool, A, request, &state->F));
    self->method = methods[METHOD_QR2].name;
    self->rank = state->F.rank;
    self->perturbation = self->rank_tol * state->F.norm * sqrt((double)rows_of(self->T));
    return self->rank < 0 ? DECLINED : KRYLSQ_OK;
}

static int revealing_setup(ladder *self)
{
    return reveal_rank(self, INT32_MAX);
}

typedef struct vectors {
    scalar *r, *r_low, *g, *dx;
} vectors;

/* V spans the pivot rows, which is not quite the row space. Aᴴ y, for the y that V gives, lies in the
 * row space itself; x takes its part outside V. */
static void purify(const ladder *self, const vectors *v)
{
    const revealed *state = self->state;
    const decomposition *F = &state->F;
    const run *run = &self->e->run;
    linear(&self->A->domain, 1, run->x, run->has_guess ? -1 : 0, run->has_guess ? self->e->guess : run->x,
           v->dx);
    contract(&F->V, F->rank, v->dx, state->c);
    solve_core_adjoint(F, state->c);
    expand(&F->U, F->rank, state->c, v->r);
    accurate_adjoint(self->A, v->r, NULL, v->g, v->dx);
    copy(&self->A->domain, v->g, v->dx);
    contract(&F->V, F->rank, v->dx, state->c);
    expand(&F->V, F->rank, state->c, v->dx);
    axpy(&self->A->domain, -1, v->dx, v->g);
    axpy(&self->A->domain, 1, v->g, run->x);
}

static void refine_in_span(const ladder *self, const vectors *v)
{
    enum { MOST_ROUNDS = 8 };
    const run *run = &self->e->run;
    double last = INFINITY;
    for (int round = 0; round < MOST_ROUNDS; round++) {
        accurate_residual(self->A, run->b, run->x, v->dx, v->r, v->r_low);
        accurate_adjoint(self->A, v->r, v->r_low, v->g, v->dx);
        revealed_apply(self->state, false, v->g, v->dx);
        const double change = norm(&self->A->domain, v->dx) / norm(&self->A->domain, run->x);
        if (!(change < fmin(0.5 * last, 0.5)))
            return;
        axpy(&self->A->domain, 1, v->dx, run->x);
        if (change * fmin(1, round > 0 ? 100 * change / last : 1e6 * change) <= EPS)
            return;
        last = change;
    }
}

static int revealing_solve(ladder *self)
{
    const revealed *state = self->state;
    run *run = &self->e->run;
    const vectors v = {range_vector(run), range_vector(run), domain_vector(run), domain_vector(run)};
    TRY(arena_status(run->work));
    if (run->has_guess)
        accurate_residual(self->A, run->b, run->x, v.dx, v.r, v.r_low);
    else
        copy(&self->A->range, run->b, v.r);
    contract(&state->F.U, self->rank, v.r, state->c);
    truncated_solution(&state->F, self->rank, state->c, v.dx);
    axpy(&self->A->domain, 1, v.dx, run->x);
    /* Without a gap the cut-off moves x far more than rounding does, and there is nothing to refine. */
    if (!state->F.has_gap || self->rank == 0)
        return KRYLSQ_OK;
    refine_in_span(self, &v);
    if (self->rank < columns_of(self->A))
        purify(self, &v);
    return KRYLSQ_OK;
}

const route revealing_route = {revealing_setup, revealing_solve};

/* Tiles spread evenly over T, gathered into one matrix. */
static void gather_sample(linop *T, int64_t tile, block sample)
{
    const int64_t down = sample.rows / tile, across = sample.columns / tile;
    for (int64_t j = 0; j < across; j++)
        for (int64_t i = 0; i < down; i++)
            copy_window(T, i * (rows_of(T) - tile) / (down - 1), j * (columns_of(T) - tile) / (across - 1),
                        sub_block(sample, i * tile, j * tile, tile, tile));
}

/* If a sample of A has low rank then A probably has, and QR2 is far cheaper than any full factor. */
static int low_rank_setup(ladder *self)
{
    enum { TILE = 4, LARGEST_SAMPLE = 192 };
    const int64_t size = min64(columns_of(self->T) / 3, LARGEST_SAMPLE) / TILE * TILE;
    if (size < 32 || self->columns.largest > 1e4 * self->columns.smallest)
        return DECLINED;
    const block sample = take_block(&self->pool, size, size);
    TRY(arena_status(&self->pool));
    int32_t order[LARGEST_SAMPLE] = {0};
    scalar tau[LARGEST_SAMPLE];
    double squares[LARGEST_SAMPLE + 1];
    gather_sample(self->T, TILE, sample);
    const int64_t rank =
        pivot_in_place(sample, size, &(cutoff){.pivot = -1, .relative = self->rank_tol}, order, tau, squares);
    return rank < size - TILE ? reveal_rank(self, 2 * size) : DECLINED;
}

static const route low_rank_route = {low_rank_setup, revealing_solve};

typedef struct dense_lu {
    precond base;
    block LU;
    int32_t *pivots;
} dense_lu;

static void lu_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    const dense_lu *self = (dense_lu *)K;
    copy(K->space, v, z);
    getrs(self->LU, self->pivots, adjoint, z);
}

/* Panel by panel, so that a singular A costs only the work up to its first dependent column. What is left of
 * column j has the norm |u_jj| ‖l_j‖, which bounds the least singular value. */
static bool factor_if_regular(const ladder *self, const dense_lu *lu)
{
    enum { PANEL = 256 };
    const int64_t n = lu->LU.rows;
    for (int64_t done = 0; done < n; done += PANEL) {
        const int64_t end = min64(done + PANEL, n);
        copy_window(self->A, 0, done, some_columns(lu->LU, done, end - done));
        if (!getrf(some_columns(lu->LU, 0, end), done, lu->pivots))
            return false;
        for (int64_t j = done; j < end; j++) {
            const scalar *pivot = entry(lu->LU, j, j);
            const space below = local_space(self->A->domain.team, n - j - 1);
            if (magnitude(*pivot) * self->columns.scale[j] * hypot(1, norm(&below, pivot + 1)) <
                self->rank_tol)
                return false;
        }
    }
    return true;
}

static int lu_setup(ladder *self)
{
    const int64_t n = rows_of(self->A);
    if (!ladder_is_square(self) || self->columns.live < n)
        return DECLINED;
    TRY(check_memory("dense LU", scalar_bytes(n, n), self->memory_limit));
    dense_lu *lu = TAKE(&self->pool, dense_lu, 1);
    const dense_lu made = {{.apply = lu_apply, .space = &self->A->domain},
                           take_block(&self->pool, n, n),
                           TAKE(&self->pool, int32_t, n)};
    TRY(arena_status(&self->pool));
    *lu = made;
    double condition = INFINITY;
    self->is_regular = false;
    if (factor_if_regular(self, lu))
        TRY(has_full_rank(self, &lu->base, true, &self->is_regular, &condition));
    self->verdict = self->is_regular ? RANK_FULL : RANK_DEFICIENT;
    self->method = "lu";
    self->K = &lu->base;
    self->rank = n;
    return self->is_regular ? KRYLSQ_OK : DECLINED;
}

const route dense_lu_route = {lu_setup, solve_by_correction};

/* Takes a triangular factor of T if it shows full rank, and a condition below `most`. */
static int adopt_factor(ladder *self, precond_id kind, dense_factor *K, double most)
{
    bool full = false;
    double condition = INFINITY;
    self->triangle = K;
    TRY(has_full_rank(self, &K->base, false, &full, &condition));
    use_precond(self, preconds[kind].name, &K->base, kind == PRECOND_SKETCH ? SPECTRAL : EXACT,
                (kind == PRECOND_SKETCH ? 5 : 1) * (int64_t)REFINEMENT_STEPS);
    self->rank = self->columns.live;
    /* A sketch keeps the condition to a factor of a few, so it too can rule the next route out. */
    if (!full && kind != PRECOND_CHOLESKY && (kind == PRECOND_QR || condition * self->rank_tol > 10))
        self->verdict = RANK_DEFICIENT;
    return full && condition < most ? KRYLSQ_OK : DECLINED;
}

static bool is_very_tall(const ladder *self)
{
    return columns_of(self->T) >= 100 && rows_of(self->T) >= 3 * sketch_height(self->T);
}

/* Whether the Gram matrix of a few batches of rows is well enough conditioned to try the whole. */
static int sample_suits_gram(ladder *self, dense_factor *K, bool *suits)
{
    enum { BATCHES = 16 };
    const int64_t n = columns_of(self->T), batch = (3 * n / 2 + BATCHES - 1) / BATCHES;
    arena_slot *mark = self->pool.mark;
    const block rows = take_block(&self->pool, batch * BATCHES, n);
    TRY(arena_status(&self->pool));
    for (int64_t k = 0; k < BATCHES; k++)
        copy_window(self->T, k * (rows_of(self->T) - batch) / (BATCHES - 1), 0,
                    some_rows(rows, k * batch, batch));
    herk((double)rows_of(self->T) / (double)rows.rows, rows, true, 0, K->R, UPPER);
    arena_release(&self->pool, mark);
    double least = 0;
    if (dense_factor_cholesky(K, K->R, 0))
        TRY(estimate_least_singular_value(&K->base, false, K->scale, 3, self->seed, &least));
    *suits = 2 * MOST_CONDITION_FOR_GRAM * least > 1;
    return KRYLSQ_OK;
}

static int gram_setup(ladder *self)
{
    linop *T = self->T;
    dense_factor *K = NULL;
    bool suits = true;
    if (self->verdict == RANK_DEFICIENT || columns_of(T) < 32 || !T->table->gram)
        return DECLINED;
    TRY(dense_factor_new(&self->pool, &T->domain, self->columns.scale, self->memory_limit, &K));
    if (is_very_tall(self))
        TRY(sample_suits_gram(self, K, &suits));
    if (!suits || !T->table->gram(T, false, K->R) || !dense_factor_cholesky(K, K->R, 0))
        return DECLINED;
    return adopt_factor(self, PRECOND_CHOLESKY, K, MOST_CONDITION_FOR_GRAM);
}

static const route gram_route = {gram_setup, solve_by_refinement};

static int sketch_setup(ladder *self)
{
    dense_factor *K = NULL;
    if (!is_very_tall(self))
        return DECLINED;
    TRY(dense_factor_new(&self->pool, &self->T->domain, self->columns.scale, self->memory_limit, &K));
    row_sketch *S = self->state = TAKE(&self->pool, row_sketch, 1);
    TRY(arena_status(&self->pool));
    TRY(sketch_factor(&self->pool, self->T, self->seed, self->memory_limit, S));
    TRY(dense_factor_adopt(K, S->QR, 0));
    return adopt_factor(self, PRECOND_SKETCH, K, INFINITY);
}

/* From the sketched problem's solution, the error starts at the size of the residual instead of that of b. */
static int sketch_route_solve(ladder *self)
{
    run *run = &self->e->run;
    if (!run->has_guess && !is_wide(self->A) && self->columns.live == columns_of(self->A)) {
        TRY(sketch_solve(self->state, run->work, run->b, run->x));
        run->has_guess = true;
    }
    return solve_by_refinement(self);
}

static const route sketch_route = {sketch_setup, sketch_route_solve};

static int qr_setup(ladder *self)
{
    dense_factor *K = NULL;
    if (self->verdict == RANK_DEFICIENT)
        return DECLINED;
    TRY(dense_factor_new(&self->pool, &self->T->domain, self->columns.scale, self->memory_limit / 5, &K));
    TRY(dense_factor_qr(K, self->T, 0));
    return adopt_factor(self, PRECOND_QR, K, INFINITY);
}

static const route qr_route = {qr_setup, solve_by_refinement};

const route *const dense_ladder[] = {&low_rank_route, &dense_lu_route,  &gram_route,    &sketch_route,
                                     &qr_route,       &revealing_route, &unaided_route, NULL};
