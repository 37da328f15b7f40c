/* Corrections from the seminormal equations, under the certificate of refine/certificate.h. */
#include "small/fit.h"

#include "core/parallel.h"
#include "refine/certificate.h"
#include "small/inverse.h"

enum { MOST_ROUNDS = 8 };

typedef struct small_problem {
    panels T;
    small_inverse F;
    double allowed; /* backward error */
    double residuals[SMALL_COUNT];
} small_problem;

static double length_of(const small_problem *p, int64_t n, const scalar *v)
{
    return sqrt(real_part(p->T.kernels->dot(n, v, v)));
}

/* v loses its part in the null space. Returns the length of that part. */
static double remove_null_part(const small_problem *p, scalar *v)
{
    scalar along[SMALL_ORDER];
    if (p->F.N.columns == 0)
        return 0;
    zero_scalars(p->F.N.columns, along);
    p->T.kernels->dots(p->F.N, 1, v, along);
    p->T.kernels->combine(p->F.N, -1, along, v);
    return length_of(p, p->F.N.columns, along);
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

/* The norms of a vector of the columns of T: for columns of unit length, and as it is. */
typedef struct two_norms {
    double even, plain;
} two_norms;

static two_norms norms_of(const small_problem *p, const scalar *v)
{
    two_norms sums = {0, 0};
    for (int64_t j = 0; j < p->T.columns; j++) {
        sums.even += squared(v[j] * p->F.length[j]);
        sums.plain += squared(v[j]);
    }
    return (two_norms){sqrt(sums.even), sqrt(sums.plain)};
}

static bool is_plain(const small_problem *p, int64_t c, double squares)
{
    for (int64_t i = 0; squares == 0 && i < p->T.call->m; i++)
        if (*b_entry(p->T.call, i, c) != 0)
            return false;
    return squares == 0 || (squares > LEAST_PLAIN_SQUARES && squares < MOST_PLAIN_SQUARES);
}

/* Whether rounding in working precision could cost x its last digits, by Wedin's bound. */
static bool needs_doubling(const small_problem *p, const scalar *x, double residual)
{
    const two_norms size = norms_of(p, x);
    double shortest = INFINITY;
    for (int64_t j = 0; j < p->T.columns; j++)
        shortest = p->F.length[j] < shortest ? p->F.length[j] : shortest;
    return EPS * p->F.inverse_norm * (size.even + p->F.inverse_norm * residual) >
           WORKING_SUFFICES * fmin(size.even, size.plain * shortest);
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
    bool doubled = false, is_done = false;
    for (int64_t c = 0; c < X.columns; c++) {
        const double squares = real_part(*entry(gradients, n, c));
        if (!is_plain(p, c, squares))
            return false;
        const double fit = solve_gram_small(p, column_of(gradients, c), column_of(X, c));
        remove_null_part(p, column_of(X, c));
        doubled |= needs_doubling(p, column_of(X, c), sqrt(fabs(squares - square(fit))));
    }
    for (int round = 0; round < MOST_ROUNDS && !is_done; round++) {
        sum_moments(&p->T, &X, doubled, (moments){.gradients = gradients});
        is_done = true;
        for (int64_t c = 0; c < X.columns; c++) {
            scalar *x = column_of(X, c);
            const double fit = solve_gram_small(p, column_of(gradients, c), dx),
                         squares = real_part(*entry(gradients, n, c));
            remove_null_part(p, dx);
            for (int64_t j = 0; j < n; j++)
                x[j] += dx[j];
            const two_norms size = norms_of(p, x), step = norms_of(p, dx);
            p->residuals[c] = sqrt(fmax(0, squares - square(fit)));
            is_done &= fit == 0 || (fit <= p->allowed * fmax(size.even, p->residuals[c]) &&
                                    is_last(p, fmax(step.even / size.even, step.plain / size.plain), doubled));
        }
    }
    return is_done;
}

/* r = b - Tᴴx, less its part outside the range. */
static void wide_residual(const small_problem *p, const scalar *b, const scalar *x, bool doubled, scalar *r)
{
    const int64_t n = p->T.columns;
    scalar low[SMALL_ORDER];
    for (int64_t j = 0; j < n; j++) {
        r[j] = -b[j];
        low[j] = 0;
    }
    if (doubled)
        p->T.kernels->dots_twofold(p->T.whole, x, NULL, r, low);
    else
        p->T.kernels->dots(p->T.whole, 1, x, r);
    for (int64_t j = 0; j < n; j++)
        r[j] = -(r[j] + low[j]);
    remove_null_part(p, r);
}

/* x = T y stays in the row space of A. */
static bool fit_wide(const small_problem *p, int64_t c, scalar *x)
{
    _Alignas(64) scalar dx[PANEL_ROWS], low[PANEL_ROWS], b[SMALL_ORDER], r[SMALL_ORDER], y[SMALL_ORDER];
    const int64_t m = p->T.rows, n = p->T.columns;
    const bool doubled = EPS * p->F.inverse_norm > WORKING_SUFFICES;
    for (int64_t j = 0; j < n; j++)
        b[j] = *b_entry(p->T.call, j, c);
    if (!is_plain(p, c, square(length_of(p, n, b))))
        return false;
    remove_null_part(p, b);
    copy_scalars(n, b, r);
    zero_scalars(m, x);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        double unfitted = 0;
        for (int64_t j = 0; j < n; j++)
            unfitted += squared(r[j] / p->F.length[j]);
        solve_gram_small(p, r, y);
        zero_scalars(m, dx);
        if (doubled) {
            zero_scalars(m, low);
            p->T.kernels->combine_twofold(p->T.whole, y, NULL, dx, low);
            p->T.kernels->linear(m, 1, dx, 1, low, dx);
        } else {
            p->T.kernels->combine(p->T.whole, 1, y, dx);
        }
        const double size = sqrt(p->T.kernels->linear(m, 1, dx, 1, x, x));
        if (unfitted == 0 || (sqrt(unfitted) <= p->allowed * size && is_last(p, length_of(p, m, dx) / size, doubled)))
            return true;
        wide_residual(p, b, x, doubled, r);
    }
    return false;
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
    _Alignas(64) scalar gram[SMALL_ORDER * SMALL_ORDER], solutions[2 * PANEL_ROWS],
        gradients[(SMALL_ORDER + 1) * SMALL_COUNT];
    const lstsq_call *call = p->T.call;
    const int64_t n = p->T.columns;
    const block X = packed_block(solutions, call->n, call->count);
    const moments sums = {packed_block(gram, n, n), packed_block(gradients, n + 1, p->T.is_adjoint ? 0 : call->count)};
    sum_moments(&p->T, NULL, false, sums);
    if (!invert_small(&p->T, sums.G, &p->F))
        return -1;
    p->allowed = rounding_for(call->m + call->n) + p->F.left_out;
    if (!p->T.is_adjoint && !fit_tall(p, sums.gradients, X))
        return -1;
    for (int64_t c = 0; p->T.is_adjoint && c < call->count; c++)
        if (!fit_wide(p, c, column_of(X, c)))
            return -1;
    for (int64_t c = 0; c < call->count; c++)
        for (int64_t j = 0; j < call->n; j++)
            *b_entry(call, j, c) = *entry(X, j, c);
    store_residuals(call, p->residuals);
    return p->F.S.columns;
}

