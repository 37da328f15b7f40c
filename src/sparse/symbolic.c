/* The structure of a supernodal factor. */
#include "sparse/cxsparse.h"
#include "sparse/structure.h"
#include "sparse/supernodal.h"

/* The tree and the column counts in the order of elimination. */
typedef struct elimination {
    int32_t *parent, *count;
} elimination;

static void order_as_dense(supernodal *L, elimination tree)
{
    for (int32_t k = 0; k < L->n; k++) {
        L->order[k] = k;
        tree.parent[k] = k + 1;
        tree.count[k] = (int32_t)L->n - k;
    }
}

/* AMD, then a postorder, which makes the columns of a supernode adjacent. */
static int order_by_degree(supernodal *L, elimination tree)
{
    const int n = (int)L->n;
    const cs upper = transposed_cs(&L->lower);
    int *amd = cs_amd(1, &upper), *inverse = cs_pinv(amd, n);
    cs *permuted = inverse ? cs_symperm(&upper, inverse, 0) : NULL;
    int *parent = cs_etree(permuted, 0), *post = cs_post(parent, n);
    int *count = cs_counts(permuted, parent, post, 0);
    const int status = count ? KRYLSQ_OK : OUT_OF_MEMORY();
    for (int k = 0; count && k < n; k++)
        inverse[post[k]] = k;
    for (int k = 0; count && k < n; k++) {
        L->order[k] = amd[post[k]];
        tree.parent[k] = parent[post[k]] < 0 ? n : inverse[parent[post[k]]];
        tree.count[k] = count[post[k]];
    }
    cs_spfree(permuted);
    int *const arrays[] = {amd, inverse, parent, post, count};
    for (int k = 0; k < COUNT_OF(arrays); k++)
        cs_free(arrays[k]);
    return status;
}

/* A column joins its child's supernode while the zeros that this stores stay a small share. */
static void find_supernodes(supernodal *L, elimination tree)
{
    int64_t width = 0, zeros = 0;
    for (int32_t j = 0; j < L->n; j++) {
        const int64_t added = j > 0 ? width * (tree.count[j] + 1 - tree.count[j - 1]) : 0;
        const int64_t size = (width + 1) * tree.count[j] + width * (width + 1) / 2;
        if (j > 0 && tree.parent[j - 1] == j &&
            (added == 0 || (zeros + added) * (width < 16 ? 4 : 10) <= size)) {
            zeros += added;
            width++;
        } else {
            L->first[L->count++] = j;
            zeros = 0;
            width = 1;
        }
        L->owner[j] = (int32_t)L->count - 1;
        L->place[L->order[j]] = j;
    }
    L->first[L->count] = (int32_t)L->n;
    L->row_start[0] = L->value_start[0] = 0;
    for (int64_t s = 0; s < L->count; s++) {
        const int64_t columns = L->first[s + 1] - L->first[s],
                      rows = columns - 1 + tree.count[L->first[s + 1] - 1];
        L->row_start[s + 1] = L->row_start[s] + rows;
        L->value_start[s + 1] = L->value_start[s] + rows * columns;
        L->tallest = max64(L->tallest, rows);
        L->flops += (pow((double)rows, 3) - pow((double)(rows - columns), 3)) / 3;
    }
    L->bytes = scalar_bytes(L->value_start[L->count], 1) + 4 * (double)L->row_start[L->count] +
               16 * (double)csr_entries(&L->lower);
}

int supernodal_analyze(arena *pool, csr lower, supernodal *L)
{
    const int64_t n = lower.rows;
    *L = (supernodal){.n = n, .lower = lower};
    int32_t **const arrays[] = {&L->order, &L->place, &L->first, &L->owner};
    for (int k = 0; k < COUNT_OF(arrays); k++)
        *arrays[k] = TAKE(pool, int32_t, n + 1);
    L->row_start = TAKE(pool, int64_t, n + 1);
    L->value_start = TAKE(pool, int64_t, n + 1);
    arena_slot *mark = pool->mark;
    const elimination tree = {TAKE(pool, int32_t, n), TAKE(pool, int32_t, n)};
    TRY(arena_status(pool));
    /* cs_amd works on 2.4 times the triangle, in int. */
    if (3 * csr_entries(&lower) + 2 * n > INT32_MAX)
        return FAIL(KRYLSQ_ERROR_MEMORY, "the matrix to factor is too large for 32-bit indices");
    /* Ordering costs about as much as 4000 dense flops an entry. */
    if (pow((double)n, 3) / 3 <= 4000 * (double)csr_entries(&lower))
        order_as_dense(L, tree);
    else
        TRY(order_by_degree(L, tree));
    find_supernodes(L, tree);
    arena_release(pool, mark);
    return KRYLSQ_OK;
}

/* The entries of G by their row in L: index holds the column in L, and `source` the position in G. */
static int sort_entries(arena *scratch, const supernodal *L, csr *by_row, int32_t **source)
{
    const csr G = L->lower;
    *by_row =
        (csr){.start = ZEROS(scratch, int32_t, L->n + 2), .index = TAKE(scratch, int32_t, csr_entries(&G))};
    *source = TAKE(scratch, int32_t, csr_entries(&G));
    TRY(arena_status(scratch));
    for (int64_t i = 0; i < L->n; i++)
        for (int32_t k = G.start[i]; k < G.start[i + 1] && G.index[k] <= i; k++)
            by_row->start[max64(L->place[i], L->place[G.index[k]]) + 1]++;
    accumulate_starts(L->n, by_row->start);
    for (int64_t i = 0; i < L->n; i++)
        for (int32_t k = G.start[i]; k < G.start[i + 1] && G.index[k] <= i; k++) {
            const int32_t to = by_row->start[max64(L->place[i], L->place[G.index[k]])]++;
            by_row->index[to] = (int32_t)min64(L->place[i], L->place[G.index[k]]);
            (*source)[to] = k;
        }
    restore_starts(L->n, by_row->start);
    return KRYLSQ_OK;
}

/* Row i of L lies on the paths from its entries in G up to i. Rows come in order, so each list is sorted,
 * and the first row below a supernode's own columns names its parent. */
static int find_rows(arena *scratch, supernodal *L)
{
    csr by_row;
    int32_t *source = NULL, *filled = ZEROS(scratch, int32_t, L->count);
    TRY(sort_entries(scratch, L, &by_row, &source));
    const bool is_dense = L->count == 1;
    for (int32_t i = 0; i < L->n; i++) {
        L->row[L->row_start[L->owner[i]] + filled[L->owner[i]]++] = i;
        for (int32_t k = by_row.start[i]; k < by_row.start[i + 1]; k++) {
            const int32_t j = by_row.index[k], home = L->owner[j];
            for (int32_t s = home; !is_dense && rows_of_panel(L, s)[filled[s] - 1] != i;
                 s = parent_of_panel(L, s))
                L->row[L->row_start[s] + filled[s]++] = i;
            L->target[source[k]] = entry(panel_of(L, home), filled[home] - 1, j - L->first[home]) - L->value;
        }
    }
    return KRYLSQ_OK;
}

int supernodal_allocate(arena *pool, supernodal *L)
{
    L->row = TAKE(pool, int32_t, L->row_start[L->count]);
    L->target = TAKE(pool, int64_t, csr_entries(&L->lower));
    L->value = TAKE(pool, scalar, L->value_start[L->count]);
    L->work = TAKE(pool, scalar, L->tallest);
    TRY(arena_status(pool));
    arena scratch = {0};
    return arena_finish(&scratch, find_rows(&scratch, L));
}
