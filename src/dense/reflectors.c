/* Applying reflectors: one at a time to few columns, and a panel at a time to many. */
#include "dense/reflectors.h"

#include "core/parallel.h"
#include "core/workspace.h"
#include "dense/kernels.h"

/* Fewer columns do not pay for the packing. */
enum { FEWEST_FOR_PANELS = 4 };

panel_reflector panel_of_reflectors(const reflectors *Q, int64_t j)
{
    const int64_t width = min64(PANEL_WIDTH, Q->V.columns - j);
    const block own = some_columns(Q->V, j, width), T = sub_block(Q->triangles, 0, j, width, width);
    const split_rows V = rows_for_panel((split_rows){own, own}, Q->shape, j, width);
    return (panel_reflector){Q->shape == IN_PLACE ? V.top : (block){0}, V.below, T};
}

/* U with its ones and zeros. */
static block write_out(block U, scalar *room)
{
    const block full = packed_block(room, U.rows, U.columns);
    zero_scalars(U.rows * U.columns, room);
    for (int64_t j = 0; j < U.columns; j++) {
        *entry(full, j, j) = 1;
        copy_scalars(U.rows - j - 1, entry(U, j, j) + 1, entry(full, j, j) + 1);
    }
    return full;
}

/* With G = Vᴴ V, column j of T is -tau_j T G_j above its diagonal entry tau_j. */
static void finish_triangle(block T, const scalar *tau)
{
    scalar above[PANEL_WIDTH] = {0};
    for (int64_t j = 0; j < T.columns; j++) {
        for (int64_t i = 0; i < j; i++)
            above[i] = -tau[j] * *entry(T, i, j);
        zero_scalars(T.rows, column_of(T, j));
        dense_kernels()->combine(sub_block(T, 0, 0, j, j), 1, above, column_of(T, j));
        *entry(T, j, j) = tau[j];
    }
}

void form_triangle(panel_reflector H, const scalar *tau)
{
    scalar room[PANEL_WIDTH * PANEL_WIDTH];
    const block U = write_out(H.U, room);
    zero_block(H.T);
    dense_kernels()->gram(U, H.T);
    for (int64_t i = 0; i < H.V.rows; i += PANEL_HEIGHT)
        dense_kernels()->gram(some_rows(H.V, i, min64(PANEL_HEIGHT, H.V.rows - i)), H.T);
    finish_triangle(H.T, tau);
}

/* S += Vᴴ C. Where either is narrow, packing V would cost more than it saves. */
static void add_adjoint_product(block V, block C, block S)
{
    if (min64(V.columns, C.columns) > LEAF) {
        add_panel_product(V, true, C, S);
        return;
    }
    for (int64_t i = 0; i < V.rows; i += PANEL_HEIGHT) {
        const int64_t rows = min64(PANEL_HEIGHT, V.rows - i);
        dense_kernels()->cross_gram(some_rows(V, i, rows), some_rows(C, i, rows), S);
    }
}

