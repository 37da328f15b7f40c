/* Threads on the tree of supernodes: each takes whole subtrees, and all share the supernodes above them. */
#include <stdatomic.h>

#include "sparse/supernodal.h"

/* A thread's load may pass the mean by this factor; a subtree that would break that is split. */
static const double IMBALANCE = 1.06;

enum { TOP = -1, UNASSIGNED = -2, FLOPS_AN_ENTRY = 60, FLOPS_A_PANEL = 4000 };

typedef struct heap {
    int32_t *item;
    int64_t count;
    const double *key;
} heap;

static void push(heap *h, int32_t item)
{
    int64_t at = h->count++;
    for (; at > 0 && h->key[h->item[(at - 1) / 2]] < h->key[item]; at = (at - 1) / 2)
        h->item[at] = h->item[(at - 1) / 2];
    h->item[at] = item;
}

static int32_t pop_largest(heap *h)
{
    const int32_t largest = h->item[0], last = h->item[--h->count];
    int64_t at = 0;
    for (int64_t next = 1; next < h->count; at = next, next = 2 * next + 1) {
        next += next + 1 < h->count && h->key[h->item[next + 1]] > h->key[h->item[next]];
        if (h->key[h->item[next]] <= h->key[last])
            break;
        h->item[at] = h->item[next];
    }
    h->item[at] = last;
    return largest;
}

static double work_of(const supernodal *L, int64_t s)
{
    const double width = (double)width_of_panel(L, s), height = (double)height_of_panel(L, s);
    return width * height * (height + FLOPS_AN_ENTRY) + FLOPS_A_PANEL;
}

/* The heaviest subtree goes to the thread with the least load, or is split if it does not fit there. */
static void assign_subtrees(const supernodal *L, heap *waiting, int32_t *part_of)
{
    double load[MAX_PARTS] = {0}, shared = 0;
    for (int32_t s = 0; s < L->count; s++)
        if (parent_of_panel(L, s) < 0) {
            push(waiting, s);
            shared += waiting->key[s];
        }
    while (waiting->count > 0) {
        const int32_t s = pop_largest(waiting);
        int least = 0;
        for (int part = 1; part < L->parts; part++)
            least = load[part] < load[least] ? part : least;
        if (L->child[s] < 0 || load[least] + waiting->key[s] <= IMBALANCE * shared / L->parts) {
            load[least] += waiting->key[s];
            part_of[s] = least;
            continue;
        }
        part_of[s] = TOP;
        shared -= work_of(L, s);
        for (int32_t child = L->child[s]; child >= 0; child = L->sibling[child])
            push(waiting, child);
    }
}

int supernodal_share(arena *pool, supernodal *L)
{
    L->child = TAKE(pool, int32_t, L->count);
    L->sibling = TAKE(pool, int32_t, L->count);
    L->sequence = TAKE(pool, int32_t, L->count);
    arena_slot *mark = pool->mark;
    double *work = ZEROS(pool, double, L->count);
    int32_t *part_of = TAKE(pool, int32_t, L->count);
    TRY(arena_status(pool));
    memset(L->child, -1, (size_t)L->count * sizeof *L->child);
    L->parts = parts_for(L->value_start[L->count] + 4 * L->n);
    for (int32_t s = 0; s < L->count; s++) {
        const int32_t parent = parent_of_panel(L, s);
        work[s] += work_of(L, s);
        part_of[s] = L->parts > 1 ? UNASSIGNED : 0;
        L->sibling[s] = parent < 0 ? -1 : L->child[parent];
        if (parent >= 0) {
            L->child[parent] = s;
            work[parent] += work[s];
        }
    }
    if (L->parts > 1)
        assign_subtrees(L, &(heap){L->sequence, 0, work}, part_of);
    int64_t filled[MAX_PARTS + 2] = {0};
    for (int64_t s = L->count - 1; s >= 0; s--) {
        part_of[s] = part_of[s] == UNASSIGNED ? part_of[parent_of_panel(L, s)] : part_of[s];
        filled[(part_of[s] == TOP ? L->parts : part_of[s]) + 1]++;
    }
    for (int part = 0; part <= L->parts; part++)
        L->part_start[part + 1] = filled[part + 1] += filled[part];
    for (int32_t s = 0; s < L->count; s++)
        L->sequence[filled[part_of[s] == TOP ? L->parts : part_of[s]]++] = s;
    arena_release(pool, mark);
    return KRYLSQ_OK;
}

typedef struct walk {
    const supernodal *L;
    visit_fn visit;
    void *context;
    atomic_bool stopped;
    int status[MAX_PARTS + 1];
} walk;

static void walk_part(void *context, int part, int parts)
{
    walk *w = context;
    int status = KRYLSQ_OK;
    for (int64_t k = w->L->part_start[part]; k < w->L->part_start[part + 1] && status == KRYLSQ_OK &&
                                             !atomic_load_explicit(&w->stopped, memory_order_relaxed);
         k++)
        status = w->visit(w->context, part < parts ? part : 0, w->L->sequence[k]);
    w->status[part] = status;
    if (status != KRYLSQ_OK)
        w->stopped = true;
}

int supernodal_walk(const supernodal *L, visit_fn visit, void *context)
{
    walk w = {.L = L, .visit = visit, .context = context};
    run_parts(L->parts, walk_part, &w);
    walk_part(&w, L->parts, L->parts);
    for (int part = 0; part <= L->parts; part++)
        TRY(w.status[part]);
    return KRYLSQ_OK;
}
