/* The routes for a sparse or matrix-free square system. They hold only for a regular A; a singular one goes
 * on to least squares. */
#include "solver/cost.h"
#include "solver/ladder.h"
#include "sparse/lu.h"

/* Below this order, finding the cost of a factor is cheaper than any iteration. */
enum { LARGE = 50000, EARLY_STEPS = 400, FEWEST_STEPS = 100, UNLIMITED = INT32_MAX };

/* What the routes here share. */
typedef struct square_facts {
    double *scale; /* for Cholesky; NULL unless A is Hermitian with a positive diagonal */
    sparse_factor *cholesky;
    sparse_lu *lu;
    double cost; /* of the factor; Inf if it does not fit */
} square_facts;

typedef struct iteration {
    method_id method;
    int64_t budget;
} iteration;

static bool chooses_precond(const ladder *self)
{
    return self->e->plan.precond == PRECOND_AUTO && (self->A->can & CAN_ENTRIES);
}

static int inspect_setup(ladder *self)
{
    linop *A = self->A;
    square_facts *facts = self->square = ZEROS(&self->shared, square_facts, 1);
    TRY(team_agree(&self->e->team, arena_status(&self->shared)));
    facts->cost = INFINITY;
    self->may_be_regular = !team_any(&self->e->team, rows_of(A) != columns_of(A)) &&
                           (!self->columns.scale || self->columns.live == columns_of(A));
    if (self->may_be_regular)
        TRY(is_hermitian(A, self->seed, &self->is_hermitian));
    if (self->is_hermitian && (A->can & CAN_DIAGONAL))
        TRY(symmetric_scale(&self->shared, A, &facts->scale));
    return DECLINED;
}

static const route inspect_route = {inspect_setup, NULL};

static void plain_product(void *context, const scalar *v, scalar *w)
{
    apply(context, v, w);
}

static int iteration_setup(ladder *self, int64_t budget, bool robust)
{
    linop *A = self->A;
    const square_facts *facts = self->square;
    if (!self->may_be_regular || budget < FEWEST_STEPS || option_given(self->options, OPT_RANK_TOL))
        return DECLINED;
    precond_id kind = self->e->plan.precond;
    const bool hermitian = self->is_hermitian && !(preconds[kind].traits & NOT_HERMITIAN);
    if (kind == PRECOND_AUTO)
        kind = !chooses_precond(self) ? (A->can & CAN_DIAGONAL ? PRECOND_DIAG : PRECOND_NONE)
               : !hermitian           ? PRECOND_ILU
               : facts->scale         ? PRECOND_IC
                                      : PRECOND_DIAG;
    iteration *it = self->state = TAKE(&self->pool, iteration, 1);
    const block vectors = take_block(&self->pool, rows_of(A), 2);
    TRY(team_agree(&self->e->team, arena_status(&self->pool)));
    if (!hermitian && (preconds[kind].traits & OF_HERMITIAN_ONLY))
        return DECLINED;
    *it = (iteration){hermitian ? (facts->scale && !robust ? METHOD_CG : METHOD_MINRES)
                      : robust  ? METHOD_GMRES
                                : METHOD_BICGSTAB,
                      budget};
    if (A->table->tune)
        TRY(A->table->tune(A, self->memory_limit));
    if (kind != PRECOND_NONE)
        TRY(preconds[kind].build(
            &(precond_request){&self->pool, A, NULL, self->options, hermitian, self->memory_limit},
            &self->K));
    if (!self->columns.scale) /* without entries, the growth under A bounds its norm from below */
        self->norm = fmax(self->norm, top_eigenvalue(&A->domain, plain_product, A, 3, self->seed, vectors));
    self->method = methods[it->method].name;
    self->precond_name = preconds[kind].name;
    return KRYLSQ_OK;
}

