#include "dense/thin_product.h"

#include "core/parallel.h"
#include "core/workspace.h"
#include "dense/block.h"
#include "dense/kernels.h"
#include "dense/panel_product.h"

/* A tile of so many rows and columns stays in the first-level cache. */
enum { TILE_ROWS = 512 / DOUBLES_PER_SCALAR, TILE_COLUMNS = 8 };

typedef struct thin_job {
    double alpha;
    block M, X, Y;
} thin_job;

static void combine_part(void *context, int part, int parts)
{
    enum { BAND_ROWS = 8 * TILE_ROWS }; /* of Y, which stay in the second-level cache */
    const thin_job *job = context;
    const range mine = share_of(job->M.rows, part, parts);
    for (int64_t band = mine.begin; band < mine.end; band += BAND_ROWS)
        for (int64_t j = 0; j < job->M.columns; j += TILE_COLUMNS)
            for (int64_t i = band; i < min64(band + BAND_ROWS, mine.end); i += TILE_ROWS) {
                const block tile = sub_block(job->M, i, j, min64(TILE_ROWS, mine.end - i),
                                             min64(TILE_COLUMNS, job->M.columns - j));
                for (int64_t c = 0; c < job->X.columns; c++)
                    dense_kernels()->combine(tile, job->alpha, entry(job->X, j, c), entry(job->Y, i, c));
            }
}

/* Y += alpha Sᴴ */
static void add_adjoint(double alpha, block S, block Y)
{
    for (int64_t j = 0; j < Y.columns; j++)
        for (int64_t i = 0; i < Y.rows; i++)
            *entry(Y, i, j) += alpha * conjugate(*entry(S, j, i));
}

/* The parts share the columns of the wider of M and X. */
static void dots_part(void *context, int part, int parts)
{
    enum { AT_A_TIME = 256, HEIGHT = 2 * TILE_ROWS };
    LOCAL_ARRAY(scalar, room, AT_A_TIME * MOST_THIN);
    const thin_job *job = context;
    const bool is_turned = job->X.columns > job->M.columns;
    const block wide = is_turned ? job->X : job->M, thin = is_turned ? job->M : job->X;
    const range mine = share_of(wide.columns, part, parts);
    for (int64_t j = mine.begin; j < mine.end; j += AT_A_TIME) {
        const block S = packed_block(room, min64(AT_A_TIME, mine.end - j), thin.columns);
        zero_scalars(S.rows * S.columns, room);
        for (int64_t i = 0; i < wide.rows; i += HEIGHT) {
            const int64_t rows = min64(HEIGHT, wide.rows - i);
            dense_kernels()->cross_gram(sub_block(wide, i, j, rows, S.rows), some_rows(thin, i, rows), S);
        }
        if (is_turned)
            add_adjoint(job->alpha, S, some_columns(job->Y, j, S.rows));
        else
            add_block(job->alpha, S, some_rows(job->Y, j, S.rows));
    }
}

/* With more columns, X is worth packing, and M is still read where it lies: Yᴴ += alpha Xᴴ M. */
static void panels_part(void *context, int part, int parts)
{
    LOCAL_ARRAY(scalar, room, MOST_PACKED * GROUP_COLUMNS);
    const thin_job *job = context;
    const range mine = share_of_strips(job->M.columns, part, parts);
    for (int64_t j = mine.begin; j < mine.end; j += GROUP_COLUMNS) {
        const block S = {room, job->X.columns, min64(GROUP_COLUMNS, mine.end - j), MOST_PACKED};
        zero_scalars(MOST_PACKED * S.columns, room);
        for (int64_t i = 0; i < job->M.rows; i += PANEL_HEIGHT)
            for (int64_t c = 0; c < S.rows; c += PANEL_WIDTH) {
                const block P = sub_block(job->X, i, c, min64(PANEL_HEIGHT, job->M.rows - i),
                                          min64(PANEL_WIDTH, S.rows - c));
                add_panel_product(P, true, sub_block(job->M, i, j, P.rows, S.columns),
                                  some_rows(S, c, P.columns));
            }
        add_adjoint(job->alpha, S, some_rows(job->Y, j, S.columns));
    }
}

void add_thin_product(double alpha, block M, bool adjoint, block X, block Y)
{
    if (M.rows > 0 && M.columns > 0 && X.columns > 0)
        run_parts(parts_for(M.rows * M.columns * X.columns / 2),
                  !adjoint                                   ? combine_part
                  : min64(M.columns, X.columns) <= MOST_THIN ? dots_part
                                                             : panels_part,
                  &(thin_job){alpha, M, X, Y});
}
