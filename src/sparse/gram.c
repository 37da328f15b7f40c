/* The Gram matrix of compressed rows, as a dense triangle. */
#include "dense/dense.h"
#include "sparse/structure.h"

/* A row with more than one in this many entries goes faster as a dense one. */
enum { LONG_SHARE = IS_COMPLEX ? 5 : 8, BATCH = 192 };

typedef struct gram_job {
    const csr *T, *T_adjoint;
    block G;
} gram_job;

static bool is_long(const csr *T, int64_t i)
{
    return T->columns > 32 && LONG_SHARE * csr_row_length(T, i) > T->columns;
}

/* Later columns have more terms, so the threads take a few at a time, in turn. */
static void short_rows_part(void *context, int part, int parts)
{
    enum { TURN = 4 };
    const gram_job *job = context;
    const csr T = *job->T, C = *job->T_adjoint;
    for (int64_t j = 0; j < C.rows; j++) {
        if (j / TURN % parts != part)
            continue;
        scalar *restrict column = column_of(job->G, j);
        zero_scalars(j + 1, column);
        for (int32_t p = C.start[j]; p < C.start[j + 1]; p++) {
            if (is_long(&T, C.index[p]))
                continue;
            const scalar value = conjugate(C.value[p]);
            int32_t k = T.start[C.index[p]];
            do
                column[T.index[k]] += conjugate(T.value[k]) * value;
            while (T.index[k++] != j);
        }
    }
}

int csr_dense_gram(const csr *T, const csr *T_adjoint, block G)
{
    run_parts(parts_for(4 * csr_entries(T) + G.rows * G.rows / 2), short_rows_part,
              &(gram_job){T, T_adjoint, G});
    int64_t left = 0;
    for (int64_t i = 0; i < T->rows; i++)
        left += is_long(T, i);
    if (left == 0)
        return KRYLSQ_OK;
    arena scratch = {0};
    const block batch = take_block(&scratch, T->columns, min64(BATCH, left));
    TRY(arena_status(&scratch));
    for (int64_t i = 0, filled = 0; left > 0; i++) {
        if (!is_long(T, i))
            continue;
        zero_scalars(batch.rows, column_of(batch, filled));
        for (int32_t k = T->start[i]; k < T->start[i + 1]; k++)
            *entry(batch, T->index[k], filled) = conjugate(T->value[k]);
        filled++;
        if (--left == 0 || filled == batch.columns) {
            herk(1, some_columns(batch, 0, filled), false, 1, G, UPPER);
            filled = 0;
        }
    }
    return arena_finish(&scratch, KRYLSQ_OK);
}
