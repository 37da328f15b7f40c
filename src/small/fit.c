/* Corrections from the seminormal equations, under the certificate of refine/certificate.h. */
#include "small/fit.h"

#include "core/parallel.h"
#include "core/workspace.h"
#include "dense/singular.h"
#include "refine/certificate.h"
#include "small/orthogonal.h"

enum { MOST_ROUNDS = 8 };

typedef struct small_problem {
    panels T;
    small_inverse F;
    double allowed; /* backward error */
    block X;
    double *residuals;
    bool failed[MAX_PARTS];
} small_problem;

static double length_of(const small_problem *p, int64_t n, const scalar *v)
{
    return sqrt(real_part(p->T.kernels->dot(n, v, v)));
}

/* y = S Sᴴ g. Returns ‖T y‖. */
static double solve_gram_small(const small_problem *p, const scalar *g, scalar *y)
{
    scalar half[SMALL_ORDER];
    zero_scalars(p->F.S.columns, half);
    zero_scalars(p->F.S.rows, y);
    p->T.kernels->dots(p->F.S, 1, g, half);
    p->T.kernels->combine(p->F.S, 1, half, y);
    return length_of(p, p->F.S.columns, half);
}

/* Whether rounding in working precision could cost x its last digits, by Wedin's bound. */
static bool needs_doubling(const small_problem *p, const scalar *x, double residual)
{
    const two_norms size = two_norms_of(&p->T, &p->F, x);
    double shortest = INFINITY;
    for (int64_t j = 0; j < p->T.columns; j++)
        shortest = p->F.length[j] < shortest ? p->F.length[j] : shortest;
    return EPS * p->F.inverse_norm * (size.scaled + p->F.inverse_norm * residual) >
           WORKING_SUFFICES * fmin(size.scaled, size.plain * shortest);
}

/* Whether a correction of this relative size leaves nothing for another. */
static bool is_last(const small_problem *p, double change, bool doubled)
{
    return change * p->F.contraction <= EPS * (doubled ? 1 : p->F.inverse_norm);
}

static bool fit_tall(small_problem *p, block gradients, block X)
{
    const int64_t n = p->T.columns;
    scalar dx[SMALL_ORDER];
    const scalar *candidate = p->T.call->candidate;
    bool doubled = false, is_done = false;
    for (int64_t c = 0; c < X.columns; c++) {
        const double squares = real_part(*entry(gradients, n, c));
        if (!is_plain_column(p->T.call, c, squares))
            return false;
        const double fit = solve_gram_small(p, column_of(gradients, c), column_of(X, c));
        remove_part_along(&p->T, p->F.N, column_of(X, c));
        copy_scalars(candidate ? n : 0, candidate, column_of(X, c));
        doubled |= needs_doubling(p, column_of(X, c), sqrt(fabs(squares - square(fit))));
    }
    for (int round = 0; round < (candidate ? 1 : MOST_ROUNDS) && !is_done; round++) {
        sum_moments(&p->T, &X, doubled, (moments){.gradients = gradients});
        is_done = true;
        for (int64_t c = 0; c < X.columns; c++) {
            scalar *x = column_of(X, c);
            const double fit = solve_gram_small(p, column_of(gradients, c), dx),
                         squares = real_part(*entry(gradients, n, c));
            remove_part_along(&p->T, p->F.N, dx);
            for (int64_t j = 0; j < n; j++)
                x[j] += dx[j];
            const two_norms size = two_norms_of(&p->T, &p->F, x), step = two_norms_of(&p->T, &p->F, dx);
            p->residuals[c] = sqrt(fmax(0, squares - square(fit)));
            is_done &=
                judge_accepts(fit, p->allowed * fmax(size.scaled, p->residuals[c])) &&
                (fit == 0 || is_last(p, fmax(step.scaled / size.scaled, step.plain / size.plain), doubled));
        }
    }
    return is_done;
}

