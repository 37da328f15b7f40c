#include "constrain/face.h"

#include "core/parallel.h"
#include "dense/dense.h"
#include "dense/vector.h"

/* A correction for heavy equalities gains about the square of their weight, over the condition of C. */
static const double WEIGHT_STEP = 0x1p7, HEAVIEST = 0x1p42;

/* Of C, without the unit rows that hold an unknown. */
static int64_t coupling_rows(const face *f)
{
    return f->system->C.rows - unit_rows_of(f);
}

static double entries_of_tableau(const face *f)
{
    return (double)coupling_rows(f) * (double)(f->free.count + f->system->C.rows);
}

static bool has_room_to_eliminate(const face *f)
{
    return 8 * entries_of_tableau(f) * sizeof(scalar) <= option_memory_limit(f->system->options);
}

/* Each of a few equalities costs a solve and a dense column; elimination costs their number squared. */
static bool has_few_equalities(const face *f)
{
    enum { ALWAYS_FEW = 16, CHEAP_ENTRIES = 1 << 19 };
    const linop *M = f->system->M;
    const bool is_dense = (M->can & CAN_ENTRIES) && !M->is_sparse;
    return coupling_rows(f) <= ALWAYS_FEW ||
           ((is_dense || entries_of_tableau(f) <= CHEAP_ENTRIES) && has_room_to_eliminate(f));
}

/* Where no weight is heavy enough, elimination may take some seconds. */
static bool can_eliminate(const face *f)
{
    const double most_products = 4e9;
    return has_room_to_eliminate(f) && (double)coupling_rows(f) * entries_of_tableau(f) <= most_products;
}

/* The stack of rows, with the part of E that its entries have rounded away. */
typedef struct unrounded {
    linop base;
    linop *stack;
    const twofold_csr *E;
} unrounded;

static void unrounded_twofold(linop *A, bool adjoint, const scalar *x, const scalar *x_low, scalar *y,
                              scalar *y_low)
{
    const unrounded *self = (unrounded *)A;
    const int64_t above = rows_of(self->stack) - self->E->high.rows, from = adjoint ? above : 0,
                  to = above - from;
    self->stack->table->add_twofold(self->stack, adjoint, x, x_low, y, y_low);
    add_twofold_rows(self->E, adjoint, true, x + from, NULL, y + to, y_low + to);
}

static int stack_face(face *f)
{
    static const linop_table table = {.add_twofold = unrounded_twofold};
    const fit_system *s = f->system;
    const int64_t m = rows_of(s->M);
    TRY(stack_rows(&f->pool, s->M, f->free, &f->E.rows.high, option_memory_limit(s->options), &f->T));
    if (f->T == s->M) {
        f->T = s->S;
        return KRYLSQ_OK;
    }
    /* A dense copy of a matrix-free stack has doubled precision, which the stack itself would take from it.
     */
    unrounded *exact = f->E.rows.low && (s->M->can & CAN_ENTRIES) ? TAKE(&f->pool, unrounded, 1) : NULL;
    double *roots = s->roots ? TAKE(&f->pool, double, rows_of(f->T)) : NULL;
    TRY(arena_status(&f->pool));
    if (exact) {
        *exact = (unrounded){{.table = &table}, f->T, &f->E.rows};
        f->T->exact = &exact->base;
    }
    for (int64_t i = 0; roots && i < rows_of(f->T); i++)
        roots[i] = i < m ? s->roots[i] : 1;
    return roots ? weighted_view(&f->pool, f->T, (diagonal_scaling){.row = roots}, &f->T) : KRYLSQ_OK;
}

