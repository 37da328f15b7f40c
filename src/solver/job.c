/* What the families share during a solve. */
#include "solver/job.h"

#include "dense/dense.h"

static void measure_column(job *j, int64_t c, const scalar *r, scalar *s)
{
    const engine *e = j->e;
    linop *A = e->original;
    const scalar *x = column_of(j->X, c);
    if (s && e->damp > 0)
        axpy(&A->domain, -square(e->damp), x, s);
    j->norms.residual[c] = safe_norm(&A->range, r);
    j->norms.normal[c] = s ? safe_norm(&A->domain, s) : NAN;
}

int job_measure(job *j)
{
    engine *e = j->e;
    linop *A = e->original;
    if (j->norms.known)
        return KRYLSQ_OK;
    arena_slot *mark = e->work.mark;
    const block R = take_block(&e->work, rows_of(A), j->B.columns),
                S = take_block(&e->work, columns_of(A), R.columns);
    const bool with_normal = (A->can & CAN_ADJOINT) && j->wants_report;
    TRY(team_agree(&e->team, arena_status(&e->work)));
    copy_block(some_rows(j->B, 0, R.rows), false, R);
    if (with_normal && R.columns == 1) {
        apply_twice(A, -1, j->X.at, 1, R.at, S.at);
    } else {
        apply_block_add(A, false, -1, solution_of(j), 1, R);
        if (with_normal)
            apply_block(A, true, R, S);
    }
    for (int64_t c = 0; c < R.columns; c++)
        measure_column(j, c, column_of(R, c), with_normal ? column_of(S, c) : NULL);
    arena_rewind(&e->work, mark);
    j->norms.known = true;
    return KRYLSQ_OK;
}

static void iterate_of_run(void *source, scalar *x)
{
    run_iterate(source, x);
}

static bool observe_run(void *context, run *run, double estimate)
{
    job *j = context;
    series *estimates = &j->e->solver->estimates;
    if (run->steps > 0)
        meter_step(&j->meter, estimate, iterate_of_run, run);
    else if (estimates->count == 0 && !series_append(estimates, estimate))
        team_note(&j->e->team, OUT_OF_MEMORY());
    return true;
}

run job_run(job *j)
{
    engine *e = j->e;
    return (run){.A = e->system,
                 .b = j->B.at,
                 .x = j->X.at,
                 .augmentation = j->augmentation,
                 .work = &e->work,
                 .has_guess = j->guess != NULL,
                 .memory_limit = option_memory_limit(e->options),
                 .limit = j->meter.limit,
                 .observer = observe_run,
                 .observer_context = j};
}

rule_request job_rule(const job *j)
{
    const engine *e = j->e;
    return (rule_request){
        e->plan.rule, ldexp(option_real(e->options, OPT_NOISE, NAN), j->b_exponent[0]),
        (double)(e->original->range.dimension - (e->team.sum ? 0 : e->solver->problem.absent_rows))};
}

void report_precond(krylsq_report *report, const char *name, const precond *K)
{
    report->precond = name;
    report->shift = K ? K->shift : 0;
    report->sweeps = K ? K->sweeps : 0;
    report->omega = K ? K->omega : 0;
}
