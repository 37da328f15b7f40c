#include <stdlib.h>

#include "core/parallel.h"
#include "dense/blas.h"
#include "solver/engine.h"
#include "solver/entries.h"
#include "solver/products.h"

static int apply_weights(engine *e)
{
    const problem *fit = &e->solver->problem;
    const int64_t m = rows_of(e->original);
    e->unweighted = e->original;
    if (fit->roots.values) {
        e->roots = TAKE(&e->setup, double, m);
        TRY(team_agree(&e->team, arena_status(&e->setup)));
        e->weight_exponent = e->team.sum ? 0 : -exponent_of(extremes_of(m, fit->roots.values).max);
        for (int64_t i = 0; i < m; i++)
            e->roots[i] = fit->roots.values[i] * ldexp(1, e->weight_exponent);
        e->exponent += e->weight_exponent;
    }
    return e->roots ? team_agree(&e->team, weighted_view(&e->setup, e->original,
                                                         (diagonal_scaling){.row = e->roots}, &e->original))
                    : KRYLSQ_OK;
}

/* Without `plans`, the method and its options are not looked at. */
static int open_matrix(engine *e, bool plans)
{
    const problem *p = &e->solver->problem;
    krylsq_matrix present = *e->solver->A;
    const krylsq_matrix *A = &present;
    const double damp =
        plans ? option_real(e->options, OPT_DAMP, 0) * (p->penalty ? p->penalty->largest : 1) : 0;
    const bool has_absent_rows = p->roots.values && p->absent_rows > 0;
    if (has_absent_rows)
        TRY(clear_absent_rows(&e->setup, p->roots.values, &present));
    TRY(matrix_check_finite(A));
    e->exponent = A->info.storage == KRYLSQ_MATRIX_FREE ? 0 : safe_exponent(fmax(damp, A->largest));
    TRY(open_operator(A, &e->setup, &e->team, e->exponent,
                      option_integer(e->options, OPT_KERNELS, KERNELS_TUNED) == KERNELS_CSPARSE,
                      &e->original));
    e->plan.uses_adjoint = (e->original->can & CAN_ADJOINT) && is_wide(e->original); /* to store it */
    TRY(plans ? make_plan(e->solver, e->original, &e->plan) : KRYLSQ_OK);
    if (A->callback.plain) {
        ((callback_operator *)e->original)->weights = has_absent_rows ? p->roots.values : NULL;
        TRY(examine_products(e, damp));
    }
    TRY(apply_weights(e));
    e->damp = e->plan.is_constrained ? 0 : ldexp(damp, e->exponent);
    e->system = e->damped = e->damp > 0 ? damped_view(e->original, e->damp) : e->original;
    e->is_trivial = (e->roots && !e->team.sum && e->solver->problem.absent_rows == A->info.rows) ||
                    min64(e->original->range.dimension, e->original->domain.dimension) == 0 ||
                    (A->info.storage != KRYLSQ_MATRIX_FREE && A->largest == 0 &&
                     methods[e->plan.method].family != SQUARE);
    return team_agree(&e->team, arena_status(&e->setup));
}

static int set_up_family(engine *e)
{
    const family kind = methods[e->plan.method].family;
    if (e->plan.is_constrained)
        return constrained_setup(e);
    if (e->is_trivial)
        return KRYLSQ_OK;
    return kind == AUTOMATIC                         ? automatic_setup(e)
           : kind == LEAST_SQUARES || kind == SQUARE ? krylov_setup(e)
           : kind == BASELINE                        ? baseline_setup(e)
                                                     : direct_setup(e);
}

static void destroy(void *self)
{
    engine *e = self;
    if (e->strategy)
        strategy_free(e->strategy);
    if (e->constrained)
        constrained_release(e);
    pattern_free(&e->pattern);
    arena_free(&e->setup);
    arena_free(&e->work);
    free(e);
}

