/* Pivoted QR at nearly the speed of the unpivoted one. Each panel of pivots is chosen on a sketch Y = Ωᴴ M of
 * few rows. With the panel's rows [S₁ S₂] of the trapezoid, Y₂ - Y₁ S₁⁻¹ S₂ is then the sketch of what
 * remains (Duersch and Gu, "Randomized QR with column pivoting", 2017).
 *
 * That needs only the panel's own rows. So all parts but the first put off the update below them in some of
 * their columns, and catch up while the first takes the next panel. Columns stay with their part, since
 * moving them is slow where cores share no cache. */
#include "core/parallel.h"
#include "core/random.h"
#include "core/workspace.h"
#include "dense/dense.h"
#include "dense/householder.h"
#include "dense/kernels.h"

enum { OVERSAMPLING = 8, SKETCH_ROWS = PANEL_WIDTH + OVERSAMPLING };

/* The sketch misjudges a norm by far less than this, unless rounding is all that it still holds. */
static const double MOST_MISJUDGED = 16;
/* A sketch that has shrunk to this share of its first size is mostly the rounding of its updates. */
static const double WORN_OUT = 256 * EPS;

/* A part's columns: it updates those before `late` at once, and those from `later` on last. */
typedef struct column_share {
    int64_t begin, late, later, end;
} column_share;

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
    block pending;  /* below the last panel, a column still lacks its V times this */
    int parts;      /* of that panel's update; 1 if nothing is pending */
    column_share columns[MAX_PARTS];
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

static void catch_up(const panel_qr *f, range rows, range columns)
{
    const int64_t first = max64(rows.begin, f->k), height = rows.end - first,
                  width = columns.end - columns.begin;
    if (f->parts > 1 && height > 0 && width > 0)
        add_panel_product(sub_block(f->W, first, f->k - PANEL_WIDTH, height, PANEL_WIDTH), false,
                          some_columns(f->pending, columns.begin, width),
                          sub_block(f->W, first, columns.begin, height, width));
}

static void catch_up_part(void *context, int part, int parts)
{
    const panel_qr *f = context;
    (void)parts;
    catch_up(f, (range){0, f->W.rows}, (range){f->columns[part].late, f->columns[part].end});
}