static int run_stage(ladder *self, run *run, double tol)
{
    const iteration *it = self->state;
    arena_slot *mark = run->work->mark;
    const int64_t limit = run->limit;
    run->tol = tol;
    run->left = NULL;
    run->right = self->K;
    run->restart = 100;
    run->limit = min64(limit, run->steps + it->budget);
    const int status = run_solve(run, methods[it->method].cycle);
    arena_rewind(run->work, mark);
    run->limit = limit;
    return status == KRYLSQ_ITERATION_LIMIT && run->steps < limit ? DECLINED : status;
}

/* A random right-hand side has a share near 1 / √n outside the range of a singular matrix. */
static int prove_regular(ladder *self)
{
    const run *main = &self->e->run;
    const space *s = &self->A->range;
    scalar *b = take_vector(main->work, s);
    run probe = {.A = self->A,
                 .b = b,
                 .x = take_vector(main->work, s),
                 .work = main->work,
                 .memory_limit = self->memory_limit,
                 .limit = 100 + 4 * main->steps + s->dimension / 10};
    if (!run_ready(&probe))
        return s->team->agreed;
    randomize(s, self->seed, b);
    const int status = run_stage(self, &probe, 1e-4 / sqrt((double)s->dimension));
    self->is_regular = status == KRYLSQ_OK && self->norm * norm(s, probe.x) * self->rank_tol < 0.01;
    return status < 0 ? status : self->is_regular ? KRYLSQ_OK : DECLINED;
}

static int iteration_solve(ladder *self)
{
    run *run = &self->e->run;
    const space *s = &self->A->domain;
    if (run->tol > 0)
        return run_stage(self, run, run->tol);
    /* Rounding level is eps ‖A‖ ‖x‖, so a first stage finds ‖x‖. */
    run->stop_normal = false;
    const int first = run_stage(self, run, 1e-9);
    if (first != KRYLSQ_OK && (first != KRYLSQ_STAGNATED || run->status != KRYLSQ_STAGNATED))
        return first;
    run->has_guess = true;
    const int second =
        run->reference > 0
            ? run_stage(self, run, 4 * EPS * (1 + self->norm * norm(s, run->x) / run->reference))
            : KRYLSQ_OK;
    if (second != KRYLSQ_OK &&
        (second < 0 || !(run->best_quality.residual <= 25 * run->tol * run->reference)))
        return second;
    if (!self->is_regular && !self->A->is_definite)
        TRY(prove_regular(self));
    self->rank = s->dimension;
    return KRYLSQ_OK;
}

static int early_setup(ladder *self)
{
    if (chooses_precond(self))
        return iteration_setup(self, columns_of(self->A) >= LARGE ? EARLY_STEPS : 0, false);
    return iteration_setup(
        self, self->e->plan.precond == PRECOND_AUTO ? 2 * self->A->domain.dimension : UNLIMITED, false);
}

static const route early_route = {early_setup, iteration_solve};

static int analyze_lu(ladder *self)
{
    square_facts *facts = self->square;
    const csr *rows = NULL;
    double flops = 0, bytes = 0;
    facts->cost = INFINITY;
    TRY(compressed_rows(self->A, &rows));
    sparse_lu *lu = NULL;
    TRY(sparse_lu_analyze(&self->shared, rows, &lu, &flops, &bytes));
    facts->lu = lu;
    facts->cost = bytes <= self->memory_limit ? COST_OF_SCALAR_FLOP * flops + bytes : INFINITY;
    return KRYLSQ_OK;
}

static double cost_of_dense_lu(const ladder *self)
{
    const int64_t n = rows_of(self->A);
    return scalar_bytes(n, n) > self->memory_limit
               ? INFINITY
               : (0.5 * COST_OF_BLOCKED_FLOP * (double)n + 10) * square((double)n);
}

