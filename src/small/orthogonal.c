#include "small/orthogonal.h"

#include "core/workspace.h"
#include "factor/scaling.h"
#include "refine/certificate.h"
#include "small/truncation.h"

/* With more right-hand sides, the blocks of method auto are the faster. */
enum { MOST_COLUMNS = 2 * SMALL_COUNT, MOST_ROUNDS = 8 };

/* Columns within this factor have much the same singular values whether they are scaled or not. */
static const double ALIKE = 4;

typedef struct orthogonal_fit {
    const panels *T;
    const small_inverse *F;
    block whole; /* T itself */
    reflectors Q;
    double allowed; /* backward error */
} orthogonal_fit;

static double length_of(const orthogonal_fit *f, int64_t n, const scalar *v)
{
    return sqrt(real_part(f->T->kernels->dot(n, v, v)));
}

/* d = b - s - T x and h = Sᴴ Tᴴ s, with the products by T in doubled precision. */
static void find_misfits(const orthogonal_fit *f, const scalar *b, const scalar *s, const scalar *x,
                         scalar *d, scalar *h)
{
    _Alignas(64) scalar low[PANEL_ROWS], minus_x[SMALL_ORDER], g[SMALL_ORDER];
    const dense_kernel_table *k = f->T->kernels;
    const int64_t m = f->whole.rows, n = f->whole.columns;
    k->linear(n, -1, x, 0, NULL, minus_x);
    copy_scalars(m, b, d);
    zero_scalars(m, low);
    k->combine_twofold(f->whole, minus_x, NULL, d, low);
    for (int64_t i = 0; i < m; i++)
        d[i] = (d[i] - s[i]) + low[i];
    zero_scalars(n, g);
    zero_scalars(n, low);
    zero_scalars(n, h);
    if (m > n)
        k->dots_twofold(f->whole, s, NULL, g, low);
    k->linear(n, 1, low, 1, g, g);
    k->dots(f->F->S, 1, g, h);
}

/* At full rank, x and the least residual s are refined together (Björck, "Iterative refinement of linear
 * least squares solutions I", 1967). Their corrections take turns, so the last two must both be small. */
static bool refine_column(const orthogonal_fit *f, const scalar *b, scalar *x, double *residual)
{
    LOCAL_ARRAY(scalar, s, PANEL_ROWS);
    LOCAL_ARRAY(scalar, d, PANEL_ROWS);
    _Alignas(64) scalar h[SMALL_ORDER], dx[SMALL_ORDER];
    const dense_kernel_table *k = f->T->kernels;
    const int64_t m = f->whole.rows, n = f->whole.columns;
    const scalar *candidate = f->T->call->candidate;
    const double rate = f->F->contraction;
    double before = 1;
    zero_scalars(n, x);
    zero_scalars(n, h);
    zero_scalars(m, s);
    copy_scalars(m, b, d);
    for (int round = 0; round < (candidate ? 2 : MOST_ROUNDS); round++) {
        if (round > 0)
            find_misfits(f, b, s, x, d, h);
        apply_reflectors(&f->Q, true, as_column(d, m));
        const double fit = sqrt(k->linear(n, 1, h, 1, d, d));
        zero_scalars(n, dx);
        k->combine(f->F->S, 1, d, dx);
        k->linear(n, 1, dx, 1, x, x);
        k->linear(n, -1, h, 0, NULL, d);
        if (m > n)
            apply_reflectors(&f->Q, false, as_column(d, m));
        *residual = sqrt(k->linear(m, 1, d, 1, s, s));
        const two_norms size = two_norms_of(f->T, f->F, x), step = two_norms_of(f->T, f->F, dx);
        const double change = fit == 0 ? 0 : fmax(step.scaled / size.scaled, step.plain / size.plain);
        if (round > 0 && fmin(1, rate) * fmax(change, rate * before) <= (candidate ? 1 : 4 * EPS))
            return judge_accepts(fit, f->allowed * fmax(size.scaled, *residual));
        if (round > 1 && !(change < before / 2))
            break;
        copy_scalars(candidate ? n : 0, candidate, x);
        before = change;
    }
    return false;
}

/* v gets its coordinates in the range of the truncated A, in its first entries. Returns their norm. */
static double to_coordinates(const orthogonal_fit *f, const small_truncation *t, scalar *v)
{
    const bool is_wide = f->T->is_adjoint;
    apply_reflectors(is_wide ? &t->V : &f->Q, true, as_column(v, f->T->call->m));
    remove_part_along(f->T, is_wide ? t->right : t->left, v);
    return length_of(f, t->W.rows, v);
}

