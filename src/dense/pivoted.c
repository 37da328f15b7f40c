/* Pivoted QR at nearly the speed of the unpivoted one. Each panel of pivots is chosen on a sketch Y = Ωᴴ M of
 * few rows. With the panel's rows [S₁ S₂] of the trapezoid, Y₂ - Y₁ S₁⁻¹ S₂ is then the sketch of what
 * remains (Duersch and Gu, "Randomized QR with column pivoting", 2017). That needs only the panel's own rows,
 * so the update of those below is left pending, for the other threads to do while one takes the next panel.
 */
#include "core/parallel.h"
#include "core/random.h"
#include "dense/dense.h"
#include "dense/householder.h"
#include "dense/kernels.h"

enum { OVERSAMPLING = 8, SKETCH_ROWS = PANEL_WIDTH + OVERSAMPLING };

/* The sketch misjudges a norm by far less than this, unless rounding is all that it still holds. */
static const double MOST_MISJUDGED = 16;
/* A sketch that has shrunk to this share of its first size is mostly the rounding of its updates. */
static const double WORN_OUT = 256 * EPS;

typedef struct panel_qr {
    linop *M;
    block W; /* M, as it is being reduced */
    block omega, sketch, trial;
    reflectors Q;
    int64_t k, count; /* the first column of the panel, and its width */
    int32_t *swaps;
    scalar *squares;
    double *row;    /* the norm of each row of S */
    double *shares; /* of the panel's, squared, from each part */
    block weights;  /* -Y₁ S₁⁻¹ */
    block pending;  /* the rows from `updated` on still lack the last panel's V times this */
    int64_t updated;
    open_work open_rows;
    random_stream stream;
} panel_qr;

/* At first, the columns are fetched on the way. */
static void sketch_part(void *context, int part, int parts)
{
    const panel_qr *f = context;
    const range mine = share_of(f->W.columns - f->k, part, parts);
    for (int64_t j = f->k + mine.begin; j < f->k + mine.end; j += GROUP_COLUMNS) {
        const int64_t width = min64(GROUP_COLUMNS, f->k + mine.end - j);
        const block rest = sub_block(f->W, f->k, j, f->W.rows - f->k, width),
                    Y = some_columns(f->sketch, j, width);
        if (f->k == 0)
            copy_window(f->M, 0, j, rest);
        zero_block(Y);
        for (int64_t i = 0; i < SKETCH_ROWS; i += PANEL_WIDTH) {
            const int64_t height = min64(PANEL_WIDTH, SKETCH_ROWS - i);
            add_panel_product(sub_block(f->omega, 0, i, rest.rows, height), true, rest,
                              some_rows(Y, i, height));
        }
    }
}

static void draw_sketch(panel_qr *f)
{
    for (int64_t j = 0; j < SKETCH_ROWS; j++)
        for (int64_t i = 0; i < f->W.rows - f->k; i++)
            *entry(f->omega, i, j) = random_centred(&f->stream);
    run_parts(parts_for((f->W.rows - f->k) * (f->W.columns - f->k)), sketch_part, f);
}

static void swap_pivots(const panel_qr *f, block M)
{
    for (int64_t j = f->k; j < f->k + f->count; j++) {
        scalar *restrict a = column_of(M, j), *restrict b = column_of(M, f->swaps[j]);
        for (int64_t i = 0; i < (j != f->swaps[j] ? M.rows : 0); i++) {
            const scalar value = a[i];
            a[i] = b[i];
            b[i] = value;
        }
    }
}

/* Adds the pending update to some columns, in those of the rows that still lack it. */
static void catch_up(const panel_qr *f, range rows, range columns)
{
    const int64_t first = max64(rows.begin, f->updated), height = rows.end - first,
                  width = columns.end - columns.begin;
    if (height > 0 && width > 0)
        add_panel_product(sub_block(f->W, first, f->k - PANEL_WIDTH, height, PANEL_WIDTH), false,
                          some_columns(f->pending, columns.begin, width),
                          sub_block(f->W, first, columns.begin, height, width));
}

static void catch_up_freely(panel_qr *f, int parts, range columns)
{
    for (range rows; claim_work(&f->open_rows, parts, PANEL_HEIGHT / 8, &rows);)
        catch_up(f, rows, columns);
}

static void catch_up_part(void *context, int part, int parts)
{
    panel_qr *f = context;
    (void)part;
    catch_up_freely(f, parts, (range){f->k, f->W.columns});
}

