#include "small/inverse.h"

#include "dense/householder.h"
#include "factor/factor.h"

/* Refinement is left to method auto unless each round gains this much. */
static const double SLOWEST_CONTRACTION = 1e-3;

/* With more columns, method auto is faster than one thread that folds a long T. */
enum { MOST_FOLDED = 24 };

/* Appends column j to the inverse S of a triangle, from the triangle's column: `above` and `pivot`. */
static void extend_inverse(const panels *T, block S, int64_t j, const scalar *above, scalar pivot)
{
    scalar *column = column_of(S, j);
    const scalar inverse = 1 / pivot;
    zero_scalars(S.rows, column);
    T->kernels->combine(sub_block(S, 0, 0, j, j), -1, above, column);
    for (int64_t i = 0; i < j; i++)
        column[i] *= inverse;
    column[j] = inverse;
}

/* Returns the squared Frobenius norm of S for unit columns; false in *is_clear if a given cut-off is near. */
static double measure_inverse(const panels *T, small_inverse *F, bool *is_clear)
{
    double rows[SMALL_ORDER], sum = 0, most = 0, plain = 0, size = 0;
    T->kernels->row_squares(F->S, NULL, rows);
    for (int64_t i = 0; i < T->columns; i++) {
        const double own = rows[i] * square(F->length[i]);
        sum += own;
        most = own > most ? own : most;
        plain += rows[i];
        size += square(F->length[i]);
    }
    F->inverse_norm = sqrt(sqrt(sum * most));
    *is_clear =
        (T->call->cut_is_given ? plain * size : sum * (double)T->columns) * square(2 * T->call->cut) < 1;
    return sum;
}

/* Cholesky's method by columns, which overwrites G with the inverse of its factor. */
static bool invert_gram(const panels *T, block G, small_inverse *F)
{
    const double rounding = 4 * EPS * (sqrt((double)T->rows) + sqrt((double)T->columns));
    scalar above[SMALL_ORDER];
    bool is_clear = false;
    for (int64_t j = 0; j < G.columns; j++) {
        double rest = square(F->length[j]);
        zero_scalars(j, above);
        T->kernels->dots(sub_block(G, 0, 0, j, j), 1, column_of(G, j), above);
        for (int64_t i = 0; i < j; i++)
            rest -= squared(above[i]);
        if (!(rest * SLOWEST_CONTRACTION > rounding * square(F->length[j])))
            return false;
        extend_inverse(T, G, j, above, sqrt(rest));
    }
    F->S = G;
    F->N = some_columns(G, 0, 0);
    F->left_out = 0;
    F->contraction = rounding * measure_inverse(T, F, &is_clear);
    return is_clear && F->contraction < SLOWEST_CONTRACTION;
}

/* Leaves in T->room a matrix with the same R as T diag(scale), by folding each panel into the triangle of
 * those before it. *spread is that of the rows or the columns, whichever is more. */
static block fold_rows(const panels *T, const double *scale, double *spread)
{
    const int64_t n = T->columns;
    double squares[PANEL_ROWS + 1];
    extremes given = {INFINITY, 0}, scaled = given;
    block W = packed_block(T->room, T->height, n);
    for (int64_t first = 0, kept = 0; first < T->rows; first += W.rows - kept) {
        kept = first == 0 ? 0 : n;
        for (int64_t j = 0; j < kept; j++) {
            reflect_column(W, j, squares);
            zero_scalars(n - j - 1, entry(W, j + 1, j));
        }
        W.rows = min64(T->height, kept + T->rows - first);
        const block fresh = some_rows(W, kept, W.rows - kept);
        copy_panel(T, first, fresh);
        T->kernels->row_squares(fresh, NULL, squares);
        widen(fresh.rows, squares, &given);
        for (int64_t j = 0; j < n; j++)
            T->kernels->linear(fresh.rows, scale[j], column_of(fresh, j), 0, column_of(fresh, j),
                               column_of(fresh, j));
        T->kernels->row_squares(fresh, NULL, squares);
        widen(fresh.rows, squares, &scaled);
    }
    const extremes columns = extremes_of(n, scale);
    *spread = fmax(sqrt(fmax(given.max / given.min, scaled.max / scaled.min)), columns.max / columns.min);
    return W;
}