/* One pass: x += T y, and r = b - Tᴴx. r comes in as b. `norms` gets those of x and of the step. */
static void step_wide(const small_problem *p, const scalar *y, bool doubled, scalar *x, scalar *r,
                      double norms[2])
{
    LOCAL_ARRAY(scalar, dx, PANEL_ROWS);
    LOCAL_ARRAY(scalar, dx_low, PANEL_ROWS);
    _Alignas(64) scalar low[SMALL_ORDER];
    const dense_kernel_table *k = p->T.kernels;
    double sums[2] = {0, 0};
    for (int64_t j = 0; j < p->T.columns; j++) {
        r[j] = -r[j];
        low[j] = 0;
    }
    for (int64_t first = 0; first < p->T.rows; first += p->T.height) {
        const block M = panel_at(&p->T, first, p->T.rows, p->T.room);
        zero_scalars(M.rows, dx);
        if (doubled) {
            zero_scalars(M.rows, dx_low);
            k->combine_twofold(M, y, NULL, dx, dx_low);
            k->linear(M.rows, 1, dx, 1, dx_low, dx);
        } else {
            k->combine(M, 1, y, dx);
        }
        sums[0] += k->linear(M.rows, 1, dx, 1, x + first, x + first);
        sums[1] += real_part(k->dot(M.rows, dx, dx));
        if (doubled)
            k->dots_twofold(M, x + first, NULL, r, low);
        else
            k->dots(M, 1, x + first, r);
    }
    for (int64_t j = 0; j < p->T.columns; j++)
        r[j] = -(r[j] + low[j]);
    norms[0] = sqrt(sums[0]);
    norms[1] = sqrt(sums[1]);
}

/* x = T y stays in the row space of A, and b loses its part outside the range. An x that is accurate in norm
 * can still miss b, if its entries for long columns are tiny; method auto then takes over. */
static bool fit_wide(const small_problem *p, int64_t c, scalar *x)
{
    scalar b[SMALL_ORDER], r[SMALL_ORDER], y[SMALL_ORDER];
    const int64_t n = p->T.columns;
    const bool doubled = EPS * p->F.inverse_norm > WORKING_SUFFICES;
    const scalar *candidate = p->T.call->candidate;
    double norms[2];
    for (int64_t j = 0; j < n; j++)
        b[j] = *b_entry(p->T.call, j, c);
    if (!is_plain_column(p->T.call, c, square(length_of(p, n, b))))
        return false;
    remove_part_along(&p->T, p->F.N, b);
    copy_scalars(n, b, r);
    zero_scalars(p->T.rows, x);
    copy_scalars(candidate ? p->T.rows : 0, candidate, x);
    zero_scalars(n, y);
    for (int round = 0; round < (candidate ? 1 : MOST_ROUNDS); round++) {
        double unfitted = 0;
        if (!candidate)
            solve_gram_small(p, r, y);
        copy_scalars(n, b, r);
        step_wide(p, y, doubled, x, r, norms);
        remove_part_along(&p->T, p->F.N, r);
        for (int64_t j = 0; j < n; j++)
            unfitted += squared(r[j] / p->F.length[j]);
        if ((norms[1] == 0 || is_last(p, norms[1] / norms[0], doubled)) &&
            judge_accepts(sqrt(unfitted), p->allowed * norms[0]))
            return judge_accepts(length_of(p, n, r), NEGLIGIBLE_MISFIT * length_of(p, n, b));
    }
    return false;
}

/* Some columns of b; `gradients` holds their Tᴴb if that is known. */
static bool fit_columns(const small_problem *all, int64_t first, int64_t count, block gradients,
                        bool is_known)
{
    small_problem p;
    memcpy(&p, all, offsetof(small_problem, failed)); /* which other threads write to */
    lstsq_call call = *all->T.call;
    const block X = some_columns(all->X, first, count);
    call.b = b_entry(&call, 0, first);
    p.T.call = &call;
    p.residuals += first;
    gradients.columns = count;
    for (int64_t c = 0; p.T.is_adjoint && c < count; c++)
        if (!fit_wide(&p, c, column_of(X, c)))
            return false;
    if (!p.T.is_adjoint && !is_known)
        sum_moments(&p.T, NULL, false, (moments){.gradients = gradients});
    return p.T.is_adjoint || fit_tall(&p, gradients, X);
}

static void fit_part(void *context, int part, int parts)
{
    scalar gradients[(SMALL_ORDER + 1) * SMALL_COUNT];
    small_problem *p = context;
    const range mine = share_of(p->X.columns, part, parts);
    bool fits = true;
    for (int64_t first = mine.begin; first < mine.end && fits; first += SMALL_COUNT)
        fits = fit_columns(p, first, min64(SMALL_COUNT, mine.end - first),
                           packed_block(gradients, p->T.columns + 1, 0), false);
    p->failed[part] = !fits;
}

