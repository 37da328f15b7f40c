/* Solves with a supernodal factor. Several right-hand sides are interleaved, one to a lane of a vector, so
 * that they share each pass over L however small its supernodes are. */
#include "dense/dense.h"
#include "sparse/factors.h"
#include "sparse/kernels.h"

/* Narrower panels are not worth the calls; fewer columns are not worth interleaving. */
enum { NARROW = 12, FEWEST_INTERLEAVED = 2 };

typedef struct sweep {
    const sparse_triangle *triangle;
    int64_t lanes; /* 1, or the width of a vector */
    scalar *x;     /* by steps */
    int directions;
    block G;
} sweep;

static void forward_panel(block panel, const int32_t *rows, scalar *x, scalar *work)
{
    const block below = some_rows(panel, panel.columns, panel.rows - panel.columns);
    solve_triangle(some_rows(panel, 0, panel.columns), LOWER, false, x + rows[0]);
    zero_scalars(below.rows, work);
    add_product_with(below, false, 1, x + rows[0], work);
    for (int64_t i = 0; i < below.rows; i++)
        x[rows[panel.columns + i]] -= work[i];
}

static void backward_panel(block panel, const int32_t *rows, scalar *x, scalar *work)
{
    const block below = some_rows(panel, panel.columns, panel.rows - panel.columns);
    for (int64_t i = 0; i < below.rows; i++)
        work[i] = x[rows[panel.columns + i]];
    add_product_with(below, true, -1, work, x + rows[0]);
    solve_triangle(some_rows(panel, 0, panel.columns), LOWER, true, x + rows[0]);
}

/* One direction over a part of the tree, with the scratch space of `thread`. */
static void sweep_part(const sweep *w, int direction, int part, int thread, scalar *x)
{
    const supernodal *L = w->triangle->L;
    const sparse_kernel_table *kernels = sparse_kernels();
    scalar *work = entry(w->triangle->vectors, w->triangle->vectors.rows - L->tallest, thread);
    const int64_t begin = L->part_start[part], end = L->part_start[part + 1];
    for (int64_t k = begin; k < end; k++) {
        const int32_t s = L->sequence[direction == FORWARD ? k : begin + end - 1 - k];
        const block panel = panel_of(L, w->triangle->value, s);
        if (w->lanes > 1)
            (direction == FORWARD ? kernels->forward_lanes : kernels->backward_lanes)(panel,
                                                                                      rows_of_panel(L, s), x);
        else if (panel.columns <= NARROW)
            (direction == FORWARD ? kernels->forward_narrow
                                  : kernels->backward_narrow)(panel, rows_of_panel(L, s), x);
        else
            (direction == FORWARD ? forward_panel : backward_panel)(panel, rows_of_panel(L, s), x, work);
    }
}

typedef enum transfer { CLEAR, COPY, ADD } transfer;

static void transfer_part(const sweep *w, transfer how, int part, const scalar *from, scalar *to)
{
    const supernodal *L = w->triangle->L;
    for (int64_t k = L->part_start[part]; k < L->part_start[part + 1]; k++) {
        const int32_t s = L->sequence[k];
        for (int64_t i = L->first[s] * w->lanes; i < L->first[s + 1] * w->lanes; i++)
            to[i] = how == CLEAR ? 0 : how == COPY ? from[i] : to[i] + from[i];
    }
}

/* Subtrees all subtract from the top, so each thread but the first works in a vector of its own. */
static void forward_subtrees(void *context, int part, int parts)
{
    const sweep *w = context;
    scalar *x = column_of(w->triangle->vectors, part);
    if (part > 0) {
        transfer_part(w, CLEAR, parts, x, x);
        transfer_part(w, COPY, part, w->x, x);
    }
    sweep_part(w, FORWARD, part, part, x);
    if (part > 0)
        transfer_part(w, COPY, part, x, w->x);
}

static void backward_subtrees(void *context, int part, int parts)
{
    (void)parts;
    sweep_part(context, BACKWARD, part, part, ((sweep *)context)->x);
}

static void sweep_tree(const sweep *w, int direction, int thread, bool is_alone)
{
    const int parts = w->triangle->L->parts;
    if (direction == BACKWARD)
        sweep_part(w, BACKWARD, parts, thread, w->x);
    for (int part = 0; is_alone && part < parts; part++)
        sweep_part(w, direction, part, thread, w->x);
    if (!is_alone)
        run_parts(parts, direction == FORWARD ? forward_subtrees : backward_subtrees, (void *)w);
    for (int part = 1; !is_alone && direction == FORWARD && part < parts; part++)
        transfer_part(w, ADD, parts, column_of(w->triangle->vectors, part), w->x);
    if (direction == FORWARD)
        sweep_part(w, FORWARD, parts, thread, w->x);
}

/* For as many columns as there are lanes, at most. */
static void sweep_piece(sweep w, int thread, bool is_alone)
{
    const sparse_triangle *triangle = w.triangle;
    const int32_t *place = triangle->L->place;
    w.lanes = w.G.columns < FEWEST_INTERLEAVED ? 1 : sparse_kernels()->lanes;
    w.x = column_of(triangle->vectors, thread);
    for (int64_t j = 0; j < w.G.rows; j++) {
        const double scale = w.directions & FORWARD ? triangle->scale[j] : 1;
        for (int64_t c = 0; c < w.lanes; c++)
            w.x[place[j] * w.lanes + c] = c < w.G.columns ? scale * *entry(w.G, j, c) : 0;
    }
    if (w.directions & FORWARD) {
        sweep_tree(&w, FORWARD, thread, is_alone);
        for (int64_t k = 0; k < triangle->base.deferred; k++)
            zero_scalars(w.lanes, w.x + triangle->deferred[k] * w.lanes);
    }
    if (w.directions & BACKWARD)
        sweep_tree(&w, BACKWARD, thread, is_alone);
    for (int64_t j = 0; j < w.G.rows; j++) {
        const double scale = w.directions & BACKWARD ? triangle->scale[j] : 1;
        for (int64_t c = 0; c < w.G.columns; c++)
            *entry(w.G, j, c) = scale * w.x[place[j] * w.lanes + c];
    }
}