int64_t small_fit(const lstsq_call *call)
{
    _Alignas(64) scalar room[PANEL_ENTRIES];
    const bool is_wide = call->m < call->n;
    const int64_t m = max64(call->m, call->n), n = min64(call->m, call->n);
    if (n == 0 || n > SMALL_ORDER || call->count > SMALL_COUNT || call->n * call->count > 2 * (int64_t)PANEL_ROWS)
        return -1;
    small_problem p;
    const int64_t height = m <= PANEL_ROWS && m * n <= PANEL_ENTRIES ? m : min64(PANEL_ROWS, PANEL_ENTRIES / n / 8 * 8);
    p.T = (panels){call, dense_kernels(), m, n, height, is_wide, height < m ? parts_for(m * n) : 1, .room = room};
    if (is_wide && height < m)
        return -1;
    if (call->by_rows == is_wide && !(IS_COMPLEX && is_wide)) {
        p.T.whole = (block){(scalar *)call->a, m, n, call->lda};
    } else if (height == m) {
        p.T.whole = packed_block(room, m, n);
        copy_panel(&p.T, 0, p.T.whole);
    }
    if (p.T.parts == 1)
        return fit_panels(&p);
    arena scratch = {0};
    p.T.shares = TAKE(&scratch, scalar, p.T.parts * (n + 1) * (n + 2 * call->count));
    const int64_t rank = p.T.shares ? fit_panels(&p) : -1;
    arena_free(&scratch);
    return rank;
}