static int start_strategy(face *f, bool has_heavy_rows)
{
    const fit_system *s = f->system;
    f->norm = 0;
    for (int64_t k = 0; k < f->free.count; k++)
        f->norm = fmax(f->norm, s->length[selected(f->free, k)]);
    for (int64_t k = 0; equalities_of(f) > 0 && k < csr_entries(&f->E.rows.high); k++)
        f->norm = fmax(f->norm, magnitude(f->E.rows.high.value[k]));
    /* A given cut-off is a share of the whole matrix, whichever columns are free. */
    const double cut = option_real(s->options, OPT_RANK_TOL, 0) * fmax(1, s->longest / f->norm);
    if (f->norm == 0 || cut > 1)
        return KRYLSQ_OK;
    f->strategy = ZEROS(&f->pool, strategy, 1);
    TRY(arena_status(&f->pool));
    f->strategy->facts = facts_from_options(s->options, f->T, f->T, f->expected_columns, &f->pattern);
    f->strategy->facts.cut = f->strategy->facts.cut_is_given ? cut : f->strategy->facts.cut;
    f->strategy->facts.entry_error = s->entry_error;
    f->strategy->facts.has_heavy_equalities = has_heavy_rows;
    f->strategy->trail = f->trail;
    f->strategy->seconds_setup = f->seconds_setup;
    TRY(strategy_start(&f->pool, f->strategy));
    return strategy_prepare(f->strategy);
}

/* The lengths of the columns of diag(weight) E; NULL when memory runs out. */
static double *lengths_in_E(face *f, const double *weight)
{
    double *length = TAKE(&f->pool, double, f->free.count);
    if (length)
        f->of_E->table->column_squares(f->of_E, false, weight, length);
    for (int64_t k = 0; length && k < f->free.count; k++)
        length[k] = sqrt(length[k]);
    return length;
}

static int factor_equalities(face *f)
{
    const int64_t r = equalities_of(f), m = rows_of(f->T) - r;
    arena_slot *mark = f->work.mark;
    const block targets = take_block(&f->work, m + r, r), Z = take_block(&f->work, f->free.count, r);
    answer out;
    f->Y = take_block(&f->pool, f->free.count, r);
    f->K = take_block(&f->pool, r, r);
    f->error_of_y = TAKE(&f->pool, double, r);
    f->sensitivity = TAKE(&f->pool, double, r);
    TRY(arena_status(&f->pool));
    TRY(arena_status(&f->work));
    zero_block(targets);
    for (int64_t i = 0; i < r; i++)
        *entry(targets, m + i, i) = 1;
    TRY(face_fit(f, targets, f->Y, 0, f->error_of_y, &out));
    apply_block(f->of_E, false, f->Y, f->K);
    if (!potrf(f->K, UPPER))
        return FAIL(KRYLSQ_STAGNATED, "the equalities act on what the rank cut-off leaves out");
    copy_block(f->Y, false, Z);
    trsm(f->K, UPPER, false, true, Z);
    trsm(f->K, UPPER, true, true, Z);
    for (int64_t i = 0; i < r; i++)
        f->sensitivity[i] = weighted_norm(some_columns(Z, i, 1), NULL);
    f->reach_by_E = lengths_in_E(f, f->sensitivity);
    arena_rewind(&f->work, mark);
    return arena_status(&f->pool);
}

static void drop_set_up(face *f)
{
    if (f->strategy)
        strategy_free(f->strategy);
    f->strategy = NULL;
    f->last = (answer){.method = "none", .precond_name = "none", .rank = -1};
    f->is_ready = false;
    f->Y = (block){0};
    f->eliminated = (recombined){0};
    arena_rewind(&f->work, NULL);
}