static int weighed_setup(ladder *self)
{
    square_facts *facts = self->square;
    if (!self->may_be_regular || !chooses_precond(self))
        return DECLINED;
    if (facts->scale) {
        sparse_factor *factor = NULL;
        TRY(sparse_factor_analyze_hermitian(&self->shared, self->A, &factor));
        facts->cholesky = factor;
        facts->cost =
            facts->cholesky->L.bytes <= self->memory_limit ? cost_of_factor(&facts->cholesky->L) : INFINITY;
    } else {
        TRY(analyze_lu(self));
    }
    const double step = 3 * cost_of_step(self->A->entries, rows_of(self->A), rows_of(self->A));
    return iteration_setup(
        self, (int64_t)fmin(UNLIMITED, fmin(facts->cost, cost_of_dense_lu(self)) / (4 * step)), false);
}

static const route weighed_route = {weighed_setup, iteration_solve};

static int adopt_inverse(ladder *self, const char *name, precond *K)
{
    double condition = 0;
    TRY(has_full_rank(self, K, true, &self->is_regular, &condition));
    self->may_be_regular = self->is_regular;
    self->method = name;
    self->K = K;
    self->rank = rows_of(self->A);
    return self->is_regular ? KRYLSQ_OK : DECLINED;
}

static int cholesky_setup(ladder *self)
{
    const square_facts *facts = self->square;
    bool definite = false;
    if (!self->may_be_regular || !facts->cholesky)
        return DECLINED;
    TRY(sparse_factor_allocate(&self->pool, facts->cholesky, self->memory_limit));
    TRY(sparse_factor_cholesky(facts->cholesky, facts->scale, 0, 0, &definite));
    return definite ? adopt_inverse(self, "cholesky", &facts->cholesky->base) : DECLINED;
}

static const route cholesky_route = {cholesky_setup, solve_by_correction};

typedef struct lu_inverse {
    precond base;
    const sparse_lu *lu;
} lu_inverse;

static void lu_apply(precond *K, bool adjoint, const scalar *v, scalar *z)
{
    sparse_lu_solve(((lu_inverse *)K)->lu, adjoint, v, z);
}

static int lu_setup(ladder *self)
{
    const square_facts *facts = self->square;
    bool singular = false;
    if (!self->may_be_regular || !chooses_precond(self))
        return DECLINED;
    if (!facts->lu)
        TRY(analyze_lu(self));
    if (cost_of_dense_lu(self) < facts->cost) {
        const int status = dense_lu_route.setup(self);
        self->may_be_regular = status != DECLINED;
        self->verdict = RANK_UNDECIDED;
        return status;
    }
    if (facts->cost == INFINITY)
        return DECLINED;
    lu_inverse *K = TAKE(&self->pool, lu_inverse, 1);
    TRY(sparse_lu_factor(&self->pool, facts->lu, &singular));
    *K = (lu_inverse){{.apply = lu_apply, .space = &self->A->domain}, facts->lu};
    self->may_be_regular = !singular;
    return singular ? DECLINED : adopt_inverse(self, "lu", &K->base);
}

static const route lu_route = {lu_setup, solve_by_correction};

/* GMRES or MINRES, where there is no factor to turn to. */
static int robust_setup(ladder *self)
{
    const square_facts *facts = self->square;
    const int64_t n = self->A->domain.dimension;
    return facts->cost < INFINITY
               ? DECLINED
               : iteration_setup(self, self->A->can & CAN_ADJOINT ? min64(2 * n, 5000 + n / 10) : UNLIMITED,
                                 true);
}

static const route robust_route = {robust_setup, iteration_solve};

static int least_squares_setup(ladder *self)
{
    self->is_regular = false;
    if (!(self->A->can & CAN_ENTRIES))
        return step_over_to(self, matrix_free_ladder);
    return step_over_to(self, chooses_precond(self) ? sparse_ladder : chosen_precond_ladder);
}

static const route least_squares_route = {least_squares_setup, NULL};

const route *const square_ladder[] = {&inspect_route, &early_route,  &weighed_route,       &cholesky_route,
                                      &lu_route,      &robust_route, &least_squares_route, NULL};
