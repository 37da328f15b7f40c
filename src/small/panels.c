#include "small/panels.h"

#include "core/parallel.h"
#include "core/twofold.h"
#include "core/workspace.h"

void copy_panel(const panels *T, int64_t first, block to)
{
    const lstsq_call *call = T->call;
    const bool is_turned = call->by_rows != T->is_adjoint;
    scalar *a = (scalar *)call->a;
    if (is_turned)
        T->kernels->transpose((block){a + first * call->lda, to.columns, to.rows, call->lda}, to);
    for (int64_t j = 0; j < to.columns && !is_turned; j++)
        copy_scalars(to.rows, a + first + j * call->lda, column_of(to, j));
    for (int64_t j = 0; IS_COMPLEX && call->by_rows && j < to.columns; j++)
        for (int64_t i = 0; i < to.rows; i++)
            *entry(to, i, j) = conjugate(*entry(to, i, j));
}

block panel_at(const panels *T, int64_t first, int64_t end, scalar *room)
{
    const int64_t height = min64(T->height, end - first);
    if (T->whole.at)
        return some_rows(T->whole, first, height);
    copy_panel(T, first, packed_block(room, height, T->columns));
    return packed_block(room, height, T->columns);
}

typedef struct pass {
    const panels *T;
    const block *X;
    bool doubled;
    moments sums;
} pass;

/* `low` gathers the rounding of the gradients. */
static void add_gradient(const pass *p, block M, int64_t first, int64_t c, scalar *g, scalar *low)
{
    LOCAL_ARRAY(scalar, r, PANEL_ROWS);
    LOCAL_ARRAY(scalar, r_low, PANEL_ROWS);
    _Alignas(64) scalar minus_x[SMALL_ORDER];
    const dense_kernel_table *k = p->T->kernels;
    const lstsq_call *call = p->T->call;
    if (call->by_rows && call->ldb > 1)
        for (int64_t i = 0; i < M.rows; i++)
            r[i] = *b_entry(call, first + i, c);
    else
        copy_scalars(M.rows, b_entry(call, first, c), r);
    if (p->doubled) {
        for (int64_t j = 0; j < M.columns; j++)
            minus_x[j] = -*entry(*p->X, j, c);
        zero_scalars(M.rows, r_low);
        k->combine_twofold(M, minus_x, NULL, r, r_low);
        for (int64_t i = 0; i < M.rows; i++) {
            const scalar sum = r[i] + r_low[i];
            r_low[i] -= sum - r[i];
            r[i] = sum;
        }
        k->dots_twofold(M, r, r_low, g, low);
    } else {
        if (p->X)
            k->combine(M, -1, column_of(*p->X, c), r);
        k->dots(M, 1, r, g);
    }
    g[M.columns] += real_part(k->dot(M.rows, r, r));
}

static int64_t entries_of(block M)
{
    return M.stride * M.columns;
}

/* A share is G, the gradients and their rounding, one after the other. */
static scalar *share_at(const pass *p, int part)
{
    return p->T->shares + part * (entries_of(p->sums.G) + 2 * entries_of(p->sums.gradients));
}

static void sum_rows(const pass *p, range mine, scalar *room, moments sums, scalar *low)
{
    const panels *T = p->T;
    zero_scalars(entries_of(sums.G), sums.G.at);
    zero_scalars(entries_of(sums.gradients), sums.gradients.at);
    zero_scalars(p->doubled ? entries_of(sums.gradients) : 0, low);
    for (int64_t first = mine.begin; first < mine.end; first += T->height) {
        const block M = panel_at(T, first, mine.end, room);
        if (sums.G.columns > 0)
            T->kernels->gram(M, sums.G);
        for (int64_t c = 0; c < sums.gradients.columns; c++)
            add_gradient(p, M, first, c, column_of(sums.gradients, c), low + c * sums.gradients.stride);
    }
}

static void sum_part(void *context, int part, int parts)
{
    LOCAL_ARRAY(scalar, room, PANEL_ENTRIES);
    const pass *p = context;
    moments own = p->sums;
    own.G.at = share_at(p, part);
    own.gradients.at = own.G.at + entries_of(own.G);
    sum_rows(p, share_of(p->T->rows, part, parts), room, own, own.gradients.at + entries_of(own.gradients));
}

void sum_moments(const panels *T, const block *X, bool doubled, moments sums)
{
    scalar low[(SMALL_ORDER + 1) * SMALL_COUNT];
    pass p = {T, X, doubled, sums};
    const int64_t count = entries_of(sums.gradients);
    sum_rows(&p, (range){0, T->parts == 1 ? T->rows : 0}, T->room, sums, low);
    if (T->parts > 1)
        run_parts(T->parts, sum_part, &p);
    for (int part = 0; T->parts > 1 && part < T->parts; part++) {
        const scalar *G = share_at(&p, part), *gradients = G + entries_of(sums.G);
        for (int64_t k = 0; k < entries_of(sums.G); k++)
            sums.G.at[k] += G[k];
        for (int64_t k = 0; k < count; k++) {
            if (doubled)
                twofold_add(gradients[k], &sums.gradients.at[k], &low[k]);
            (doubled ? low : sums.gradients.at)[k] += gradients[k + (doubled ? count : 0)];
        }
    }
    for (int64_t k = 0; doubled && k < count; k++)
        sums.gradients.at[k] += low[k];
}