static void catch_up_everywhere(panel_qr *f)
{
    run_parts(f->parts, catch_up_part, f);
    f->parts = 1;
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

static void choose_part(void *context, int part, int parts)
{
    panel_qr *f = context;
    const column_share mine = f->columns[part];
    (void)parts;
    if (part == 0) {
        choose_pivots(f);
        return;
    }
    catch_up(f, (range){0, f->W.rows}, (range){mine.late, mine.later});
    zero_block(some_columns(f->pending, mine.late, mine.later - mine.late));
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
    const column_share mine = f->columns[part];
    (void)parts;
    if (part == 0)
        reduce_panel(&f->Q, f->W, f->k, true);
    else
        catch_up(f, (range){0, f->W.rows}, (range){mine.later, mine.end});
}

static void reduce_next_panel(panel_qr *f)
{
    run_parts(f->parts, choose_part, f);
    if (f->parts > 1)
        swap_pivots(f, f->pending);
    run_parts(parts_for(2 * f->W.rows * f->count), swap_part, f);
    run_parts(f->parts, reduce_part, f);
}

/* A pivot that is all rounding takes nothing out of the sketch. */
static void find_weights(const panel_qr *f)
{
    LOCAL_ARRAY(scalar, room, PANEL_WIDTH * PANEL_WIDTH);
    LOCAL_ARRAY(scalar, turned, PANEL_WIDTH * SKETCH_ROWS);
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

static int64_t in_strips(int64_t columns)
{
    return columns / STRIP_COLUMNS * STRIP_COLUMNS;
}

/* A column that is put off counts half. None in the next panel's place is, since a swap could take it to
 * where no part catches up. */
static void share_columns(panel_qr *f)
{
    /* In columns that catch up in the same time: for a panel's reduction, and for the choice of the pivots if
     * there are as many rows as columns. */
    enum { COST_OF_PANEL = 3 * PANEL_WIDTH, COST_OF_CHOICE = 4 * PANEL_WIDTH };
    const int64_t first = f->k + f->count, count = f->W.columns - first,
                  parts = f->parts = parts_for_panel(f->W.rows - f->k, count),
                  of_choice = in_strips(COST_OF_CHOICE * count / max64(1, f->W.rows - first)),
                  put_off = min64(of_choice + COST_OF_PANEL, 2 * count / (2 * parts - 1)),
                  of_first = count / parts - put_off * (parts - 1) / (2 * parts);
    for (int64_t part = 0, begin = first; part < parts; begin = f->columns[part++].end) {
        const int64_t end = part + 1 == parts
                                ? f->W.columns
                                : first + in_strips(of_first + (count - of_first) * part / (parts - 1)),
                      at_once = in_strips(max64(0, end - begin - put_off)),
                      late = part == 0 ? end : min64(end, max64(first + PANEL_WIDTH, begin + at_once));
        f->columns[part] = (column_share){begin, late, min64(end, late + of_choice), end};
    }
}

static void update_part(void *context, int part, int parts)
{
    const panel_qr *f = context;
    const column_share mine = f->columns[part];
    const int64_t width = mine.end - mine.begin, at_once = mine.late - mine.begin;
    const panel_reflector H = panel_of_reflectors(&f->Q, f->k);
    const split_rows C =
        rows_for_panel((split_rows){.top = some_columns(f->W, mine.begin, width)}, IN_PLACE, f->k, f->count);
    (void)parts;
    apply_panel(H, true, split_columns(C, 0, at_once));
    zero_block(some_columns(f->pending, mine.begin, at_once));
    start_panel(H, true, split_columns(C, at_once, width - at_once),
                some_columns(f->pending, mine.late, width - at_once));
    dense_kernels()->row_squares(C.top, NULL, f->shares + (int64_t)part * PANEL_WIDTH);
    add_panel_product(some_columns(f->weights, 0, f->count), false, C.top,
                      some_columns(f->sketch, mine.begin, width));
}

static void take_panel(panel_qr *f)
{
    const int64_t end = f->k + f->count;
    reduce_next_panel(f);
    find_weights(f);
    share_columns(f);
    run_parts(f->parts, update_part, f);
    for (int64_t i = f->k; i < end; i++) {
        double squares = 0;
        for (int64_t j = i; j < end; j++)
            squares += squared(*entry(f->W, i, j));
        for (int64_t part = 0; part < f->parts; part++)
            squares += f->shares[part * PANEL_WIDTH + i - f->k];
        f->row[i] = sqrt(squares);
    }
}

static void measure_part(void *context, int part, int parts)
{
    const panel_qr *f = context;
    const column_share mine = f->columns[part];
    catch_up_part(context, part, parts);
    dense_kernels()->column_squares(
        sub_block(f->W, f->k, mine.begin, f->W.rows - f->k, mine.end - mine.begin), NULL,
        (double *)f->squares + mine.begin);
}

static double longest_remainder(panel_qr *f)
{
    double most = 0;
    run_parts(f->parts, measure_part, f);
    f->parts = 1;
    for (int64_t j = f->k; j < f->W.columns; j++)
        most = fmax(most, ((double *)f->squares)[j]);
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
            catch_up_everywhere(f);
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
    LOCAL_ARRAY(scalar, weights, SKETCH_ROWS * PANEL_WIDTH);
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
                  .parts = 1,
                  .stream = random_start(how.seed, 0)};
    return arena_finish(&scratch, pool->failed || scratch.failed ? OUT_OF_MEMORY()
                                                                 : take_panels(&f, how.cut.relative, out));
}
