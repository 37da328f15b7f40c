#include "dense/tall_qr.h"

#include "core/parallel.h"
#include "dense/block.h"

void copy_upper_triangle(block from, block to)
{
    for (int64_t j = 0; j < to.columns; j++) {
        copy_scalars(j + 1, column_of(from, j), column_of(to, j));
        zero_scalars(to.rows - j - 1, entry(to, j, j) + 1);
    }
}

/* g chains take about the time of m / g + g n / 2 rows. Where that leaves threads idle, they do better on one
 * chain, whose panels they share by columns. */
static int chains_for(int64_t m, int64_t n)
{
    enum { COLUMNS_A_THREAD = 4 * PANEL_WIDTH };
    const int64_t threads = parts_for(m * n), ratio = m / max64(n, PANEL_WIDTH),
                  chains = min64(min64(threads, ratio), (int64_t)sqrt(2 * (double)ratio));
    return chains < min64(threads, n / COLUMNS_A_THREAD) ? 1 : (int)max64(1, chains);
}

/* Every column starts on a cache line, and no stride is a multiple of a page. */
static int64_t aligned_stride(int64_t rows)
{
    return stride_for((rows + 7) / 8 * 8);
}

typedef struct tiling {
    int64_t head, fold; /* the rows of a chain's first tile, and at most of each other */
} tiling;

static tiling cut_into_tiles(int64_t m, int64_t n, tall_qr *QR)
{
    const int64_t shortest = m / QR->chains, least = max64(PANEL_HEIGHT, n),
                  head = shortest < least + PANEL_HEIGHT / 2 ? shortest + 1 : least,
                  rest = shortest + 1 - head, folds = (rest + PANEL_HEIGHT - 1) / PANEL_HEIGHT;
    QR->length = 1 + folds;
    return (tiling){head, folds > 0 ? ((rest + folds - 1) / folds + 7) / 8 * 8 : 0};
}

/* The next tile's share of `*room`. */
static reflectors place_tile(scalar **room, int64_t rows, int64_t most, int64_t n, reflector_shape shape)
{
    const block V = {*room, rows, n, aligned_stride(most)},
                triangles = packed_block(V.at + V.stride * n, PANEL_WIDTH, n);
    *room += (V.stride + PANEL_WIDTH + 8) * n;
    return (reflectors){V, triangles.at + PANEL_WIDTH * n, shape, triangles, 0};
}

static int64_t size_of_tile(int64_t rows, int64_t n)
{
    return (aligned_stride(rows) + PANEL_WIDTH + 8) * n;
}

static int place_tiles(arena *pool, int64_t m, int64_t n, bool keeps_q, tall_qr *QR)
{
    const tiling size = cut_into_tiles(m, n, QR);
    const int64_t chains = QR->chains, stored = keeps_q ? QR->length - 1 : 1;
    row_tile *tile = QR->tiles = TAKE(pool, row_tile, chains * (QR->length + 1));
    scalar *room =
        arena_take_matrix(pool,
                          chains * (size_of_tile(size.head, n) + stored * size_of_tile(size.fold, n)) +
                              (chains - 1) * size_of_tile(n, n),
                          sizeof *room);
    TRY(arena_status(pool));
    for (int64_t c = 0; c < chains; c++) {
        const int64_t top = m * c / chains, end = m * (c + 1) / chains;
        for (int64_t k = 0, row = top; k < QR->length; k++, row += tile++->Q.V.rows) {
            const int64_t most = k == 0 ? size.head : size.fold;
            if (k > stored)
                room -= size_of_tile(most, n);
            *tile = (row_tile){place_tile(&room, min64(most, end - row), most, n, k > 0 ? FOLD : IN_PLACE),
                               row, top};
        }
    }
    for (int64_t c = 1; c < chains; c++)
        *tile++ = (row_tile){place_tile(&room, n, n, n, FOLD_OF_TRIANGLE), m * c / chains, 0};
    return KRYLSQ_OK;
}

static row_tile *chain_of(const tall_qr *QR, int c)
{
    return QR->tiles + c * QR->length;
}

typedef struct tall_job {
    const tall_qr *QR;
    linop *T;
    const double *row;
    bool adjoint;
    block C;
} tall_job;

static void factor_chain(void *context, int part, int parts)
{
    const tall_job *job = context;
    row_tile *chain = chain_of(job->QR, part);
    (void)parts;
    for (row_tile *tile = chain; tile < chain + job->QR->length; tile++) {
        if (tile->Q.V.rows == 0) {
            tile->Q.V.columns = 0;
            continue;
        }
        copy_window(job->T, tile->row, 0, tile->Q.V);
        scale_block(tile->Q.V, job->row ? job->row + tile->row : NULL, NULL);
        reduce_columns(&tile->Q, some_rows(chain->Q.V, 0, columns_of(job->T)));
    }
}

int tall_qr_factor(arena *pool, linop *T, const double *row, bool keeps_q, tall_qr *out)
{
    const int64_t m = rows_of(T), n = columns_of(T);
    *out = (tall_qr){.chains = chains_for(m, n)};
    TRY(place_tiles(pool, m, n, keeps_q, out));
    run_parts(out->chains, factor_chain, &(tall_job){.QR = out, .T = T, .row = row});
    out->R = some_rows(out->tiles->Q.V, 0, n);
    for (int c = 1; c < out->chains; c++) {
        reflectors *Q = &chain_of(out, out->chains)[c - 1].Q;
        copy_upper_triangle(chain_of(out, c)->Q.V, Q->V);
        reduce_columns(Q, out->R);
    }
    return KRYLSQ_OK;
}

static void apply_tiles(const row_tile *tiles, int64_t count, bool adjoint, block C)
{
    for (int64_t done = 0; done < count; done++) {
        const row_tile *tile = tiles + (adjoint ? done : count - 1 - done);
        const reflectors *Q = &tile->Q;
        const block own = some_rows(C, tile->row, Q->V.rows);
        apply_to_split(Q, adjoint,
                       Q->shape != IN_PLACE ? (split_rows){some_rows(C, tile->top, Q->V.columns), own}
                                            : (split_rows){.top = own});
    }
}

static void apply_chain(void *context, int part, int parts)
{
    const tall_job *job = context;
    (void)parts;
    apply_tiles(chain_of(job->QR, part), job->QR->length, job->adjoint, job->C);
}

void apply_tall_q(const tall_qr *QR, bool adjoint, block C)
{
    if (QR->chains == 0)
        return;
    if (!adjoint)
        apply_tiles(chain_of(QR, QR->chains), QR->chains - 1, false, C);
    run_parts(QR->chains, apply_chain, &(tall_job){.QR = QR, .adjoint = adjoint, .C = C});
    if (adjoint)
        apply_tiles(chain_of(QR, QR->chains), QR->chains - 1, true, C);
}

int block_tall_q(arena *pool, tall_qr *QR)
{
    for (int64_t k = 0; k < QR->chains * (QR->length + 1) - 1; k++)
        TRY(block_reflectors(pool, &QR->tiles[k].Q));
    return KRYLSQ_OK;
}
