/* The routes that run LSQR to a backward error at rounding level. */
#include "auto/lsqr.h"

#include "dense/vector.h"
#include "factor/sampling.h"
#include "precond/table.h"
#include "sparse/sparse.h"

enum { FEWEST_STEPS = 30 };
/* From here on, neither the probe's time, half that of the solve, nor a copy of the rows is spent on the
 * estimates alone. */
enum { MANY_ENTRIES = 1 << 20 };

static void apply_precond(void *context, const scalar *v, scalar *z)
{
    precond *K = context;
    K->apply(K, false, v, z);
}

/* A preconditioner changes which solution is the shortest, so it needs a proof of full rank. Without one, a
 * small singular value can still hide from LSQR, below light rows, beside a residual or in the rounding of b.
 */
static bool needs_probe(facts *f, const iteration *it)
{
    if (it->route->is_probed)
        return false;
    return it->route->K || is_badly_scaled(f, true) || (it->tol == 0 && f->T->entries < MANY_ENTRIES);
}

/* A matrix-free A has no route after the plain iteration, so there x stands, with its doubt. But a least
 * residual does not show a least fit if that lies in the length of x, or in the light rows. */
static int doubt_rank(attempt *a, const char *why)
{
    lsqr_route *self = a->state;
    self->doubts_rank = !a->facts->is_stored && a->facts->damp == 0 && !a->facts->has_heavy_equalities &&
                        !self->K && !self->pace.facts;
    a->is_spent = !self->doubts_rank;
    return self->doubts_rank ? row_spread(&a->facts->sizes, &(double){0}) : DECLINE("%s", why);
}

/* Without a rival the probe may go on for as long as exact arithmetic could need. An operator's products are
 * too dear for that, and its scaled iteration still has the plain one behind it. */
static int64_t steps_for_probe(const facts *f, const iteration *it)
{
    enum { MOST_UNKNOWNS = 10000 };
    const int64_t n = f->T->domain.dimension;
    if (it->route->pace.facts)
        return 20 + 2 * it->steps;
    return 1000 + 4 * it->steps + 2 * (f->is_stored ? n : it->route->K ? 0 : min64(n, MOST_UNKNOWNS));
}

static int probe_rank(attempt *a, const iteration *it)
{
    facts *f = a->facts;
    lsqr_route *self = a->state;
    const double *scale = self->K      ? f->sizes.scale
                          : f->sizes.T ? uniform_scale(it->task->work, &f->sizes)
                                       : NULL;
    const int64_t steps = steps_for_probe(f, it);
    const double cut = fmax(f->cut, 32 * it->eps);
    diagonal_scaling by_rows = {0};
    TRY(team_check(f->T->domain.team, arena_status(it->task->work)));
    if (is_badly_scaled(f, true) && !f->cut_is_given)
        TRY(equilibrate(it->task->work, &f->sizes, ROWS_FIRST, &by_rows));
    /* Driving a null vector lower than the cut-off is worth the steps only to show that rows do not matter.
     */
    const probe asked = {f->T,
                         self->K ? apply_precond : NULL,
                         self->K,
                         scale,
                         (is_badly_scaled(f, true) ? 32 * it->eps : cut) * (scale ? 1 : self->norm),
                         it->tol > 0 ? 4 * steps : steps,
                         f->seed,
                         .row_scale = by_rows.row};
    const int status =
        f->is_stored && f->T->entries < MANY_ENTRIES ? probe_by_singletons(&asked, &self->probe) : DECLINED;
    TRY(status == DECLINED ? run_probe(&asked, &self->probe) : status);
    self->sigma_min = fmin(self->sigma_min, self->probe.sigma_min);
    a->is_spent = true;
    self->is_probed = true;
    if (self->probe.verdict == RANK_UNDECIDED &&
        (self->K || self->pace.facts || (by_rows.row && (f->is_stored || f->looks_badly_scaled))))
        return doubt_rank(a, "its rank stays undecided");
    const bool is_deficient = self->probe.verdict == RANK_DEFICIENT;
    /* A given cut-off refers to A as it is, and the probe has seen it scaled. */
    const bool may_be_cut = f->cut_is_given && self->K &&
                            !(self->probe.sigma_min_scaled >
                              PROBE_MARGIN * f->cut * self->norm * extremes_of(columns_of(f->T), scale).max);
    if (may_be_cut && !is_deficient && self->pace.facts) {
        a->reasons |= LOST_RANK;
        return DECLINE("rank-tol may cut what its scaling hides");
    }
    if (is_deficient && self->K) {
        a->reasons |= LOST_RANK;
        return DECLINE("rank is lost, and the preconditioner would lose the minimum norm");
    }
    /* The probe's vector is in units of the longest column, and the rows' scales are in the caller's. Scaling
     * the columns after the rows can lift its image by the spread of those scales. */
    const double left_out = fmax(self->probe.left_out, f->is_stored ? 0 : it->eps);
    if (is_deficient && by_rows.row &&
        fmax(left_out * column_spread(&f->sizes),
             self->probe.left_out_by_rows * f->sizes.largest * spread_in(&f->T->domain, by_rows.column)) >
            BALANCED * cut)
        return doubt_rank(a, "short columns or light rows may hold what it left out");
    a->known.rank =
        self->probe.verdict == RANK_FULL ? (f->sizes.T ? f->sizes.nonempty : f->T->domain.dimension) : -1;
    a->is_spent = false;
    return KRYLSQ_OK;
}