void start_panel(panel_reflector H, bool adjoint, split_rows C, block pending)
{
    LOCAL_ARRAY(scalar, sums, PANEL_WIDTH * GROUP_COLUMNS);
    LOCAL_ARRAY(scalar, weights, PANEL_WIDTH * GROUP_COLUMNS);
    LOCAL_ARRAY(scalar, room, PANEL_WIDTH * PANEL_WIDTH);
    LOCAL_ARRAY(scalar, negated, PANEL_WIDTH * PANEL_WIDTH);
    const dense_kernel_table *kernels = dense_kernels();
    const int64_t k = H.T.columns, groups = (C.top.columns + GROUP_COLUMNS - 1) / GROUP_COLUMNS;
    if (groups == 0)
        return;
    const block U = write_out(H.U, room), minus_T = packed_block(negated, k, k);
    for (int64_t j = 0; j < k; j++)
        kernels->linear(k, -1, column_of(H.T, j), 0, NULL, column_of(minus_T, j));
    for (int64_t g = 0, first = 0; g < groups; g++) {
        const int64_t left = C.top.columns - first,
                      width = min64(left, ((left - 1) / (groups - g) / STRIP_COLUMNS + 1) * STRIP_COLUMNS);
        const split_rows own = split_columns(C, first, width);
        const block S = packed_block(sums, k, width),
                    W = packed_block(pending.at ? column_of(pending, first) : weights, k, width);
        zero_scalars(U.columns * width, sums);
        zero_scalars(k * width, W.at);
        for (int64_t j = 0; !H.U.at && j < width; j++)
            kernels->linear(k, 1, column_of(own.top, j), 0, NULL, column_of(S, j));
        add_panel_product(U, true, own.top, S);
        add_adjoint_product(H.V, own.below, S);    /* S = [U; V]ᴴ C */
        add_panel_product(minus_T, adjoint, S, W); /* W = -op(T) S  */
        for (int64_t j = 0; !H.U.at && j < width; j++)
            kernels->linear(k, 1, column_of(W, j), 1, column_of(own.top, j), column_of(own.top, j));
        add_panel_product(U, false, W, own.top);
        if (!pending.at)
            add_panel_product(H.V, false, W, own.below); /* C += [U; V] W */
        first += width;
    }
}

void apply_panel(panel_reflector H, bool adjoint, split_rows C)
{
    start_panel(H, adjoint, C, (block){0});
}

typedef struct reflection_job {
    const reflectors *Q;
    panel_reflector H;
    bool adjoint;
    split_rows C;
} reflection_job;

static split_rows share_of_columns(split_rows C, int part, int parts)
{
    const range mine = share_of_strips(C.top.columns, part, parts);
    return split_columns(C, mine.begin, mine.end - mine.begin);
}

static void panel_part(void *context, int part, int parts)
{
    const reflection_job *job = context;
    apply_panel(job->H, job->adjoint, share_of_columns(job->C, part, parts));
}

void apply_panel_in_parts(panel_reflector H, bool adjoint, split_rows C)
{
    run_parts(parts_for_panel(H.V.rows, C.top.columns), panel_part,
              &(reflection_job){.H = H, .adjoint = adjoint, .C = C});
}

/* By reflectors `first` to `end` - 1. */
static void reflect_vector(const reflectors *Q, range which, bool adjoint, split_rows x)
{
    const dense_kernel_table *kernels = dense_kernels();
    for (int64_t done = which.begin; done < which.end; done++) {
        const int64_t j = adjoint ? done : which.end - 1 - (done - which.begin),
                      skipped = Q->shape == IN_PLACE ? j + 1 : 0,
                      length = Q->shape == FOLD_OF_TRIANGLE ? j + 1 : Q->V.rows - skipped;
        const scalar *v = column_of(Q->V, j) + skipped;
        scalar *rest = Q->shape == IN_PLACE ? x.top.at + skipped : x.below.at;
        const scalar weight =
            (adjoint ? conjugate(Q->tau[j]) : Q->tau[j]) * (x.top.at[j] + kernels->dot(length, v, rest));
        x.top.at[j] -= weight;
        kernels->combine(as_column((scalar *)v, length), -1, &weight, rest);
    }
}

/* By the LEAF reflectors from j on, whose T is a block on the diagonal of their panel's. Their columns come
 * from memory side by side, and stay in the cache for the second product. */
static void reflect_by_leaf(const reflectors *Q, int64_t j, bool adjoint, split_rows x)
{
    const dense_kernel_table *kernels = dense_kernels();
    const block own = some_columns(Q->V, j, LEAF),
                T = sub_block(Q->triangles, j % PANEL_WIDTH, j, LEAF, LEAF);
    const split_rows V = rows_for_panel((split_rows){own, own}, Q->shape, j, LEAF);
    scalar sums[LEAF], weights[LEAF] = {0};
    x = rows_for_panel(x, Q->shape, j, LEAF);
    copy_scalars(LEAF, x.top.at, sums);
    for (int64_t c = 0; c < LEAF && Q->shape == IN_PLACE; c++)
        for (int64_t i = c + 1; i < LEAF; i++)
            sums[c] += conjugate(*entry(V.top, i, c)) * x.top.at[i];
    kernels->dots(V.below, 1, x.below.at, sums);
    (adjoint ? kernels->dots : kernels->combine)(T, -1, sums, weights);
    kernels->combine(V.below, 1, weights, x.below.at);
    for (int64_t c = 0; c < LEAF; c++) {
        x.top.at[c] += weights[c];
        for (int64_t i = c + 1; i < LEAF && Q->shape == IN_PLACE; i++)
            x.top.at[i] += *entry(V.top, i, c) * weights[c];
    }
}