static void sweep_pieces(void *context, int part, int parts)
{
    const sweep *whole = context;
    const int64_t lanes = sparse_kernels()->lanes;
    sweep w = *whole;
    for (int64_t first = part * lanes; first < whole->G.columns; first += parts * lanes) {
        w.G = some_columns(whole->G, first, min64(lanes, whole->G.columns - first));
        sweep_piece(w, part, parts > 1);
    }
}

/* Threads take pieces of G if each gets one, and otherwise subtrees. */
void sparse_triangle_sweep(const sparse_triangle *triangle, int directions, block G)
{
    const bool by_pieces = G.columns > (triangle->L->parts - 1) * sparse_kernels()->lanes;
    run_parts(by_pieces ? triangle->L->parts : 1, sweep_pieces,
              &(sweep){.triangle = triangle, .directions = directions, .G = G});
}

void solve_capacitance(const sparse_triangle *triangle, block coefficients)
{
    solve_triangles(triangle->capacitance, UPPER, true, coefficients);
    solve_triangles(triangle->capacitance, UPPER, false, coefficients);
}

/* Of a Hermitian T, the same steps give T⁻¹ G. */
static void triangle_solve_gram(factor *F, block G)
{
    const sparse_triangle *self = (sparse_triangle *)F;
    sparse_triangle_sweep(self, F->dense_rows > 0 ? FORWARD : FORWARD | BACKWARD, G);
    if (F->dense_rows == 0)
        return;
    for (int64_t first = 0; first < G.columns; first += FACTOR_WIDTH) {
        const block piece = some_columns(G, first, min64(FACTOR_WIDTH, G.columns - first)),
                    c = some_columns(self->coefficients, 0, piece.columns);
        multiply_blocks(1, self->border, true, piece, 0, c);
        solve_capacitance(self, c);
        multiply_blocks(-1, self->border, false, c, 1, piece);
    }
    sparse_triangle_sweep(self, BACKWARD, G);
}

static double triangle_log_determinant(factor *F)
{
    const sparse_triangle *self = (sparse_triangle *)F;
    double sum =
               log_of_product(self->capacitance.columns, self->capacitance.at, self->capacitance.stride + 1),
           low = 0;
    for (int64_t s = 0; s < self->L->count; s++) {
        const block panel = panel_of(self->L, self->value, s);
        const double term = log_of_product(panel.columns, panel.at, panel.stride + 1) - low, before = sum;
        sum += term;
        low = (sum - before) - term; /* Kahan's compensation */
    }
    return 2 * sum;
}

int sparse_triangle_new(linop *T, const factor_request *request, size_t size, factor **F)
{
    static const factor_table table = {.solve_gram = triangle_solve_gram,
                                       .candidates = sparse_candidates,
                                       .inverse_diagonal = sparse_inverse_diagonal,
                                       .log_determinant = triangle_log_determinant};
    const supernodal *L = request->analysis->structure;
    const int64_t dense_rows = request->analysis->dense_rows;
    arena *pool = request->pool;
    sparse_triangle *triangle = (sparse_triangle *)*F;
    if (!triangle) {
        TRY(check_memory("the sparse factor", request->analysis->bytes, request->memory_limit));
        triangle = arena_zeros(pool, 1, size);
        const sparse_triangle made = {
            .L = L,
            .value = TAKE(pool, scalar, L->value_start[L->count]),
            .deferred = TAKE(pool, int32_t, L->n),
            .border = take_block(pool, L->n, dense_rows),
            .capacitance = take_block(pool, dense_rows, dense_rows),
            .coefficients = take_block(pool, dense_rows, FACTOR_WIDTH),
            .vectors = take_block(pool, (L->n * sparse_kernels()->lanes + L->tallest + 7) / 8 * 8, L->parts)};
        TRY(arena_status(pool));
        *triangle = made;
        TRY(compressed_rows(T, &triangle->rows));
    }
    triangle->base = new_factor(FACTOR_GRAM, &table, T, request->scaling);
    triangle->base.dense_rows = dense_rows;
    triangle->base.shift = request->shift;
    triangle->base.bytes = request->analysis->bytes;
    triangle->scale = request->scaling.column;
    *F = &triangle->base;
    return KRYLSQ_OK;
}

int sparse_triangle_finish(sparse_triangle *triangle)
{
    const csr T = *triangle->rows;
    triangle->base.rank = -triangle->base.deferred;
    for (int64_t j = 0; j < T.columns; j++)
        triangle->base.rank += triangle->scale[j] != 0;
    zero_block(triangle->border);
    for (int64_t i = 0, j = 0; j < triangle->border.columns; j += triangle->L->skipped[i++])
        for (int32_t k = T.start[i]; triangle->L->skipped[i] && k < T.start[i + 1]; k++)
            *entry(triangle->border, T.index[k], j) = conjugate(T.value[k]);
    sparse_triangle_sweep(triangle, FORWARD, triangle->border);
    herk(1, triangle->border, true, 0, triangle->capacitance, UPPER);
    for (int64_t j = 0; j < triangle->border.columns; j++)
        *entry(triangle->capacitance, j, j) += 1;
    return potrf(triangle->capacitance, UPPER) ? KRYLSQ_OK : DECLINE("the dense rows cannot be added");
}
