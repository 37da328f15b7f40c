/* Left-looking supernodal Cholesky, and the solves with its factor. */
#include "dense/blas.h"
#include "dense/dense.h"
#include "dense/kernels.h"
#include "sparse/supernodal.h"

/* Narrower panels are not worth a call to BLAS. */
enum { NARROW = 4, UPDATE_COLUMNS = 256 };

typedef struct factorization {
    supernodal *L;
    int32_t *head, *next; /* lists of the supernodes that still owe an update, by the one that they owe */
    int32_t *used;        /* rows of each supernode that are dealt with */
    int32_t *position;    /* of each row in the current panel */
    int32_t *relative;
    scalar *product;
} factorization;

static void assemble(supernodal *L, const double *scale, double shift)
{
    const csr G = L->lower;
    zero_scalars(L->value_start[L->count], L->value);
    for (int64_t i = 0; i < L->n; i++) {
        for (int32_t k = G.start[i]; k < G.start[i + 1] && G.index[k] <= i; k++) {
            const scalar value = scale[i] * scale[G.index[k]] * G.value[k];
            L->value[L->target[k]] = L->place[i] >= L->place[G.index[k]] ? value : conjugate(value);
        }
        const int32_t s = L->owner[L->place[i]], j = L->place[i] - L->first[s];
        *entry(panel_of(L, s), j, j) += scale[i] == 0 ? 1 : shift;
    }
}

static void enlist(const factorization *f, int32_t s)
{
    if (f->used[s] == panel_of(f->L, s).rows)
        return;
    const int32_t owed = f->L->owner[rows_of_panel(f->L, s)[f->used[s]]];
    f->next[s] = f->head[owed];
    f->head[owed] = s;
}

/* to -= from(:, :) from(0 : width, :)ᴴ, scattered by `relative`; only the lower triangle matters. */
static void subtract_outer_product(const factorization *f, block from, int64_t width, block to)
{
    const int32_t *relative = f->relative;
    for (int64_t k = 0; from.columns < NARROW && k < from.columns; k++)
        for (int64_t j = 0; j < width; j++) {
            const scalar *source = column_of(from, k), factor = conjugate(source[j]);
            scalar *column = column_of(to, relative[j]);
            for (int64_t i = j; i < from.rows; i++)
                column[relative[i]] -= source[i] * factor;
        }
    for (int64_t first = 0; from.columns >= NARROW && first < width; first += UPDATE_COLUMNS) {
        const block product =
            packed_block(f->product, from.rows - first, min64(UPDATE_COLUMNS, width - first));
        gemm(1, some_rows(from, first, product.rows), false, some_rows(from, first, product.columns), true, 0,
             product);
        for (int64_t j = 0; j < product.columns; j++) {
            scalar *column = column_of(to, relative[first + j]);
            for (int64_t i = j; i < product.rows; i++)
                column[relative[first + i]] -= *entry(product, i, j);
        }
    }
}

static void update_from(const factorization *f, int32_t descendant, int32_t s)
{
    const block panel = panel_of(f->L, descendant),
                below = some_rows(panel, f->used[descendant], panel.rows - f->used[descendant]);
    const int32_t *rows = rows_of_panel(f->L, descendant) + f->used[descendant];
    int32_t width = 0;
    for (int64_t i = 0; i < below.rows; i++) {
        f->relative[i] = f->position[rows[i]];
        width += rows[i] < f->L->first[s + 1];
    }
    subtract_outer_product(f, below, width, panel_of(f->L, s));
    f->used[descendant] += width;
    enlist(f, descendant);
}