static int set_up(face *f)
{
    const double start = wall_seconds(), before = *f->seconds_setup;
    const bool is_few = f->weight > HEAVIEST || has_few_equalities(f);
    f->weight = fmax(f->weight, WEIGHT_STEP);
    TRY(recombine_equalities(&f->pool, f->system, f->free, is_few ? WELL_CONDITIONED : AS_GIVEN,
                             is_few ? 1 : f->weight, &f->E));
    f->of_E = NULL;
    if (equalities_of(f) > 0) {
        TRY(rows_as_operator(&f->pool, f->system->M->domain.team, &f->E.rows.high, &f->of_E));
        f->length_in_E = lengths_in_E(f, NULL);
        TRY(arena_status(&f->pool));
    }
    TRY(stack_face(f));
    TRY(start_strategy(f, !is_few));
    if (is_few && equalities_of(f) > 0)
        TRY(factor_equalities(f));
    *f->seconds_setup = before + wall_seconds() - start;
    f->is_ready = true;
    return KRYLSQ_OK;
}

/* Solved for with the others, such an unknown would pass its rounding on to them, and its column could hide a
 * light row from the rank. */
static int hold_by_unit_rows(face *f)
{
    const csr *C = &f->system->C;
    bool *is_held = ZEROS(&f->pool, bool, C->columns);
    int32_t *index = TAKE(&f->pool, int32_t, f->chosen.count);
    f->units = TAKE(&f->pool, unit_row, C->rows);
    TRY(arena_status(&f->pool));
    for (int32_t i = 0, count = 0; i < C->rows; i++) {
        const int32_t k = unit_entry(C, i);
        if (k >= 0 && !is_held[C->index[k]] && is_selected(f->chosen, C->index[k])) {
            is_held[C->index[k]] = true;
            f->units[count++] = (unit_row){i, C->index[k], conjugate(C->value[k])};
        }
    }
    f->free = (selection){index, 0};
    for (int64_t k = 0; k < f->chosen.count; k++)
        if (!is_held[f->chosen.index[k]])
            index[f->free.count++] = f->chosen.index[k];
    return KRYLSQ_OK;
}

int face_select(face *f, const bool *is_free)
{
    const int64_t n = columns_of(f->system->M);
    int64_t count = is_free ? 0 : n;
    bool is_same = f->is_ready;
    for (int64_t j = 0; is_free && j < n; count += is_free[j++])
        is_same = is_same && (!is_free[j] || (count < f->chosen.count && selected(f->chosen, count) == j));
    if (is_same && count == f->chosen.count)
        return KRYLSQ_OK;
    drop_set_up(f);
    arena_rewind(&f->pool, NULL);
    int32_t *index = TAKE(&f->pool, int32_t, count);
    TRY(arena_status(&f->pool));
    for (int32_t j = 0, k = 0; k < count; j++)
        if (!is_free || is_free[j])
            index[k++] = j;
    f->chosen = f->free = (selection){index, count};
    if (f->system->C.rows > 0)
        TRY(hold_by_unit_rows(f));
    return set_up(f);
}

int face_raise_weight(face *f)
{
    if (f->Y.at || f->weight > HEAVIEST || (f->weight == HEAVIEST && !can_eliminate(f)))
        return DECLINED;
    f->weight *= WEIGHT_STEP;
    drop_set_up(f);
    return set_up(f);
}

void face_free(face *f)
{
    drop_set_up(f);
    pattern_free(&f->pattern);
    arena_free(&f->pool);
    arena_free(&f->work);
    f->weight = 0;
}

static void show_solution(void *source, scalar *x)
{
    const face *f = source;
    if (f->shown)
        copy(&f->system->M->domain, f->shown, x);
    else
        zero(&f->system->M->domain, x);
}

/* The limit is for each solve, so these steps do not use up the watcher's. */
static void pass_on_step(void *context, double estimate)
{
    face *f = context;
    f->watcher->limit += f->watcher->limit < INT64_MAX;
    meter_step(f->watcher, estimate, show_solution, f);
}