void store_residuals(const lstsq_call *call, const double *norms)
{
    const int64_t spare = call->m - call->n;
    if (spare <= 0)
        return;
    if (call->by_rows && call->ldb == call->count)
        zero_scalars(spare * call->count, b_entry(call, call->n, 0));
    else
        for (int64_t k = 0; k < (call->by_rows ? spare : call->count); k++)
            zero_scalars(call->by_rows ? call->count : spare,
                         call->by_rows ? b_entry(call, call->n + k, 0) : b_entry(call, call->n, k));
    for (int64_t c = 0; c < call->count; c++)
        *b_entry(call, call->n, c) = norms[c];
}

static int64_t fit_panels(small_problem *p)
{
    LOCAL_ARRAY(scalar, gram, SMALL_ORDER * SMALL_ORDER);
    LOCAL_ARRAY(scalar, gradients, (SMALL_ORDER + 1) * SMALL_COUNT);
    const lstsq_call *call = p->T.call;
    const int64_t n = p->T.columns;
    const bool is_few = call->count <= SMALL_COUNT;
    const moments sums = {packed_block(gram, n, n),
                          packed_block(gradients, n + 1, is_few && !p->T.is_adjoint ? call->count : 0)};
    if (p->T.rows * n >= FORECAST_FIRST && looks_hopeless(&p->T))
        return ILL_CONDITIONED;
    sum_moments(&p->T, NULL, false, sums);
    if (!invert_small(&p->T, sums.G, &p->F))
        return p->T.height < p->T.rows ? ILL_CONDITIONED : fit_with_q(&p->T, &p->F, p->X, p->residuals);
    p->allowed = rounding_for(call->m + call->n) + p->F.left_out;

    const int parts = is_few ? 1 : parts_for(call->count * (100 + p->T.rows * n / 4));
    if (is_few)
        p->failed[0] = call->count > 0 && !fit_columns(p, 0, call->count, sums.gradients, true);
    else
        run_parts(parts, fit_part, p);
    for (int part = 0; part < parts; part++)
        if (p->failed[part])
            return -1;
    return p->F.S.columns;
}

int64_t small_fit(const lstsq_call *call)
{
    LOCAL_ARRAY(scalar, room, PANEL_ENTRIES);
    LOCAL_ARRAY(scalar, solutions, PANEL_ROWS);
    double residuals[SMALL_ORDER];
    const bool is_wide = call->m < call->n;
    const int64_t m = max64(call->m, call->n), n = min64(call->m, call->n);
    const bool is_one_panel = m <= PANEL_ROWS && m * n <= PANEL_ENTRIES,
               is_by_columns = call->by_rows == is_wide && !(IS_COMPLEX && is_wide);
    /* Products of matrices win where T is read many times, and not from the cache. */
    const bool is_cached =
        is_one_panel || (is_by_columns && m * n <= 4 * (int64_t)PANEL_ENTRIES && n <= SMALL_ORDER / 2);
    if (n == 0 || n > (is_wide && !is_cached ? SMALL_ORDER / 4 : SMALL_ORDER) ||
        (!is_cached && call->count > (is_wide ? 1 : SMALL_COUNT)))
        return -1;
    arena scratch = {0};
    small_problem p;
    const bool has_room = call->n * call->count <= PANEL_ROWS && call->count <= SMALL_ORDER;
    p.T = (panels){call,
                   dense_kernels(),
                   m,
                   n,
                   is_one_panel ? m : min64(PANEL_ROWS, PANEL_ENTRIES / n / 8 * 8),
                   is_wide,
                   is_one_panel || call->count > SMALL_COUNT ? 1 : parts_for(m * n),
                   .room = room};
    p.T.shares = p.T.parts > 1 ? TAKE(&scratch, scalar, p.T.parts * (n + 1) * (n + 2 * call->count)) : NULL;
    p.X = packed_block(has_room ? solutions : TAKE(&scratch, scalar, call->n * call->count), call->n,
                       call->count);
    p.residuals = has_room ? residuals : TAKE(&scratch, double, call->count);
    if (is_by_columns)
        p.T.whole = (block){(scalar *)call->a, m, n, call->lda};
    else if (is_one_panel)
        p.T.whole = panel_at(&p.T, 0, m, room);
    int64_t rank = scratch.failed ? -1 : fit_panels(&p);
    if (rank >= 0 && call->sigma && singular_values_of_block(stored_block(call), call->sigma) != KRYLSQ_OK)
        rank = -1;
    for (int64_t c = 0; rank >= 0 && c < call->count; c++)
        for (int64_t j = 0; j < call->n; j++)
            *b_entry(call, j, c) = *entry(p.X, j, c);
    if (rank >= 0)
        store_residuals(call, p.residuals);
    arena_free(&scratch);
    return rank;
}