static bool factor_panel(block panel)
{
    if (panel.columns > 4 * (int64_t)NARROW) {
        const block top = some_rows(panel, 0, panel.columns);
        if (!potrf(top, LOWER))
            return false;
        trsm(top, LOWER, true, true, some_rows(panel, panel.columns, panel.rows - panel.columns));
        return true;
    }
    for (int64_t j = 0; j < panel.columns; j++) {
        scalar *column = entry(panel, j, j), row[4 * NARROW];
        for (int64_t k = 0; k < j; k++)
            row[k] = conjugate(*entry(panel, j, k));
        if (j > 0)
            dense_kernels()->combine(sub_block(panel, j, 0, panel.rows - j, j), -1, row, column);
        const double pivot = real_part(column[0]), inverse = 1 / sqrt(pivot);
        if (!(pivot > 0))
            return false;
        column[0] = pivot;
        for (int64_t i = 0; i < panel.rows - j; i++)
            column[i] *= inverse;
    }
    return true;
}

int supernodal_cholesky(supernodal *L, const double *scale, double shift, bool *definite)
{
    arena scratch = {0};
    const factorization f = {L,
                             TAKE(&scratch, int32_t, L->count),
                             TAKE(&scratch, int32_t, L->count),
                             TAKE(&scratch, int32_t, L->count),
                             TAKE(&scratch, int32_t, L->n),
                             TAKE(&scratch, int32_t, L->tallest),
                             TAKE(&scratch, scalar, L->count > 1 ? L->tallest * UPDATE_COLUMNS : 0)};
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    assemble(L, scale, shift);
    memset(f.head, -1, (size_t)L->count * sizeof *f.head);
    *definite = true;
    for (int32_t s = 0; s < L->count && *definite; s++) {
        const block panel = panel_of(L, s);
        for (int32_t i = 0; i < panel.rows && f.head[s] >= 0; i++)
            f.position[rows_of_panel(L, s)[i]] = i;
        for (int32_t descendant = f.head[s], next = 0; descendant >= 0; descendant = next) {
            next = f.next[descendant];
            update_from(&f, descendant, s);
        }
        *definite = factor_panel(panel);
        f.used[s] = (int32_t)panel.columns;
        enlist(&f, s);
    }
    return arena_finish(&scratch, KRYLSQ_OK);
}

void supernodal_forward(const supernodal *L, scalar *x)
{
    for (int64_t s = 0; s < L->count; s++) {
        const block panel = panel_of(L, s),
                    below = some_rows(panel, panel.columns, panel.rows - panel.columns);
        const int32_t *rows = rows_of_panel(L, s);
        scalar *own = x + L->first[s];
        for (int64_t j = 0; panel.columns < NARROW && j < panel.columns; j++) {
            const scalar *column = column_of(panel, j), value = own[j] /= real_part(column[j]);
            for (int64_t i = j + 1; i < panel.rows; i++)
                x[rows[i]] -= column[i] * value;
        }
        if (panel.columns < NARROW)
            continue;
        solve_triangle(some_rows(panel, 0, panel.columns), LOWER, false, own);
        zero_scalars(below.rows, L->work);
        add_product_with(below, false, 1, own, L->work);
        for (int64_t i = 0; i < below.rows; i++)
            x[rows[panel.columns + i]] -= L->work[i];
    }
}

void supernodal_backward(const supernodal *L, scalar *x)
{
    for (int64_t s = L->count - 1; s >= 0; s--) {
        const block panel = panel_of(L, s),
                    below = some_rows(panel, panel.columns, panel.rows - panel.columns);
        const int32_t *rows = rows_of_panel(L, s);
        scalar *own = x + L->first[s];
        for (int64_t j = panel.columns - 1; panel.columns < NARROW && j >= 0; j--) {
            const scalar *column = column_of(panel, j);
            scalar sum = own[j];
            for (int64_t i = panel.rows - 1; i > j; i--)
                sum -= conjugate(column[i]) * x[rows[i]];
            own[j] = sum / real_part(column[j]);
        }
        if (panel.columns < NARROW)
            continue;
        for (int64_t i = 0; i < below.rows; i++)
            L->work[i] = x[rows[panel.columns + i]];
        add_product_with(below, true, -1, L->work, own);
        solve_triangle(some_rows(panel, 0, panel.columns), LOWER, true, own);
    }
}
