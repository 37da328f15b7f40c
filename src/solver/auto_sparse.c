/* The routes for a sparse or matrix-free least-squares problem. Cheap steps come first, for as long as they
 * promise to cost less than the next stage would. */
#include "dense/dense.h"
#include "precond/orthogonal.h"
#include "solver/cost.h"
#include "solver/ladder.h"

enum { FEWEST_STEPS = 30, FACTOR_STEPS = 150, UNLIMITED = INT32_MAX };

static int64_t steps_for(const ladder *self, double cost)
{
    return (int64_t)fmin(UNLIMITED,
                         cost / cost_of_step(self->A->entries, rows_of(self->A), columns_of(self->A)));
}

static int test_rank_with(ladder *self, precond *K, int64_t steps)
{
    const double cut = fmax(self->rank_tol, 32 * EPS);
    return test_rank(&(rank_test){self->T, K, self->columns.scale, cut, steps, self->seed}, &self->verdict);
}

/* Scaling the columns changes which solution is the shortest, so it needs a proof of full rank; that costs
 * about half of the solve, and is sought once the steps have proved worth it. */
static int iterate_setup(ladder *self, int64_t budget)
{
    precond *K = NULL;
    if (budget < FEWEST_STEPS || ladder_truncates(self))
        return DECLINED;
    if (self->columns.largest > 4 * self->columns.smallest && self->verdict != RANK_DEFICIENT) {
        const precond_request request = ladder_request(self);
        TRY(request.A ? build_diag(&request, &K) : OUT_OF_MEMORY());
    }
    use_precond(self, preconds[K ? PRECOND_DIAG : PRECOND_NONE].name, K, WEAK, K ? budget * 2 / 3 : budget);
    self->extrapolates = true;
    return KRYLSQ_OK;
}

static int iterate_solve(ladder *self)
{
    TRY(solve_by_refinement(self));
    if (!self->K || self->verdict == RANK_FULL)
        return KRYLSQ_OK;
    TRY(test_rank_with(self, self->K, self->budget));
    self->rank = self->verdict == RANK_FULL ? self->columns.live : -1;
    return self->verdict == RANK_FULL ? KRYLSQ_OK : DECLINED;
}

/* Σ length² / 2 over the rows of T, but for dense ones. */
static int count_gram_terms(ladder *self, double *terms)
{
    const csr *rows = NULL;
    const bool by_columns = self->T != self->A;
    int32_t *length = ZEROS(&self->pool, int32_t, by_columns ? rows_of(self->T) : 0);
    TRY(arena_status(&self->pool));
    TRY(compressed_rows(self->e->original, &rows));
    for (int64_t k = 0; by_columns && k < csr_entries(rows); k++)
        length[rows->index[k]]++;
    *terms = 0;
    for (int64_t i = 0; i < (by_columns ? rows->columns : rows->rows); i++)
        *terms += fmin(square(by_columns ? length[i] : rows->start[i + 1] - rows->start[i]),
                       100 * (double)columns_of(self->T)) /
                  2;
    return KRYLSQ_OK;
}

static int before_analysis_setup(ladder *self)
{
    double terms = 0;
    TRY(count_gram_terms(self, &terms));
    const double entries = fmin(terms, square((double)columns_of(self->T)) / 2);
    return iterate_setup(self, steps_for(self, COST_OF_GRAM_TERM * (terms + 4 * (double)self->A->entries) +
                                                   COST_OF_ORDERING * entries));
}

static const route before_analysis_route = {before_analysis_setup, iterate_solve};

/* Leaves self->analysis NULL if the factor cannot fit. */
static void analyze(ladder *self)
{
    if (self->tried_analysis)
        return;
    arena_slot *mark = self->shared.mark;
    self->tried_analysis = true;
    if (sparse_factor_analyze(&self->shared, self->T, true, self->memory_limit, &self->analysis) !=
            KRYLSQ_OK ||
        self->analysis->L.bytes > self->memory_limit) {
        arena_release(&self->shared, mark);
        self->e->setup.failed = false;
        self->analysis = NULL;
    }
}

