/* A sparse matrix with given singular values: a diagonal, with random pairs of rows or columns rotated
 * until it is dense enough. The rotations of columns also carry x, which stays the shortest solution. */
#include "problems/problems.h"

/* Each entry is in a list of its row (side 0) and in one of its column (side 1). */
typedef struct node {
    int32_t line[2], next[2];
    double value;
} node;

typedef struct web {
    node *nodes;
    int32_t count;
    int32_t *head[2];
    int32_t *partner; /* 1 + the node of the second line at each crossing line, during a rotation */
} web;

static int32_t add_node(web *w, int side, int32_t line, int32_t crossing, double value)
{
    node *n = &w->nodes[w->count];
    n->line[side] = line;
    n->line[!side] = crossing;
    n->value = value;
    for (int s = 0; s < 2; s++) {
        n->next[s] = w->head[s][n->line[s]];
        w->head[s][n->line[s]] = w->count;
    }
    return w->count++;
}

static void rotate_pair(double *a, double *b, double c, double s)
{
    const double first = c * *a + s * *b;
    *b = c * *b - s * *a;
    *a = first;
}

static void rotate_lines(web *w, int side, int32_t first, int32_t second, double c, double s)
{
    const int32_t second_head = w->head[side][second];
    for (int32_t k = second_head; k >= 0; k = w->nodes[k].next[side])
        w->partner[w->nodes[k].line[!side]] = k + 1;
    for (int32_t k = w->head[side][first]; k >= 0; k = w->nodes[k].next[side]) {
        const int32_t crossing = w->nodes[k].line[!side];
        const int32_t other =
            w->partner[crossing] ? w->partner[crossing] - 1 : add_node(w, side, second, crossing, 0);
        w->partner[crossing] = 0;
        rotate_pair(&w->nodes[k].value, &w->nodes[other].value, c, s);
    }
    for (int32_t k = second_head; k >= 0; k = w->nodes[k].next[side]) {
        const int32_t crossing = w->nodes[k].line[!side];
        if (w->partner[crossing])
            rotate_pair(&w->nodes[add_node(w, side, first, crossing, 0)].value, &w->nodes[k].value, c, s);
        w->partner[crossing] = 0;
    }
}

static int assemble(problem *p, const web *w)
{
    int32_t *row = TAKE(&p->scratch, int32_t, w->count), *column = TAKE(&p->scratch, int32_t, w->count);
    double *value = TAKE(&p->scratch, double, w->count);
    TRY(arena_status(&p->scratch));
    for (int32_t k = 0; k < w->count; k++) {
        row[k] = w->nodes[k].line[0];
        column[k] = w->nodes[k].line[1];
        value[k] = w->nodes[k].value;
    }
    return matrix_from_triplets(&p->A, p->m, p->n, w->count, row, column, false, value, 0);
}

int generate_sparse(problem *p)
{
    const int64_t rank = rank_of(p), lines[2] = {p->m, p->n};
    const double wanted = floor(option_real(&p->options, OPT_DENSITY, 0.05) * (double)p->m * (double)p->n),
                 room = wanted + 2 * (double)(p->m + p->n);
    if (room >= INT32_MAX)
        return FAIL(KRYLSQ_ERROR_OPTION, "%.0f entries are too many for 32-bit indices", wanted);
    TRY(check_memory("the sparse matrix", 80 * room, default_memory_limit()));
    web w = {TAKE(&p->scratch, node, (int64_t)room),
             0,
             {TAKE(&p->scratch, int32_t, p->m), TAKE(&p->scratch, int32_t, p->n)},
             ZEROS(&p->scratch, int32_t, max64(p->m, p->n))};
    TRY(arena_status(&p->scratch));
    for (int side = 0; side < 2; side++)
        memset(w.head[side], -1, (size_t)lines[side] * sizeof(int32_t));
    for (int32_t k = 0; k < rank; k++) {
        add_node(&w, 0, k, k, singular_value(p, k, rank));
        p->x[k] = 1;
    }
    while (rank > 0 && w.count < wanted) {
        const int side = random_below(&p->stream, p->m + p->n) >= p->m;
        const int32_t first = (int32_t)random_below(&p->stream, lines[side]),
                      second = (int32_t)random_below(&p->stream, lines[side]);
        const double angle = 2 * PI * random_uniform(&p->stream);
        if (first == second)
            continue;
        rotate_lines(&w, side, first, second, cos(angle), sin(angle));
        if (side == 1)
            rotate_pair(&p->x[first], &p->x[second], cos(angle), sin(angle));
    }
    return assemble(p, &w);
}