static void reflect_by_leaves(const reflectors *Q, range which, bool adjoint, split_rows x)
{
    const int64_t leaves = (which.end - which.begin + LEAF - 1) / LEAF;
    for (int64_t done = 0; done < leaves; done++) {
        const int64_t j = which.begin + LEAF * (adjoint ? done : leaves - 1 - done);
        if (j + LEAF <= min64(which.end, Q->formed))
            reflect_by_leaf(Q, j, adjoint, x);
        else
            reflect_vector(Q, (range){j, min64(j + LEAF, which.end)}, adjoint, x);
    }
}

static void reflection_part(void *context, int part, int parts)
{
    const reflection_job *job = context;
    const reflectors *Q = job->Q;
    const split_rows C = share_of_columns(job->C, part, parts);
    const int64_t panels = (Q->V.columns + PANEL_WIDTH - 1) / PANEL_WIDTH;
    for (int64_t done = 0; done < panels; done++) {
        const int64_t j = PANEL_WIDTH * (job->adjoint ? done : panels - 1 - done),
                      end = min64(j + PANEL_WIDTH, Q->V.columns);
        if (end <= Q->formed && C.top.columns >= FEWEST_FOR_PANELS)
            apply_panel(panel_of_reflectors(Q, j), job->adjoint, rows_for_panel(C, Q->shape, j, end - j));
        else
            for (int64_t c = 0; c < C.top.columns; c++)
                reflect_by_leaves(Q, (range){j, end}, job->adjoint, split_columns(C, c, 1));
    }
}

void apply_to_split(const reflectors *Q, bool adjoint, split_rows C)
{
    const int64_t count = C.top.columns;
    if (Q->V.columns > 0 && count > 0)
        run_parts((int)min64(count, parts_for(Q->V.rows * Q->V.columns * count)), reflection_part,
                  &(reflection_job){.Q = Q, .adjoint = adjoint, .C = C});
}

void apply_reflectors(const reflectors *Q, bool adjoint, block C)
{
    const int64_t k = Q->V.columns;
    apply_to_split(Q, adjoint,
                   Q->shape != IN_PLACE ? (split_rows){some_rows(C, 0, k), some_rows(C, k, Q->V.rows)}
                                        : (split_rows){.top = some_rows(C, 0, Q->V.rows)});
}

/* A panel leaves the unit vectors before its own as they are. */
void write_out_q(const reflectors *Q, block X)
{
    set_identity(X);
    for (int64_t j = (Q->V.columns - 1) / PANEL_WIDTH * PANEL_WIDTH; j >= 0 && Q->V.columns > 0;
         j -= PANEL_WIDTH) {
        const panel_reflector H = panel_of_reflectors(Q, j);
        const split_rows rows = rows_for_panel((split_rows){.top = X}, IN_PLACE, j, H.T.columns);
        apply_panel_in_parts(H, false, split_columns(rows, j, X.columns - j));
    }
}

int block_reflectors(arena *pool, reflectors *Q)
{
    if (!Q->triangles.at)
        Q->triangles = take_block(pool, PANEL_WIDTH, Q->V.columns);
    TRY(arena_status(pool));
    for (; Q->formed < Q->V.columns; Q->formed += PANEL_WIDTH)
        form_triangle(panel_of_reflectors(Q, Q->formed), Q->tau + Q->formed);
    return KRYLSQ_OK;
}
