/* A solve with constraints or a penalty: from the job to the engines of src/constrain, and back. */
#include "dense/dense.h"
#include "solver/constrained.h"
#include "solver/multipliers.h"
#include "solver/parameter.h"

/* Each column has its own units, and d and the bounds follow them. */
static int pose_columns(job *j, fit_request *r)
{
    engine *e = j->e;
    const problem *p = &e->solver->problem;
    const fit_system *s = &e->constrained->engine.system;
    const int64_t count = j->B.columns, n = j->X.rows, rows = constraint_rows(e->constrained);
    const bool has_bounds = e->constrained->engine.has_bounds;
    const fit_columns c = {take_block(&e->work, rows_of(s->M), count),
                           take_block(&e->work, rows, count),
                           j->X,
                           take_block(&e->work, rows, count),
                           TAKE(&e->work, double, count),
                           take_block(&e->work, n + rows, count)};
    *r = (fit_request){c,
                       has_bounds ? take_block(&e->work, n, count) : (block){0},
                       has_bounds ? take_block(&e->work, n, count) : (block){0},
                       option_real(e->options, OPT_TOL, 0),
                       TO_THE_END,
                       &j->meter,
                       &e->work,
                       TAKE(&e->work, fit_outcome, count),
                       "none",
                       "none",
                       {0}};
    TRY(arena_status(&e->work));
    zero_block(some_rows(c.B, s->fitted, c.B.rows - s->fitted));
    for (int64_t k = 0; k < count; k++) {
        const int of_x = j->b_exponent[k] - e->exponent;
        if (e->roots)
            shift_scalars(s->fitted, column_of(j->unweighted, k), j->b_exponent[k] - e->weight_exponent,
                          column_of(c.B, k));
        else
            copy_scalars(s->fitted, column_of(j->B, k), column_of(c.B, k));
        for (int64_t i = 0; i < rows; i++)
            *entry(c.D, i, k) = constraint_rhs(e, i, of_x);
        for (int64_t q = 0; has_bounds && !p->bounds.values && q < n; q++) {
            *entry(r->lower, q, k) = -INFINITY;
            *entry(r->upper, q, k) = INFINITY;
        }
        if (p->bounds.values) { /* which are real */
            shift_scalars(n, (const scalar *)p->bounds.values, of_x, column_of(r->lower, k));
            shift_scalars(n, (const scalar *)p->bounds.values + n, of_x, column_of(r->upper, k));
        }
    }
    return KRYLSQ_OK;
}

static int report_columns(job *j, const fit_request *r)
{
    engine *e = j->e;
    krylsq_report *report = &e->solver->report;
    bool has_residuals = true;
    for (int64_t k = 0; k < j->B.columns; k++)
        has_residuals &= !isnan(r->each[k].residual);
    if (!has_residuals)
        TRY(job_measure(j));
    j->norms.known = true;
    report->method = r->method;
    report->precond = r->precond;
    for (int64_t k = 0; k < j->B.columns; k++) {
        const fit_outcome *own = &r->each[k];
        const double error = r->columns.error[k], length = weighted_norm(some_columns(j->X, k, 1), NULL);
        j->norms.residual[k] = has_residuals ? own->residual : j->norms.residual[k];
        j->norms.normal[k] = own->slope;
        j->meter.steps += own->steps;
        report->backward_error = fmax(report->backward_error, own->backward_error);
        if (e->plan.rule != RULE_NONE)
            continue;
        report->rank = max64(report->rank, own->rank);
        e->solver->inverse_norm = fmax(e->solver->inverse_norm, ldexp(own->inverse_norm, e->exponent));
        report->condition = fmax(report->condition, own->condition);
        report->error_estimate = fmax(report->error_estimate, length > 0  ? error / length
                                                              : error > 0 ? 1
                                                                          : error);
    }
    return KRYLSQ_OK;
}

int constrained_family_solve(job *j)
{
    engine *e = j->e;
    fit_request r;
    e->constrained->has_multipliers = false;
    TRY(pose_columns(j, &r));
    const int status =
        e->plan.rule == RULE_NONE ? constrained_solve(&e->constrained->engine, &r) : solve_with_rule(j, &r);
    /* After a failure the next solve starts afresh, since a route may have declined for want of memory. */
    e->is_ready &= status >= 0;
    if (status < 0)
        return status;
    TRY(report_columns(j, &r));
    if (status == KRYLSQ_OK)
        keep_multipliers(j, &r);
    return status;
}