static int certify_iterate(attempt *a, const iteration *it, answer *out)
{
    facts *f = a->facts;
    const lsqr_route *self = a->state;
    const bool is_scaled = it->scale != NULL, is_proved = self->probe.verdict == RANK_FULL;
    const double sigma_min = is_scaled ? self->probe.sigma_min_scaled : self->sigma_min;
    const product_check check = {f->A,
                                 {.column = it->scale},
                                 is_scaled ? 1 : self->norm,
                                 is_proved && sigma_min < INFINITY ? sigma_min / PROBE_MARGIN : 0,
                                 it->tol > 0 ? INFINITY : rounding_level(f->A) + (is_proved ? 0 : f->cut),
                                 it->steps + 10};
    certificate *c = &out->certificate;
    const int status = certify_by_products(&check, it->task->work, it->b, it->x, c);
    if (status < 0)
        return status;
    out->rank = a->known.rank;
    out->backward_error = c->backward;
    out->condition = fmax(1, self->norm / self->sigma_min);
    const double size = norm(&f->A->domain, it->x), condition = fmax(1, check.norm / sigma_min),
                 scaled_size = is_scaled ? scaled_length_of(it) : size;
    c->noise = fmax(c->backward, it->eps) * (check.norm * scaled_size + condition * c->residual);
    a->inverse_norm = 1 / fmin(self->sigma_min, self->norm);
    /* What was left out may be as long as b would make the unknown of the shortest column or row. */
    if (self->doubts_rank)
        c->unapplied = size + norm(&f->A->range, it->b) / self->norm *
                                  fmax(column_spread(&f->sizes), f->sizes.row_spread);
    out->error_estimate = fmax(self->doubts_rank, error_estimate(c, a->inverse_norm, size));
    if (status != KRYLSQ_OK)
        return DECLINE("LSQR ends at a backward error of %.1e", c->backward);
    if (out->error_estimate > UNTRUSTED && !it->task->guess && c->residual > 0 &&
        judge(&(evidence){.loss = c->residual / (LOSS_MARGIN * norm(&f->A->range, it->b))}) != ACCEPTED)
        return DECLINE("its x has no sure digit, and fits worse than 0");
    if (self->pace.facts && it->tol == 0 &&
        out->error_estimate > (is_badly_scaled(f, true) ? ROW_CARE_ERROR : sqrt(it->eps)))
        return DECLINE("a factor can do better than its error of %.0e", out->error_estimate);
    return KRYLSQ_OK;
}

static int solve_column(attempt *a, const task *t, const scalar *b, scalar *x, answer *out)
{
    facts *f = a->facts;
    lsqr_route *self = a->state;
    linop *A = f->A;
    /* A few huge rows would meet a tolerance for all the others. */
    iteration it = {self,
                    A,
                    t,
                    b,
                    x,
                    take_vector(t->work, &A->range),
                    take_vector(t->work, &A->domain),
                    lsqr_new(t->work, A, A == f->T ? NULL : self->K, A == f->T ? self->K : NULL),
                    self->K && A == f->T ? f->sizes.scale : NULL,
                    epsilon_of(A),
                    f->cut,
                    t->tol > 0 && (f->looks_badly_scaled || is_badly_scaled(f, true)) ? 0 : t->tol,
                    .steps = 0};
    TRY(team_agree(t->meter->team, arena_status(t->work)));
    it.x_norm = it.scale ? 0 : norm(&A->domain, x);
    self->pace.steps = 0;
    self->pace.spent = 0;
    pace_begin(&self->pace, -log10(fmax(it.tol, 64 * it.eps)) + (self->is_probed ? 0 : 6));
    TRY(run_lsqr(a, &it, !t->guess));
    self->norm = self->K ? self->norm : fmax(self->norm, it.state.size);
    if (needs_probe(f, &it))
        TRY(probe_rank(a, &it));
    if (!it.scale && !self->pace.facts && is_badly_scaled(f, true))
        correct_fit(&it);
    if (self->doubts_rank)
        TRY(fit_short_columns(a, &it));
    return certify_iterate(a, &it, out);
}

static int solve_by_lsqr(attempt *a, const task *t, answer *out)
{
    return solve_each_column(a, t, solve_column, out);
}