static int build(krylsq_solver *solver)
{
    const krylsq_matrix *A = solver->A;
    const double start = wall_seconds();
    team everyone = team_of(A);
    TRY(matrix_check_usable(A));
    engine *e = malloc(sizeof *e), *old = solver->table == &engines ? solver->engine : NULL;
    if (e)
        *e = (engine){.solver = solver,
                      .options = &solver->options,
                      .version = problem_version(solver),
                      .team = everyone};
    if (e && old && old->is_ready && !solver->stale) { /* only the values may have changed */
        e->pattern = old->pattern;
        old->pattern = (pattern_memory){0};
    }
    solver_drop_engine(solver);
    solver_start_trail(solver);
    solver->engine = e;
    solver->table = &engines;
    TRY(team_agree(&everyone, e ? KRYLSQ_OK : OUT_OF_MEMORY()));
    if (!e)
        return KRYLSQ_ERROR_MEMORY;
    TRY(open_matrix(e, true));
    TRY(set_up_family(e));
    TRY(team_agree(&e->team, KRYLSQ_OK));
    e->seconds_setup = wall_seconds() - start;
    e->is_ready = true;
    solver->stale = false;
    return KRYLSQ_OK;
}

static bool is_current(const engine *e)
{
    return e && e->is_ready && !e->solver->stale && e->version == problem_version(e->solver);
}

int engine_setup(krylsq_solver *solver, engine **result)
{
    engine *e = solver->table == &engines ? solver->engine : NULL;
    bool current = is_current(e);
    if (is_in_pieces(solver))
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                    "rows in pieces give no factors U, R and V, and no preconditioner");
    if (current) {
        plan now;
        e->team.local = e->team.agreed = KRYLSQ_OK;
        TRY(make_plan(solver, e->original, &now));
        current = now.method == e->plan.method && now.precond == e->plan.precond &&
                  now.is_constrained == e->plan.is_constrained &&
                  (!solver->A->callback.plain || now.uses_adjoint <= e->plan.uses_adjoint) &&
                  (!now.is_constrained || (now.rule == RULE_NONE) == (e->plan.rule == RULE_NONE));
        e->plan = now;
    }
    const int status = current ? KRYLSQ_OK : build(solver);
    if (status != KRYLSQ_OK)
        solver_drop_engine(solver);
    *result = solver->engine;
    return status;
}

thread_setting engine_enter(krylsq_solver *solver)
{
    const family kind = methods[option_integer(&solver->options, OPT_METHOD, METHOD_AUTO)].family;
    const thread_setting threads = begin_threads((int)option_integer(&solver->options, OPT_THREADS, 0));
    /* Where OpenBLAS has threads of its own and does most of the work, it gets the cores to itself. */
    if (kind != LEAST_SQUARES && kind != SQUARE && solver->A->info.storage == KRYLSQ_DENSE &&
        blas_has_own_threads())
        use_threads(1);
    solver->busy = true;
    return threads;
}

void engine_leave(krylsq_solver *solver, thread_setting threads)
{
    end_threads(threads);
    solver->busy = false;
}

static int setup(krylsq_solver *solver)
{
    engine *e = NULL;
    TRY(solver_check_idle(solver));
    const thread_setting threads = engine_enter(solver);
    const int status = engine_setup(solver, &e);
    engine_leave(solver, threads);
    return status;
}

/* A set-up that is at hand lends its factor. None is made for this, nor dropped. */
static int singular_values(krylsq_solver *solver, double *values)
{
    engine own = {.solver = solver, .options = &solver->options},
           *e = solver->table == &engines ? solver->engine : NULL;
    e = is_current(e) && !e->constrained && e->damp == 0 ? e : &own;
    if (solver->A->sum)
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED, "singular values need the whole matrix on one process");
    const thread_setting threads = engine_enter(solver);
    e->team.local = e->team.agreed = KRYLSQ_OK;
    int status = e == &own ? open_matrix(e, false) : KRYLSQ_OK;
    if (status == KRYLSQ_OK)
        status = find_singular_values(e, values);
    engine_leave(solver, threads);
    arena_free(&own.setup);
    arena_free(&own.work);
    return status;
}

const engine_table engines = {std_errors_of, singular_values, setup, destroy, NULL, NULL};
