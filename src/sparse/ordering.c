/* The orderings come from libraries. METIS is not among them: it reseeds rand() and installs signal handlers
 * in the host's process. */
#include "sparse/ordering.h"

#include "sparse/cxsparse.h"

#ifdef KRYLSQ_HAS_AMD
#if __has_include(<suitesparse/amd.h>)
#include <suitesparse/amd.h>
#include <suitesparse/colamd.h>
#else
#include <amd.h>
#include <colamd.h>
#endif
#endif
#ifdef KRYLSQ_HAS_SCOTCH
#include <stdio.h>

#if __has_include(<scotch/scotch.h>)
#include <scotch/scotch.h>
#else
#include <scotch.h>
#endif
#endif

static void expand_vertices(const graph *G, const int32_t *vertex_order, int32_t *order)
{
    for (int64_t k = 0; k < G->vertices; k++)
        for (int32_t j = G->first[vertex_order[k]]; j < G->first[vertex_order[k] + 1]; j++)
            *order++ = j;
}

#ifdef KRYLSQ_HAS_AMD
/* amd_2 takes the symmetric graph as it is, where amd_order would sort it and add its transpose. */
int order_by_degree(const graph *G, int32_t *order)
{
    enum { ARRAYS = 9 };
    const int64_t n = G->vertices, edges = G->start[n], room = edges + edges / 3 + 2 * n;
    arena scratch = {0};
    int *at = TAKE(&scratch, int, ARRAYS *n), *lists = TAKE(&scratch, int, room);
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    int *start = at, *length = at + n, *result = at + 4 * n;
    memcpy(lists, G->index, (size_t)edges * sizeof *lists);
    for (int64_t v = 0; v < n; v++) {
        start[v] = G->start[v];
        length[v] = G->start[v + 1] - G->start[v];
    }
    amd_2((int)n, start, lists, length, (int)room, (int)edges, at + 2 * n, at + 3 * n, result, at + 5 * n,
          at + 6 * n, at + 7 * n, at + 8 * n, NULL, NULL);
    expand_vertices(G, result, order);
    return arena_finish(&scratch, KRYLSQ_OK);
}

int order_by_columns(const pattern *p, int32_t *order)
{
    const csr C = *p->T_adjoint;
    const size_t room = colamd_recommended((int)csr_entries(&C), (int)C.columns, (int)C.rows);
    if (room == 0 || room > INT32_MAX)
        return DECLINE("the matrix is too large for COLAMD");
    arena scratch = {0};
    int *rows = TAKE(&scratch, int, (int64_t)room), *start = ZEROS(&scratch, int, C.rows + 1),
        stats[COLAMD_STATS];
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    for (int64_t j = 0; j < C.rows; j++) {
        start[j + 1] = start[j];
        for (int32_t k = C.start[j]; k < C.start[j + 1]; k++)
            if (!p->skipped || !p->skipped[C.index[k]])
                rows[start[j + 1]++] = C.index[k];
    }
    const bool done = colamd((int)C.columns, (int)C.rows, (int)room, rows, start, NULL, stats);
    memcpy(order, start, (size_t)C.rows * sizeof *order);
    return arena_finish(&scratch, done ? KRYLSQ_OK : DECLINE("COLAMD failed"));
}
#else
/* cs_amd counts its workspace, 1.2 times the edges and 8 n, in int; graph_of keeps the graph within that. */
int order_by_degree(const graph *G, int32_t *order)
{
    const cs M = transposed_cs(&(csr){G->vertices, G->vertices, G->start, G->index, NULL});
    int *result = cs_amd(1, &M);
    if (!result)
        return OUT_OF_MEMORY();
    expand_vertices(G, result, order);
    cs_free(result);
    return KRYLSQ_OK;
}

int order_by_columns(const pattern *p, int32_t *order) /* NOLINT(readability-non-const-parameter) */
{
    (void)p, (void)order;
    return DECLINE("built without COLAMD");
}
#endif

#ifdef KRYLSQ_HAS_SCOTCH
/* In a context of its own, Scotch starts no threads and leaves its global random numbers alone. */
static bool dissect(const graph *G, int32_t *vertex_order)
{
    SCOTCH_Context context;
    SCOTCH_Graph plain, bound;
    SCOTCH_Strat strategy;
    if (SCOTCH_contextInit(&context) != 0)
        return false;
    SCOTCH_graphInit(&plain);
    SCOTCH_graphInit(&bound);
    SCOTCH_stratInit(&strategy);
    bool done = SCOTCH_contextRandomClone(&context) == 0 && SCOTCH_contextThreadSpawn(&context, 1, NULL) == 0;
    if (done)
        SCOTCH_contextRandomSeed(&context, 1);
    done = done &&
           SCOTCH_graphBuild(&plain, 0, (SCOTCH_Num)G->vertices, G->start, NULL, NULL, NULL,
                             G->start[G->vertices], G->index, NULL) == 0 &&
           SCOTCH_contextBindGraph(&context, &plain, &bound) == 0 &&
           SCOTCH_stratGraphOrderBuild(&strategy, SCOTCH_STRATSPEED, 0, 0.2) == 0 &&
           SCOTCH_graphOrder(&bound, &strategy, NULL, vertex_order, NULL, NULL, NULL) == 0;
    SCOTCH_stratExit(&strategy);
    SCOTCH_graphExit(&bound);
    SCOTCH_graphExit(&plain);
    SCOTCH_contextExit(&context);
    return done;
}

int order_by_dissection(const graph *G, int32_t *order)
{
    /* Scotch prints when it runs out of memory, so ample room for it is tried first. */
    enum { WORDS_AN_ENTRY = 16 };
    /* Builds of Scotch with wider integers have the same soname, so the one that was loaded is asked. */
    if (SCOTCH_numSizeof() != (int)sizeof(SCOTCH_Num))
        return DECLINE("the Scotch that is loaded has integers of another width");
    arena scratch = {0};
    int32_t *vertex_order = TAKE(&scratch, int32_t, G->vertices);
    arena_slot *mark = scratch.mark;
    const bool has_room = TAKE(&scratch, int32_t, WORDS_AN_ENTRY * (G->vertices + G->start[G->vertices]));
    arena_release(&scratch, mark);
    if (!has_room || !dissect(G, vertex_order))
        return arena_finish(&scratch, DECLINE("nested dissection failed"));
    expand_vertices(G, vertex_order, order);
    return arena_finish(&scratch, KRYLSQ_OK);
}
#else
int order_by_dissection(const graph *G, int32_t *order) /* NOLINT(readability-non-const-parameter) */
{
    (void)G, (void)order;
    return DECLINE("built without nested dissection");
}
#endif