static int parts_to_catch_up(const panel_qr *f)
{
    return parts_for((f->W.rows - f->updated) * (f->W.columns - f->k));
}

/* `work` takes the rows that lack the update from f->open_rows. */
static void run_with_update(panel_qr *f, part_fn work)
{
    f->open_rows.end = f->W.rows;
    atomic_store(&f->open_rows.next, f->updated);
    run_parts(parts_to_catch_up(f), work, f);
    f->updated = f->W.rows;
}

static void choose_pivots(panel_qr *f)
{
    const int64_t k = f->k;
    const block trial = some_rows(f->trial, 0, f->sketch.columns - k);
    int32_t order[PANEL_WIDTH];
    dense_kernels()->transpose(some_columns(f->sketch, k, trial.rows), trial);
    choose_pivot_rows(trial, order, 0, f->count, f->squares);
    for (int64_t j = k; j < k + f->count; j++) {
        int32_t place = (int32_t)k + order[j - k];
        while (place < j) /* an earlier swap has moved it */
            place = f->swaps[place];
        f->swaps[j] = place;
    }
    swap_pivots(f, f->sketch);
}

/* Where the rows end that so many parts update while the pivots are chosen. */
static int64_t end_of_helpers(const panel_qr *f, int helpers)
{
    enum { ROWS_OF_A_CHOICE = PANEL_HEIGHT / 4 }; /* which take as long */
    return min64(f->W.rows, f->updated + (int64_t)helpers * ROWS_OF_A_CHOICE);
}

static void choose_part(void *context, int part, int parts)
{
    panel_qr *f = context;
    (void)parts;
    if (part == 0)
        choose_pivots(f);
    else
        catch_up(f, (range){end_of_helpers(f, part - 1), end_of_helpers(f, part)},
                 (range){f->k, f->W.columns});
}

static void swap_part(void *context, int part, int parts)
{
    const panel_qr *f = context;
    const range mine = share_of(f->W.rows, part, parts);
    for (int64_t i = mine.begin; i < mine.end; i += PANEL_HEIGHT) {
        const range rows = {i, min64(i + PANEL_HEIGHT, mine.end)};
        swap_pivots(f, some_rows(f->W, i, rows.end - i));
        catch_up(f, rows, (range){f->k, f->k + f->count});
    }
}

static void reduce_part(void *context, int part, int parts)
{
    panel_qr *f = context;
    if (part == 0)
        reduce_panel(&f->Q, f->W, f->k, true);
    catch_up_freely(f, parts, (range){f->k + f->count, f->W.columns});
}

static void reduce_next_panel(panel_qr *f)
{
    const int parts = parts_to_catch_up(f);
    run_parts(parts, choose_part, f);
    f->updated = end_of_helpers(f, parts - 1);
    if (f->updated < f->W.rows)
        swap_pivots(f, f->pending);
    run_parts(parts_for(2 * f->W.rows * f->count), swap_part, f);
    run_with_update(f, reduce_part);
}

/* A pivot that is all rounding takes nothing out of the sketch. */
static void find_weights(const panel_qr *f)
{
    scalar room[PANEL_WIDTH * PANEL_WIDTH], turned[PANEL_WIDTH * SKETCH_ROWS];
    const block S = packed_block(room, f->count, f->count), X = packed_block(turned, f->count, SKETCH_ROWS);
    const double size = fmax(DBL_MIN / EPS, magnitude(*entry(f->W, f->k, f->k)));
    for (int64_t j = 0; j < f->count; j++) {
        for (int64_t i = 0; i <= j; i++)
            *entry(S, i, j) = -*entry(f->W, f->k + i, f->k + j);
        if (squared(*entry(S, j, j) / size) <= square(EPS))
            *entry(S, j, j) = size;
    }
    dense_kernels()->transpose(some_columns(f->sketch, f->k, f->count), X);
    dense_kernels()->solve_small_triangle(S, true, false, true, X);
    dense_kernels()->transpose(X, some_columns(f->weights, 0, f->count));
}

static void update_part(void *context, int part, int parts)
{
    const panel_qr *f = context;
    const int64_t end = f->k + f->count;
    const range mine = share_of_strips(f->W.columns - end, part, parts);
    const int64_t first = end + mine.begin, width = mine.end - mine.begin;
    const split_rows C =
        rows_for_panel((split_rows){.top = some_columns(f->W, first, width)}, IN_PLACE, f->k, f->count);
    start_panel(panel_of_reflectors(&f->Q, f->k), true, C, some_columns(f->pending, first, width));
    dense_kernels()->row_squares(C.top, NULL, f->shares + (int64_t)part * PANEL_WIDTH);
    add_panel_product(some_columns(f->weights, 0, f->count), false, C.top,
                      some_columns(f->sketch, first, width));
}