static int fit(face *f, block B, block X, double tol, bool is_residual, double *errors, answer *out)
{
    *out = (answer){.method = "none", .precond_name = "none", .condition = 1};
    for (int64_t c = 0; errors && c < B.columns; c++)
        errors[c] = 0;
    if (!f->strategy) {
        zero_block(X);
        return KRYLSQ_OK;
    }
    arena_slot *mark = f->work.mark;
    int *exponent = TAKE(&f->work, int, B.columns);
    TRY(arena_status(&f->work));
    for (int64_t c = 0; c < B.columns; c++) {
        exponent[c] = exponent_of(largest_part(some_columns(B, c, 1)));
        shift_scalars(B.rows, column_of(B, c), -exponent[c], column_of(B, c));
    }
    meter own = {f->T->domain.team, 0, f->limit, f->watcher ? pass_on_step : NULL, .context = f};
    const task t = {B,
                    X,
                    .tol = tol,
                    .stops_on_normal = !f->strategy->facts.is_square,
                    .wants_estimates = true,
                    .ignores_norms = true,
                    .is_residual = is_residual,
                    .errors = errors,
                    .meter = &own,
                    .work = &f->work};
    zero_block(X);
    const int status = strategy_solve(f->strategy, &t, out);
    for (int64_t c = 0; c < B.columns; c++) {
        shift_scalars(B.rows, column_of(B, c), exponent[c], column_of(B, c));
        shift_scalars(X.rows, column_of(X, c), exponent[c], column_of(X, c));
        if (errors)
            errors[c] = ldexp(errors[c], exponent[c]);
    }
    arena_rewind(&f->work, mark);
    return status;
}

int face_fit(face *f, block B, block X, double tol, double *errors, answer *out)
{
    return fit(f, B, X, tol, false, errors, out);
}

int face_fit_residual(face *f, block B, block X, double *errors)
{
    answer unused;
    const int status = fit(f, B, X, 0, true, errors, &unused);
    return status == KRYLSQ_STAGNATED ? KRYLSQ_OK : status;
}

double scaled_length(const face *f, const scalar *x)
{
    const fit_system *s = f->system;
    const int64_t n = columns_of(s->M);
    double of_empty = 0;
    for (int64_t j = 0; j < n && s->C.rows > 0; j++)
        if (s->length[j] == 0 && !(f->is_ready && is_selected(f->chosen, j) && !is_selected(f->free, j)))
            of_empty += squared(s->longest * x[j]);
    /* What they pass on is rounding only as long as the fit does not feel it. */
    const double own = weighted_norm(as_column((scalar *)x, n), s->length),
                 most = own > 0 ? NEGLIGIBLE_MISFIT / EPS * own : INFINITY;
    return hypot(own, fmin(sqrt(of_empty), most));
}

void solve_for_multipliers(const face *f, scalar *e)
{
    solve_triangle(f->K, UPPER, true, e);
    solve_triangle(f->K, UPPER, false, e);
}

int face_meet(face *f, scalar *e, scalar *dx, double *error)
{
    const int64_t r = equalities_of(f);
    if (f->Y.at) {
        solve_for_multipliers(f, e);
        multiply_blocks(1, f->Y, false, as_column(e, r), 0, as_column(dx, f->free.count));
        for (int64_t i = 0; i < r; i++)
            *error += f->error_of_y[i] * magnitude(e[i]);
        return KRYLSQ_OK;
    }
    arena_slot *mark = f->work.mark;
    scalar *target = ZEROS(&f->work, scalar, rows_of(f->T));
    answer unused;
    double own = 0;
    TRY(arena_status(&f->work));
    copy_scalars(r, e, target + rows_of(f->T) - r);
    const int status =
        face_fit(f, as_column(target, rows_of(f->T)), as_column(dx, f->free.count), 0, &own, &unused);
    *error += own;
    arena_rewind(&f->work, mark);
    return status;
}

int face_eliminate(face *f)
{
    recombined made = f->E;
    if (!f->eliminated.pivot && !made.pivot)
        TRY(recombine_equalities(&f->pool, f->system, f->free, ELIMINATED, 1, &made));
    f->eliminated = f->eliminated.pivot ? f->eliminated : made;
    return KRYLSQ_OK;
}
