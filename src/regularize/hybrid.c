/* The SVD of the bidiagonal matrix is a Gauss quadrature of b's spectrum, so the rules see the projected
 * problem as they would the whole. They also count singular values. Where the Ritz values have converged
 * each counts once; elsewhere a second process, from a random vector, measures how many each stands for. */
#include "dense/blas.h"
#include "krylov/golub_kahan.h"
#include "regularize/iterative.h"

/* A spectrum that the Ritz values have not resolved by this step is dense. */
enum { PROBE_FROM = 48 };

/* beta[0] = ‖b‖; column j of the matrix has alpha[j] on the diagonal and beta[j + 1] below it. */
typedef struct bidiagonal {
    golub_kahan process;
    double *alpha, *beta;
    int64_t steps;
    bool exhausted;
    double size;
    double *sigma, *data; /* its quadrature: */
    int64_t count;
    double rest;
} bidiagonal;

typedef struct hybrid {
    run *run;
    bidiagonal main, probe;
    basis V;
    scalar *r, *coefficients;
    double *y, *work, *signal;
    double lambda;
    uint64_t seed;
} hybrid;

static bidiagonal take_bidiagonal(run *run, int64_t most)
{
    return (bidiagonal){.process = golub_kahan_new(run->work, run->A, NULL, NULL),
                        .alpha = TAKE(run->work, double, most + 1),
                        .beta = TAKE(run->work, double, most + 1),
                        .sigma = TAKE(run->work, double, most + 1),
                        .data = TAKE(run->work, double, most + 1),
                        .steps = -1};
}

static void record(bidiagonal *B)
{
    const double alpha = B->alpha[++B->steps] = B->process.alpha, beta = B->beta[B->steps] = B->process.beta;
    B->size = fmax(B->size, fmax(alpha, B->steps > 0 ? beta : 0));
    B->exhausted = !(alpha > 64 * EPS * B->size) || (B->steps > 0 && !(beta > 64 * EPS * B->size));
}

static void find_quadrature(bidiagonal *B, double *work)
{
    const int64_t n = B->steps + 1;
    for (int64_t j = 0; j < n; j++) {
        B->sigma[j] = j < B->steps ? B->alpha[j] : 0;
        work[j] = j < B->steps ? B->beta[j + 1] : 0;
        B->data[j] = j == 0 ? B->beta[0] : 0;
    }
    if (!bdsqr(n, B->sigma, work, B->data, work + n))
        team_note(B->process.A->domain.team,
                  FAIL(KRYLSQ_ERROR_NUMERICAL, "the SVD of the projected problem did not converge"));
    B->count = 0;
    B->rest = 0;
    for (int64_t j = 0; j < n; j++) {
        B->data[j] *= B->data[j];
        if (j < B->steps && B->sigma[j] > 64 * EPS * B->sigma[0])
            B->count++;
        else
            B->rest += B->data[j];
    }
}

/* Solves the projected problem into self->y, by the rotations of damped LSQR. Returns a bound on the
 * distance to the Tikhonov solution of the whole problem, over ‖y‖. */
static double solve_projected(const hybrid *self, double lambda)
{
    const bidiagonal *B = &self->main;
    const int64_t k = B->steps;
    double *rho = self->work, *theta = self->work + k, rho_bar = B->alpha[0], phi_bar = B->beta[0],
           squares = 0, least = INFINITY;
    for (int64_t j = 0; j < k; j++) {
        const double damped = hypot(rho_bar, lambda);
        phi_bar *= rho_bar / damped;
        rho[j] = hypot(damped, B->beta[j + 1]);
        self->y[j] = damped / rho[j] * phi_bar;
        theta[j] = B->beta[j + 1] / rho[j] * B->alpha[j + 1];
        rho_bar = -damped / rho[j] * B->alpha[j + 1];
        phi_bar *= B->beta[j + 1] / rho[j];
        least = fmin(least, rho[j]);
    }
    for (int64_t j = k - 1; j >= 0; j--) {
        self->y[j] = (self->y[j] - (j + 1 < k ? theta[j] * self->y[j + 1] : 0)) / rho[j];
        squares += square(self->y[j]);
    }
    /* The gradient over lambda². Without a lambda worth the name, a thousandth of the least pivot stands in.
     */
    return k == 0 ? 1
                  : B->alpha[k] * B->beta[k] * fabs(self->y[k - 1]) / square(fmax(lambda, 1e-3 * least)) /
                        sqrt(squares);
}