static void take_panel(panel_qr *f)
{
    const int64_t end = f->k + f->count;
    const int parts = parts_for_panel(f->W.rows - f->k, f->W.columns - end);
    reduce_next_panel(f);
    find_weights(f);
    run_parts(parts, update_part, f);
    f->updated = end;
    for (int64_t i = f->k; i < end; i++) {
        double squares = 0;
        for (int64_t j = i; j < end; j++)
            squares += squared(*entry(f->W, i, j));
        for (int64_t part = 0; part < parts; part++)
            squares += f->shares[part * PANEL_WIDTH + i - f->k];
        f->row[i] = sqrt(squares);
    }
}

static double longest_remainder(panel_qr *f)
{
    run_with_update(f, catch_up_part);
    const block rest = sub_block(f->W, f->k, f->k, f->W.rows - f->k, f->W.columns - f->k);
    double most = 0, *squares = (double *)f->squares;
    dense_kernels()->column_squares(rest, NULL, squares);
    for (int64_t j = 0; j < rest.columns; j++)
        most = fmax(most, squares[j]);
    return sqrt(most);
}

/* It ends when the last row of S and every column that remains are below the cut-off. */
static int take_panels(panel_qr *f, double relative, trapezoid_qr *out)
{
    const int64_t steps = f->Q.V.columns;
    double level = 0, remainder = INFINITY;
    int64_t rank = 0, drawn_at = 0;
    while (remainder > level) {
        if (f->k == 0 || magnitude(*entry(f->W, f->k - 1, f->k - 1)) <
                             WORN_OUT * magnitude(*entry(f->W, drawn_at, drawn_at))) {
            run_with_update(f, catch_up_part);
            draw_sketch(f);
            drawn_at = f->k;
        }
        f->count = min64(PANEL_WIDTH, steps - f->k);
        take_panel(f);
        for (int64_t end = f->k + f->count; f->k < end; f->k++) {
            level = fmax(level, relative * f->row[f->k]);
            rank = f->row[f->k] > level ? f->k + 1 : rank;
        }
        remainder = f->k == steps ? 0 : rank < f->k ? longest_remainder(f) : INFINITY;
    }
    *out = (trapezoid_qr){f->Q, some_rows(f->W, 0, rank), f->k, f->swaps, f->row, remainder};
    out->Q.V.columns = rank;
    out->Q.formed = f->k;
    for (int64_t j = 0; j < f->k; j++) {
        out->left_out = j < rank ? out->left_out : fmax(out->left_out, f->row[j]);
        if (j < rank && (MOST_MISJUDGED * f->row[j] <= level || *entry(f->W, j, j) == 0))
            return DECLINE("its sketch has chosen a negligible pivot");
    }
    return KRYLSQ_OK;
}

int trapezoid_qr_factor(arena *pool, linop *M, pivoting how, trapezoid_qr *out)
{
    const int64_t p = rows_of(M), q = columns_of(M), steps = min64(p, q);
    scalar weights[SKETCH_ROWS * PANEL_WIDTH];
    arena scratch = {0};
    const block W = take_aligned_block(pool, p, q);
    panel_qr f = {.M = M,
                  .W = W,
                  .omega = take_aligned_block(&scratch, p, SKETCH_ROWS),
                  .sketch = take_block(&scratch, SKETCH_ROWS, q),
                  .trial = take_aligned_block(&scratch, q, SKETCH_ROWS),
                  .Q = take_reflectors(pool, (block){W.at, p, steps, W.stride}, IN_PLACE),
                  .swaps = TAKE(pool, int32_t, steps),
                  .squares = TAKE(&scratch, scalar, q),
                  .row = TAKE(pool, double, steps),
                  .shares = TAKE(&scratch, double, (int64_t)MAX_PARTS *PANEL_WIDTH),
                  .weights = packed_block(weights, SKETCH_ROWS, PANEL_WIDTH),
                  .pending = packed_block(TAKE(&scratch, scalar, PANEL_WIDTH * q), PANEL_WIDTH, q),
                  .updated = p,
                  .stream = random_start(how.seed, 0)};
    return arena_finish(&scratch, pool->failed || scratch.failed ? OUT_OF_MEMORY()
                                                                 : take_panels(&f, how.cut.relative, out));
}