static int before_factor_setup(ladder *self)
{
    analyze(self);
    return iterate_setup(self, self->analysis ? steps_for(self, cost_of_factor(&self->analysis->L)) : 500);
}

static const route before_factor_route = {before_factor_setup, iterate_solve};

int factor_gram(ladder *self, const double *scale, double shift)
{
    bool definite = false;
    if (!self->analysis->L.value) {
        sparse_factor *factor = self->analysis;
        self->analysis = NULL; /* and stays so if this fails */
        TRY(sparse_factor_allocate(&self->shared, factor, self->memory_limit));
        self->analysis = factor;
    }
    TRY(sparse_factor_cholesky(self->analysis, scale, shift, 1e-8, &definite));
    return definite ? KRYLSQ_OK : DECLINED;
}

/* The equilibrated factor with the least shift, if the rank is full. */
static int cholesky_setup(ladder *self)
{
    if (!self->analysis || ladder_truncates(self) || self->verdict == RANK_DEFICIENT)
        return DECLINED;
    TRY(factor_gram(self, self->columns.scale, 4 * EPS));
    TRY(test_rank_with(self, &self->analysis->base, FACTOR_STEPS / 3));
    use_precond(self, preconds[PRECOND_CHOLESKY].name, &self->analysis->base, EXACT, FACTOR_STEPS);
    self->rank = self->columns.live;
    return self->verdict == RANK_FULL ? KRYLSQ_OK : DECLINED;
}

static const route cholesky_route = {cholesky_setup, solve_by_refinement};

static double dense_flops(const ladder *self)
{
    return 6 * (double)rows_of(self->T) * square((double)columns_of(self->T));
}

/* Small enough for the dense rank-revealing route to cost next to nothing, or less than sparse QR. */
static int tiny_setup(ladder *self)
{
    return dense_flops(self) < 1e6 ? revealing_route.setup(self) : DECLINED;
}
static int small_setup(ladder *self)
{
    return dense_flops(self) < 2e8 || ladder_truncates(self) ? revealing_route.setup(self) : DECLINED;
}

static int small_solve(ladder *self)
{
    return revealing_route.solve(self);
}

static const route tiny_route = {tiny_setup, small_solve}, small_route = {small_setup, small_solve};

static int orthogonal_setup(ladder *self)
{
    const precond_request request = ladder_request(self);
    const int64_t n = columns_of(self->T);
    precond *K = NULL;
    /* A null vector costs a few steps and solves; past this many, dense QR2 is the cheaper. */
    const double each =
        8 *
        cost_of_step(self->A->entries +
                         (self->analysis ? self->analysis->L.value_start[self->analysis->L.count] : 50 * n),
                     rows_of(self->T), n);
    const bool dense_fits = scalar_bytes(rows_of(self->T) + 2 * n, n) < self->memory_limit;
    if (self->tried_analysis && !self->analysis)
        return DECLINED;
    TRY(orthogonal_precond(&request, false,
                           dense_fits
                               ? (int64_t)fmin(UNLIMITED, 4 + COST_OF_BLOCKED_FLOP * dense_flops(self) / each)
                               : UNLIMITED,
                           &K, &self->rank));
    use_precond(self, preconds[PRECOND_QR].name, K, EXACT, FACTOR_STEPS);
    self->perturbation = self->rank < self->columns.live ? self->rank_tol * self->columns.frobenius : 0;
    return self->rank < 0 ? DECLINED : KRYLSQ_OK;
}

const route orthogonal_route = {orthogonal_setup, solve_by_refinement};

/* Dense QR2, unless an iteration is likely to be over sooner. */
static int affordable_setup(ladder *self)
{
    return dense_flops(self) < 1e13 ? revealing_route.setup(self) : DECLINED;
}

static const route affordable_route = {affordable_setup, small_solve};