/* Gram and Schmidt, twice over. */
static void orthonormalize_columns(const panels *T, block N)
{
    scalar along[SMALL_ORDER];
    for (int64_t j = 0; j < N.columns; j++) {
        scalar *own = column_of(N, j);
        for (int pass = 0; pass < 2; pass++) {
            zero_scalars(j, along);
            T->kernels->dots(some_columns(N, 0, j), 1, own, along);
            T->kernels->combine(some_columns(N, 0, j), -1, along, own);
        }
        T->kernels->linear(N.rows, 1 / sqrt(real_part(T->kernels->dot(N.rows, own, own))), own, 0, own, own);
    }
}

/* [S, N] in the pivots' order and for unit columns, from the first `rank` rows of R; then in those of T. */
static void invert_trapezoid(const panels *T, block R, int64_t rank, const int32_t *order,
                             const double *scale, block both)
{
    scalar moved[SMALL_ORDER];
    for (int64_t j = 0; j < rank; j++)
        extend_inverse(T, both, j, column_of(R, j), *entry(R, j, j));
    for (int64_t j = rank; j < both.columns; j++) {
        zero_scalars(both.rows, column_of(both, j));
        T->kernels->combine(sub_block(both, 0, 0, rank, rank), -1, column_of(R, j), column_of(both, j));
        *entry(both, j, j) = 1;
    }
    for (int64_t j = 0; j < both.columns; j++) {
        for (int64_t i = 0; i < both.rows; i++)
            moved[order[i]] = *entry(both, i, j) * scale[order[i]];
        copy_scalars(both.rows, moved, column_of(both, j));
    }
}

static bool invert_by_qr(const panels *T, block G, small_inverse *F)
{
    const lstsq_call *call = T->call;
    const int64_t n = T->columns;
    const double level = null_level_for(call->cut, call->cut_is_given, T->rows);
    int32_t order[SMALL_ORDER];
    scalar tau[SMALL_ORDER];
    double squares[SMALL_ORDER + 1], scale[SMALL_ORDER], spread = 1;
    bool is_clear = false;
    for (int32_t j = 0; j < n; j++) {
        order[j] = j;
        scale[j] = 1 / F->length[j];
    }
    const block R = fold_rows(T, scale, &spread);
    const int64_t rank = pivot_in_place(R, n, &(cutoff){.pivot = -1, .relative = level}, order, tau, squares);
    if ((rank < n || T->is_adjoint) && spread > BALANCED) /* the scaling would then decide */
        return false;
    invert_trapezoid(T, R, rank, order, scale, G);
    F->S = some_columns(G, 0, rank);
    F->N = some_columns(G, rank, n - rank);
    F->left_out = rank < n ? level : 0;
    F->contraction = 10 * EPS * sqrt(measure_inverse(T, F, &is_clear));
    orthonormalize_columns(T, F->N);
    /* Without Q, the rounding of the gradient comes back multiplied by the condition squared. */
    return is_clear && F->contraction * F->inverse_norm < 1e4;
}

bool invert_small(panels *T, block G, small_inverse *F)
{
    for (int64_t j = 0; j < T->columns; j++) {
        const double squares = real_part(*entry(G, j, j));
        if (!(squares > LEAST_PLAIN_SQUARES && squares < MOST_PLAIN_SQUARES))
            return false;
        F->length[j] = sqrt(squares);
    }
    if (invert_gram(T, G, F))
        return true;
    if ((T->height < T->rows && T->columns > MOST_FOLDED) || !invert_by_qr(T, G, F))
        return false;
    if (T->whole.at == T->room)
        copy_panel(T, 0, T->whole);
    return true;
}