/* Takes the main process a step on, keeping v while there is room. */
static void advance_main(hybrid *self, int64_t step)
{
    golub_kahan *process = &self->main.process;
    if (step < self->V.limit && basis_reserve(&self->V, step + 1)) {
        copy(self->V.space, process->v, basis_vector(&self->V, step));
        process->kept = step + 1;
    }
    golub_kahan_step(process);
}

/* Vectors beyond those kept are made again, by the same steps. */
static void add_solution(void *method, scalar *x)
{
    hybrid *self = method;
    golub_kahan *process = &self->main.process;
    const int64_t k = self->main.steps, kept = process->kept;
    solve_projected(self, self->lambda);
    for (int64_t j = 0; j < kept; j++)
        self->coefficients[j] = self->y[j];
    basis_combine(&self->V, kept, 1, self->coefficients, x);
    if (k == kept)
        return;
    process->kept = 0;
    golub_kahan_start(process, self->r);
    for (int64_t j = 0; j < k; j++) {
        if (j >= kept)
            axpy(self->V.space, self->y[j], process->v, x);
        advance_main(self, j);
    }
}

static void advance_probe(hybrid *self)
{
    bidiagonal *probe = &self->probe;
    if (probe->steps < 0) {
        randomize(&self->run->A->range, self->seed, probe->process.u);
        /* Length √m, so that the weights add up to m. */
        scale(&self->run->A->range,
              sqrt((double)self->run->A->range.dimension) / norm(&self->run->A->range, probe->process.u),
              probe->process.u);
        golub_kahan_start(&probe->process, probe->process.u);
        record(probe);
    }
    while (probe->steps < self->main.steps && !probe->exhausted) {
        golub_kahan_step(&probe->process);
        record(probe);
    }
    find_quadrature(probe, self->work);
}

/* Chooses lambda for the steps so far. Returns whether that choice can stand. */
static bool choose(hybrid *self, rule_request request, path *p, choice *chosen)
{
    run *run = self->run;
    bidiagonal *B = &self->main;
    const double before = self->lambda;
    if (request.rule == RULE_NONE)
        return solve_projected(self, self->lambda) <= run->tol;
    find_quadrature(B, self->work);
    spectrum s = {.count = B->count,
                  .sigma = B->sigma,
                  .data = B->data,
                  .rest = B->rest,
                  .rows = request.rows,
                  .signal = self->signal};
    team_note(run->A->domain.team, choose_lambda(run->work, &s, request, p, chosen));
    self->lambda = chosen->parameter;
    if (B->exhausted ||
        solve_projected(self, self->lambda / (request.rule == RULE_DISCREPANCY ? 1 : 8)) <= run->tol)
        return true;
    if (B->steps < PROBE_FROM || request.rule == RULE_DISCREPANCY)
        return false;
    if (request.rule == RULE_AUTO || request.rule == RULE_GCV) {
        advance_probe(self);
        s.nodes = self->probe.count, s.node = self->probe.sigma, s.weight = self->probe.data;
        team_note(run->A->domain.team, choose_lambda(run->work, &s, request, p, chosen));
        self->lambda = chosen->parameter;
    }
    return fabs(self->lambda - before) <= 0.15 * self->lambda &&
           solve_projected(self, self->lambda) <= run->tol;
}