/* The caller's preconditioner, or incomplete Cholesky where no complete factor fits. */
static int incomplete_setup(ladder *self)
{
    const precond_id kind = self->e->plan.precond == PRECOND_AUTO ? PRECOND_IC : self->e->plan.precond;
    const precond_request request = ladder_request(self);
    precond *K = NULL;
    if (kind == PRECOND_NONE || (preconds[kind].traits & NOT_HERMITIAN) || !(self->A->can & CAN_ENTRIES) ||
        self->verdict == RANK_DEFICIENT)
        return DECLINED;
    TRY(arena_status(&self->e->setup));
    TRY(sharpen_norm(self));
    if (kind == PRECOND_QR || kind == PRECOND_SKETCH) {
        TRY(orthogonal_precond(&request, kind == PRECOND_SKETCH, UNLIMITED, &K, &self->rank));
        use_precond(self, preconds[kind].name, K, kind == PRECOND_QR ? EXACT : SPECTRAL,
                    10 * (int64_t)FACTOR_STEPS);
        return self->rank < 0 ? DECLINED : KRYLSQ_OK;
    }
    TRY(preconds[kind].build(&request, &K));
    use_precond(self, preconds[kind].name, K, WEAK, 1000 + 50 * columns_of(self->T));
    return KRYLSQ_OK;
}

static int incomplete_solve(ladder *self)
{
    return self->rank >= 0 || self->e->run.tol > 0 ? solve_by_refinement(self) : iterate_solve(self);
}

static const route incomplete_route = {incomplete_setup, incomplete_solve};

static int unaided_setup(ladder *self)
{
    TRY(require_abilities(self->A, CAN_ADJOINT, "method auto, for a singular or rectangular A,"));
    if (ladder_truncates(self))
        return FAIL(KRYLSQ_ERROR_MEMORY,
                    "this rank-tol needs a dense factor, which memory-limit or the operator does not allow");
    TRY(sharpen_norm(self));
    use_precond(self, preconds[PRECOND_NONE].name, NULL, WEAK, UNLIMITED);
    return KRYLSQ_OK;
}

const route unaided_route = {unaided_setup, solve_by_refinement};

const route *const sparse_ladder[] = {&before_analysis_route,
                                      &before_factor_route,
                                      &cholesky_route,
                                      &tiny_route,
                                      &deficient_route,
                                      &small_route,
                                      &orthogonal_route,
                                      &affordable_route,
                                      &incomplete_route,
                                      &unaided_route,
                                      NULL};

const route *const chosen_precond_ladder[] = {&incomplete_route, &unaided_route, NULL};

/* A matrix-free A gets as many steps as its entries would take products; then it is stored, if it fits. */
static bool can_be_stored(const ladder *self)
{
    return !self->e->team.sum && !self->A->is_definite &&
           4 * scalar_bytes(rows_of(self->A), columns_of(self->A)) < self->memory_limit &&
           dense_flops(self) < 1e12;
}

static int before_storing_setup(ladder *self)
{
    if (!can_be_stored(self) || !(self->A->can & CAN_ADJOINT) || columns_of(self->T) < FEWEST_STEPS)
        return DECLINED;
    TRY(unaided_setup(self));
    self->budget = columns_of(self->T) + steps_for(self, 0.1 * COST_OF_BLOCKED_FLOP * dense_flops(self));
    return KRYLSQ_OK;
}

static const route before_storing_route = {before_storing_setup, solve_by_refinement};

static int storing_setup(ladder *self)
{
    linop *T = self->T;
    if (!can_be_stored(self))
        return DECLINED;
    const block M = take_block(&self->shared, rows_of(T), columns_of(T));
    scalar *unit = ZEROS(&self->pool, scalar, columns_of(T));
    if (!M.at || !unit)
        return OUT_OF_MEMORY();
    for (int64_t j = 0; j < M.columns; j++) {
        unit[j] = 1;
        apply(T, unit, column_of(M, j));
        unit[j] = 0;
    }
    linop *stored = dense_operator(&self->e->setup, &self->e->team, M);
    TRY(ladder_adopt(self, T == self->A ? stored : adjoint_view(stored)));
    return step_over_to(self, dense_ladder);
}

static const route storing_route = {storing_setup, NULL};

const route *const matrix_free_ladder[] = {&before_storing_route, &storing_route, &unaided_route, NULL};
