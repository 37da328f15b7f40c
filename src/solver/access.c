/* What a caller can take from a solver besides x: factors, the preconditioner and the current iterate. */
#include "dense/dense.h"
#include "solver/job.h"

extern const engine_table engines TYPED(engines);

static int form_factor(krylsq_solver *solver, int factor, scalar *out, int64_t ld)
{
    engine *e = NULL;
    TRY(engine_setup(solver, &e));
    if (e->is_trivial)
        return KRYLSQ_OK;
    if (!e->has_decomposition)
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                    "only the methods qr2, qr3, svd, tikhonov and dense qr have the factors U, R and V");
    const decomposition *F = &e->F;
    const orthonormal *W = factor == KRYLSQ_FACTOR_U ? &F->U : &F->V;
    const block result = {out, factor == KRYLSQ_FACTOR_R ? F->rank : W->length, F->rank, ld};
    if (factor < KRYLSQ_FACTOR_U || factor > KRYLSQ_FACTOR_V || ld < result.rows || (!out && F->rank > 0))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "factor %d needs an array with a leading dimension of at least %" PRId64, factor,
                    result.rows);
    arena_rewind(&e->work, NULL);
    scalar *unit = ZEROS(&e->work, scalar, F->rank);
    TRY(arena_status(&e->work));
    for (int64_t j = 0; j < F->rank; j++) {
        unit[j] = 1;
        if (factor == KRYLSQ_FACTOR_R)
            copy_scalars(F->rank, F->R.at ? column_of(F->R, j) : unit, column_of(result, j));
        else
            expand(W, as_column(unit, F->rank), some_columns(result, j, 1));
        unit[j] = 0;
    }
    return KRYLSQ_OK;
}

int PUBLIC(krylsq_solver_factor)(krylsq_solver *solver, int factor, scalar *out, int64_t ld)
{
    TRY(solver_check_idle(solver));
    const thread_setting threads = engine_enter(solver);
    const int status = form_factor(solver, factor, out, ld);
    engine_leave(solver, threads);
    return status;
}

static int precondition(krylsq_solver *solver, int product, const scalar *v, scalar *z)
{
    engine *e = NULL;
    REQUIRE(v);
    REQUIRE(z);
    if (v == z || (product != KRYLSQ_PLAIN && product != KRYLSQ_ADJOINT))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "v and z must differ, and the product be KRYLSQ_PLAIN or KRYLSQ_ADJOINT");
    TRY(engine_setup(solver, &e));
    precond *K = e->right ? e->right : e->left;
    if (!K || e->plan.precond <= PRECOND_NONE)
        return FAIL(KRYLSQ_ERROR_UNSUPPORTED,
                    "this solver has no built-in preconditioner; name a Krylov method and a precond");
    K->apply(K, product == KRYLSQ_ADJOINT, v, z);
    if (e->exponent != 0)
        shift_scalars(K->space->length, z,
                      (methods[e->plan.method].family == SQUARE && e->damp == 0 ? 1 : 2) * e->exponent, z);
    return KRYLSQ_OK;
}

int PUBLIC(krylsq_solver_precondition)(krylsq_solver *solver, int product, const scalar *v, scalar *z)
{
    TRY(solver_check_idle(solver));
    const thread_setting threads = engine_enter(solver);
    const int status = precondition(solver, product, v, z);
    engine_leave(solver, threads);
    return status;
}

int PUBLIC(krylsq_progress_solution)(const krylsq_progress *progress, scalar *x)
{
    REQUIRE(progress);
    REQUIRE(progress->solver);
    engine *e = progress->solver->table == &engines ? progress->solver->engine : NULL;
    if (!e || !e->monitored)
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "the iterate is available only inside a monitor, and in the scalar type of the solve");
    if (columns_of(e->original) > 0)
        REQUIRE(x);
    const job *j = e->monitored;
    j->meter.iterate(j->meter.source, j->spare);
    shift_scalars(columns_of(e->original), j->spare, e->exponent - j->b_exponent[j->meter.column], x);
    return KRYLSQ_OK;
}