static int prepare_lsqr(attempt *a, precond_id kind, bool has_rival)
{
    facts *f = a->facts;
    TRY(require_abilities(f->A, CAN_ADJOINT, "method auto, for a singular or rectangular A,"));
    lsqr_route *self = a->state = TAKE(&a->pool, lsqr_route, 1);
    TRY(team_agree(f->A->domain.team, arena_status(&a->pool)));
    *self = (lsqr_route){
        .pace = {.facts = has_rival ? f : NULL, .subject = OF_GRAM, .step_cost = cost_of_step(f->A)},
        .sigma_min = INFINITY};
    if (kind != PRECOND_NONE && !f->is_stored) {
        self->K = scaling_precond(&a->pool, &f->T->domain, f->sizes.scale);
        TRY(team_agree(f->A->domain.team, arena_status(&a->pool)));
    } else if (kind != PRECOND_NONE) {
        const precond_request request = {&a->pool,
                                         normal_view(f->T, f->memory_limit),
                                         f->T,
                                         f->options,
                                         true,
                                         f->memory_limit,
                                         &f->pattern->multigrid};
        TRY(request.A ? preconds[kind].build(&request, &self->K) : OUT_OF_MEMORY());
    }
    /* The steps show little of ‖A‖ where b lies outside its range. */
    if (self->K || !f->is_stored)
        TRY(estimate_norm(f->T, NULL, (diagonal_scaling){0}, 2, f->seed, &self->norm));
    self->norm = fmax(self->norm, f->sizes.largest);
    a->known = (answer){
        .method = "lsqr", .precond_name = preconds[kind].name, .K = self->K, .rank = -1, .condition = NAN};
    a->solve = solve_by_lsqr;
    return KRYLSQ_OK;
}

/* Where a few heavy rows make more columns long, scaling those would leave them nearly dependent. The plain
 * steps remove such rows quickly. */
static int look_for_heavy_rows(attempt *a, bool *found)
{
    enum { MARGIN = 4 }; /* for the error of a sample */
    const sizes *s = &a->facts->sizes;
    linop *T = s->T;
    const double middle = sqrt(s->largest * s->smallest);
    double heavy_rows = 0, their_squares = 0, long_columns = 0;
    arena_slot *mark = a->pool.mark;
    double *squares = TAKE(&a->pool, double, rows_of(T));
    TRY(team_agree(T->domain.team, arena_status(&a->pool)));
    TRY(find_line_squares(T, true, NULL, squares));
    for (int64_t i = 0; i < rows_of(T); i++)
        if (squares[i] > square(middle / MARGIN))
            heavy_rows++, their_squares += squares[i];
    for (int64_t j = 0; j < columns_of(T); j++)
        long_columns += s->scale[j] > 0 && s->scale[j] * MARGIN * middle < 1;
    arena_release(&a->pool, mark);
    *found = summed(&T->range, heavy_rows - long_columns) < 0 &&
             MARGIN * summed(&T->range, their_squares) > square(s->frobenius);
    return KRYLSQ_OK;
}

/* Scaling up a few columns that are only somewhat short, such as the rays that graze an image, saves no
 * steps. */
static bool has_many_short_columns(const sizes *s)
{
    enum { SHORTER = 16, ONE_IN = 4 };
    double count = 0;
    for (int64_t j = 0; j < columns_of(s->T); j++)
        count += s->scale[j] * s->largest > SHORTER;
    return ONE_IN * summed(&s->T->domain, count) > (double)s->nonempty;
}

int prepare_quick_lsqr(attempt *a)
{
    /* Scaling columns that differ by less saves no steps. */
    enum { ALIKE = 4 };
    facts *f = a->facts;
    if (!worth_starting(f, OF_GRAM, cost_of_step(f->A) * (double)f->expected_columns, FEWEST_STEPS))
        return decline_for_cost(f, OF_GRAM);
    TRY(sample_sizes(f));
    const bool scales =
        column_spread(&f->sizes) > (f->is_stored ? ALIKE : ALIKE_IF_SAMPLED) && !(a->earlier & LOST_RANK);
    bool is_better_plain =
        scales && !f->is_stored && !f->looks_badly_scaled && !has_many_short_columns(&f->sizes);
    if (scales && !f->is_stored && !is_better_plain)
        TRY(look_for_heavy_rows(a, &is_better_plain));
    if (scales && f->is_stored && prefers_multigrid(f, OF_GRAM) && graph_form_of(f, OF_GRAM)->looks_floating)
        return DECLINE("rank is lost, and multigrid keeps the minimum norm");
    return prepare_lsqr(a, scales && !is_better_plain ? PRECOND_DIAG : PRECOND_NONE,
                        f->is_stored || cost_of_dense_copy(f) < INFINITY);
}

int prepare_preconditioned_lsqr(attempt *a)
{
    const precond_id kind = a->facts->precond == PRECOND_AUTO ? PRECOND_IC : a->facts->precond;
    return preconds[kind].traits & NOT_HERMITIAN ? DECLINE("LSQR needs a Hermitian preconditioner")
                                                 : prepare_lsqr(a, kind, false);
}

int prepare_plain_lsqr(attempt *a)
{
    if (truncates(a->facts))
        return FAIL(KRYLSQ_ERROR_MEMORY,
                    "this rank-tol needs a dense factor, which memory-limit or the operator does not allow");
    TRY(sample_sizes(a->facts));
    return prepare_lsqr(a, PRECOND_NONE, false);
}