/* x = the shortest vector whose image has the coordinates c. */
static void from_coordinates(const orthogonal_fit *f, const small_truncation *t, const scalar *c, scalar *x)
{
    const bool is_wide = f->T->is_adjoint;
    zero_scalars(f->T->call->n, x);
    (is_wide ? f->T->kernels->combine : f->T->kernels->dots)(t->W, 1, c, x);
    remove_part_along(f->T, is_wide ? t->left : t->right, x);
    apply_reflectors(is_wide ? &f->Q : &t->V, false, as_column(x, f->T->call->n));
}

/* Where triplets are dropped, the error of that outweighs all that refinement could remove. Otherwise a
 * residual that is mostly the solve's own rounding gets one correction. */
static bool solve_truncated(const orthogonal_fit *f, const small_truncation *t, const scalar *b, scalar *x,
                            double *residual)
{
    LOCAL_ARRAY(scalar, r, PANEL_ROWS);
    LOCAL_ARRAY(scalar, dx, PANEL_ROWS);
    const dense_kernel_table *k = f->T->kernels;
    const lstsq_call *call = f->T->call;
    copy_scalars(call->m, b, r);
    to_coordinates(f, t, r);
    from_coordinates(f, t, r, x);
    copy_scalars(call->candidate ? call->n : 0, call->candidate, x);

    copy_scalars(call->m, b, r);
    (f->T->is_adjoint ? k->dots : k->combine)(f->whole, -1, x, r);
    *residual = length_of(f, call->m, r);
    const double size = extremes_of(f->T->columns, f->F->length).max * length_of(f, call->n, x),
                 misfit = to_coordinates(f, t, r);
    if (judge(&(evidence){.misfit = misfit,
                          .allowed = f->allowed * fmax(size, *residual),
                          .loss = *residual > 0 ? *residual / (LOSS_MARGIN * length_of(f, call->m, b))
                                                : 0}) != ACCEPTED)
        return false;
    if (t->left.columns == 0 && 2 * misfit > *residual) {
        from_coordinates(f, t, r, dx);
        k->linear(call->n, 1, dx, 1, x, x);
    }
    return true;
}

/* Returns the rank, or -1 where it is for method auto to say. A row of R only estimates a singular value, so
 * the first below the cut-off is kept if it is near, and the triplets decide. */
static int64_t settle_rank(orthogonal_fit *f, small_truncation *t)
{
    const lstsq_call *call = f->T->call;
    const pivoted_panel *P = &f->F->QR;
    const int64_t n = f->T->columns;
    const bool is_alike = spread_of(n, f->F->length) <= ALIKE, is_even = P->spread <= BALANCED;
    if (P->rank == n && (f->F->is_clear || !(call->cut_is_given || (is_alike && is_even))))
        return n;
    if (call->cut_is_given ? P->rank < n && call->cut < P->level : !is_even)
        return -1;
    const int64_t rows = P->rank + (P->next_row > fmax(call->cut / 1e3, fmax(P->level / 4, 16 * EPS)));
    f->Q.V.columns = rows;
    if (!truncate_small(f->T, P, rows, call->cut_is_given || is_alike ? fmax(call->cut, P->level) : 0, t))
        return -1;
    const int64_t rank = rows - t->left.columns;
    return rank == n && (P->rank < n || call->cut < P->level) ? -1 : rank;
}

int64_t fit_with_q(const panels *T, const small_inverse *F, block X, double *residuals)
{
    LOCAL_ARRAY(scalar, room, PANEL_ENTRIES);
    LOCAL_ARRAY(scalar, b, PANEL_ROWS);
    const lstsq_call *call = T->call;
    if (!F->QR.R.at || call->count > MOST_COLUMNS)
        return -1;
    orthogonal_fit f = {
        T, F, T->whole, {.V = F->QR.R, .tau = (scalar *)F->QR.tau}, rounding_for(call->m + call->n)};
    LOCAL_ARRAY(small_truncation, t, 1);
    const int64_t rank = settle_rank(&f, t);
    if (rank < 0 || (rank == T->columns && T->is_adjoint))
        return -1;
    if (T->whole.at == T->room) { /* where Q now is */
        f.whole.at = room;
        copy_panel(T, 0, f.whole);
    }
    for (int64_t c = 0; c < call->count; c++) {
        for (int64_t i = 0; i < call->m; i++)
            b[i] = *b_entry(call, i, c);
        if (!is_plain_column(call, c, square(length_of(&f, call->m, b))) ||
            !(rank == T->columns ? refine_column(&f, b, column_of(X, c), residuals + c)
                                 : solve_truncated(&f, t, b, column_of(X, c), residuals + c)))
            return -1;
    }
    return rank;
}