static int iterate(hybrid *self, int64_t most, rule_request request, path *p, choice *chosen)
{
    run *run = self->run;
    const team *t = run->A->domain.team;
    for (int64_t next_choice = 4;;) {
        bidiagonal *B = &self->main;
        const bool is_last = B->exhausted || B->steps >= most || t->agreed != KRYLSQ_OK;
        if ((is_last || B->steps >= next_choice) && (choose(self, request, p, chosen) || B->exhausted))
            return KRYLSQ_OK;
        if (is_last)
            return t->agreed != KRYLSQ_OK
                       ? FAIL(t->agreed, "stopped by the monitor")
                       : FAIL(KRYLSQ_ITERATION_LIMIT, "reached the iteration limit before lambda settled");
        next_choice = B->steps >= next_choice ? B->steps + 2 + B->steps / 8 : next_choice;
        advance_main(self, B->steps);
        record(B);
        run->steps++;
        if (run->observer)
            run->observer(run->observer_context, run, solve_projected(self, self->lambda));
    }
}

/* Aᴴu(j) = beta[j] v(j - 1) + alpha[j] v(j), and b = beta[0] u(0). */
static int project_on_basis(hybrid *self, leading_fit *out)
{
    const bidiagonal *B = &self->main;
    const int64_t k = B->process.kept, n = self->V.space->length;
    if (k == 0 || 2 * k > n)
        return KRYLSQ_OK;
    const block rows = take_block(out->pool, k, n);
    scalar *c = ZEROS(out->pool, scalar, k);
    TRY(arena_status(out->pool));
    for (int64_t j = 0; j < k; j++) {
        const scalar *v = basis_vector(&self->V, j), *before = basis_vector(&self->V, max64(0, j - 1));
        for (int64_t q = 0; q < n; q++)
            *entry(rows, j, q) = conjugate(B->alpha[j] * v[q] + (j > 0 ? B->beta[j] * before[q] : 0));
    }
    c[0] = B->beta[0];
    out->B = rows;
    out->c = c;
    return KRYLSQ_OK;
}

int solve_hybrid(run *run, rule_request request, uint64_t seed, path *p, choice *chosen, leading_fit *made)
{
    /* The SVD at each choice costs steps², so more steps than this would never pay. */
    enum { MOST_STEPS = 20000 };
    linop *A = run->A;
    const int64_t most = min64(run->limit, MOST_STEPS),
                  kept = min64(most, run_cycle_length(run, &A->domain, 1));
    arena_slot *mark = run->work->mark;
    hybrid self = {
        .run = run,
        .main = take_bidiagonal(run, most),
        .probe = take_bidiagonal(run, most),
        .V = empty_basis(run->work, &A->domain, kept),
        .r = range_vector(run),
        .coefficients = TAKE(run->work, scalar, kept),
        .y = TAKE(run->work, double, most),
        .work = TAKE(run->work, double, 5 * (most + 1)),
        .signal = TAKE(run->work, double, most),
        .lambda = request.rule == RULE_NONE ? chosen->parameter : 0,
        .seed = seed,
    };
    if (!run_ready(run))
        return A->domain.team->agreed;
    copy(&A->range, run->b, self.r);
    if (run->has_guess)
        apply_add(A, -1, run->x, 1, self.r);
    else
        zero(&A->domain, run->x);
    self.main.process.V = &self.V;
    self.main.process.coefficients = self.coefficients;
    golub_kahan_start(&self.main.process, self.r);
    record(&self.main);
    run->pending = add_solution;
    run->method = &self;
    if (run->observer)
        run->observer(run->observer_context, run, 1);
    const int status = iterate(&self, most, request, p, chosen);
    const int projected = made && !run->has_guess ? project_on_basis(&self, made) : KRYLSQ_OK;
    add_solution(&self, run->x);
    run->pending = NULL;
    run->method = NULL;
    arena_rewind(run->work, mark);
    TRY(team_agree(A->domain.team, projected));
    return status;
}
