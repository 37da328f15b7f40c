#include "sdp/problem.h"

#include <stdlib.h>

#include "solver/matrix.h"

int sdp_check_blocks(const sdp_arrays *a)
{
    double length = 0, order = 0;
    for (int64_t k = 0; k < a->blocks; k++) {
        const double size = a->block_size[k];
        if (size == 0)
            return FAIL(KRYLSQ_ERROR_ARGUMENT, "block %" PRId64 " has size 0", k + a->base);
        length += size < 0 ? -size : size * size;
        order += fabs(size);
    }
    if (order >= INT32_MAX || 8 * length > default_memory_limit())
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the blocks are too large: one matrix would take %.3g bytes",
                    8 * length);
    return KRYLSQ_OK;
}

int sdp_check_entry(const sdp_arrays *a, int64_t k)
{
    const int64_t block = (int64_t)a->block[k] - a->base, i = (int64_t)a->row[k] - a->base,
                  j = (int64_t)a->column[k] - a->base;
    if (a->matrix[k] < 0 || a->matrix[k] > a->m)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "matrix number %d is not from 0 to %" PRId64, a->matrix[k], a->m);
    if (block < 0 || block >= a->blocks)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "there is no block %d", a->block[k]);
    if (min64(i, j) < 0 || max64(i, j) >= llabs(a->block_size[block]))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "entry (%d,%d) is outside block %d", a->row[k], a->column[k],
                    a->block[k]);
    if (a->block_size[block] < 0 && i != j)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "entry (%d,%d) is off the diagonal of the diagonal block %d",
                    a->row[k], a->column[k], a->block[k]);
    return isfinite(a->value[k])
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_NOT_FINITE, "value %" PRId64 " is NaN or Inf", k + a->base);
}

static int check_arrays(const sdp_arrays *a)
{
    if (a->m < 1 || a->m >= INT32_MAX - 2 || a->blocks < 1 || a->blocks >= INT32_MAX || a->count < 0 ||
        a->count >= INT32_MAX / 2 || (a->base != 0 && a->base != 1))
        return FAIL(KRYLSQ_ERROR_ARGUMENT,
                    "m and blocks must be positive, count not negative, all within 32 bits, and base 0 or 1");
    if (!a->block_size || !a->c ||
        (a->count > 0 && !(a->matrix && a->block && a->row && a->column && a->value)))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "an array of the problem is NULL");
    TRY(sdp_check_blocks(a));
    for (int64_t i = 0; i < a->m; i++)
        if (!isfinite(a->c[i]))
            return FAIL(KRYLSQ_ERROR_NOT_FINITE, "c(%" PRId64 ") is NaN or Inf (counting from 1)", i + 1);
    for (int64_t k = 0; k < a->count; k++)
        TRY(sdp_check_entry(a, k));
    return KRYLSQ_OK;
}

static int by_position(const void *a, const void *b)
{
    const sdp_entry *x = a, *y = b;
    return x->matrix != y->matrix ? x->matrix - y->matrix
           : x->block != y->block ? x->block - y->block
           : x->row != y->row     ? x->row - y->row
                                  : x->column - y->column;
}

static int store_entries(krylsq_sdp *sdp, const sdp_arrays *a)
{
    int32_t count = 0;
    for (int64_t k = 0; k < a->count; k++)
        if (a->value[k] != 0)
            sdp->entries[count++] = (sdp_entry){a->matrix[k],
                                                a->block[k] - a->base,
                                                (int32_t)min64(a->row[k], a->column[k]) - a->base,
                                                (int32_t)max64(a->row[k], a->column[k]) - a->base,
                                                a->row[k] == a->column[k] ? a->value[k] / 2 : a->value[k],
                                                {(int32_t)k, 0}};
    qsort(sdp->entries, (size_t)count, sizeof *sdp->entries, by_position);
    for (int32_t k = 0; k < count; k++) {
        const sdp_entry *e = &sdp->entries[k];
        const bool repeats = k > 0 && by_position(e - 1, e) == 0;
        if (repeats && a->repeated)
            *a->repeated = max64(e[-1].slot[0], e->slot[0]); /* which holds the caller's index for now */
        if (repeats) /* both triangles, or a sum: there is no telling */
            return FAIL(KRYLSQ_ERROR_ARGUMENT,
                        "entry (%d,%d) of block %d of matrix %d is given twice; give one triangle",
                        e->row + a->base, e->column + a->base, e->block + a->base, e->matrix);
        sdp->first[e->matrix + 1]++;
    }
    for (int64_t i = 0; i <= sdp->m; i++)
        sdp->first[i + 1] += sdp->first[i];
    return KRYLSQ_OK;
}

static int find_segments(krylsq_sdp *sdp)
{
    const int32_t begin = sdp->first[1], end = sdp->first[sdp->m + 1];
    sdp_segment *next = TAKE(&sdp->pool, sdp_segment, end - begin);
    TRY(arena_status(&sdp->pool));
    for (int32_t k = begin; k < end; k++)
        sdp->blocks[sdp->entries[k].block].entry_count++;
    for (int64_t b = 0; b < sdp->block_count; next += sdp->blocks[b++].entry_count)
        sdp->blocks[b].segments = next;
    for (int32_t k = begin; k < end; k++) {
        const sdp_entry *e = &sdp->entries[k];
        sdp_block *b = &sdp->blocks[e->block];
        if (k == begin || e[-1].matrix != e->matrix || e[-1].block != e->block)
            b->segments[b->segment_count++] = (sdp_segment){e->matrix, k, k};
        b->segments[b->segment_count - 1].end++;
    }
    return KRYLSQ_OK;
}

/* One side of an entry: block and column as one number, then the row. */
typedef struct occurrence {
    int64_t column;
    int32_t row, entry_side;
} occurrence;

static int by_column(const void *a, const void *b)
{
    const occurrence *x = a, *y = b;
    return x->column != y->column ? (x->column > y->column ? 1 : -1) : x->row - y->row;
}

static int find_patterns(krylsq_sdp *sdp)
{
    const int64_t begin = sdp->first[1], count = 2 * (sdp->first[sdp->m + 1] - begin);
    int32_t *start = ZEROS(&sdp->pool, int32_t, sdp->report.order + 1);
    sdp->pattern = TAKE(&sdp->pool, int32_t, count);
    arena_slot *mark = sdp->pool.mark;
    occurrence *all = TAKE(&sdp->pool, occurrence, count);
    TRY(arena_status(&sdp->pool));
    for (int64_t b = 0, columns = 0; b < sdp->block_count; columns += sdp->blocks[b++].size)
        sdp->blocks[b].start = start + columns;
    for (int32_t k = 0; k < count; k++) {
        const sdp_entry *e = &sdp->entries[begin + k / 2];
        all[k] = (occurrence){sdp->blocks[e->block].start - start + (k % 2 ? e->row : e->column),
                              k % 2 ? e->column : e->row, k};
    }
    qsort(all, (size_t)count, sizeof *all, by_column);
    for (int64_t k = 0; k < count; k++) {
        if (k == 0 || by_column(&all[k - 1], &all[k]) != 0) {
            sdp->pattern[sdp->slots++] = all[k].row;
            start[all[k].column + 1]++;
        }
        sdp->entries[begin + all[k].entry_side / 2].slot[all[k].entry_side % 2] = (int32_t)sdp->slots - 1;
    }
    for (int64_t j = 0; j < sdp->report.order; j++)
        start[j + 1] += start[j];
    arena_release(&sdp->pool, mark);
    return KRYLSQ_OK;
}

static int fill(krylsq_sdp *sdp, const sdp_arrays *a)
{
    *sdp = (krylsq_sdp){.m = a->m,
                        .block_count = a->blocks,
                        .options.scope = KRYLSQ_SCOPE_SDP,
                        .report = {.constraints = a->m, .schur = "none", .precond = "none"}};
    sdp->blocks = ZEROS(&sdp->pool, sdp_block, a->blocks);
    sdp->c = TAKE(&sdp->pool, double, a->m);
    sdp->entries = TAKE(&sdp->pool, sdp_entry, a->count);
    sdp->first = ZEROS(&sdp->pool, int32_t, a->m + 2);
    TRY(arena_status(&sdp->pool));
    memcpy(sdp->c, a->c, (size_t)a->m * sizeof *sdp->c);
    for (int64_t k = 0; k < a->blocks; k++) {
        sdp_block *b = &sdp->blocks[k];
        *b = (sdp_block){.size = llabs(a->block_size[k]),
                         .is_diagonal = a->block_size[k] < 0 || a->block_size[k] == 1,
                         .offset = sdp->report.length};
        sdp->report.length += b->is_diagonal ? b->size : b->size * b->size;
        sdp->report.order += b->size;
        sdp->largest_block = max64(sdp->largest_block, b->is_diagonal ? 0 : b->size);
    }
    TRY(store_entries(sdp, a));
    TRY(find_segments(sdp));
    return find_patterns(sdp);
}

int sdp_from_arrays(krylsq_sdp **sdp, const sdp_arrays *a)
{
    REQUIRE(sdp);
    *sdp = NULL;
    TRY(check_arrays(a));
    krylsq_sdp *made = malloc(sizeof *made);
    if (!made)
        return OUT_OF_MEMORY();
    const int status = fill(made, a);
    if (status == KRYLSQ_OK)
        *sdp = made;
    else
        krylsq_sdp_free(made);
    return status;
}

int krylsq_sdp_new(krylsq_sdp **sdp, int64_t m, int64_t blocks, const int32_t *block_size, const double *c,
                   int64_t count, const int32_t *matrix, const int32_t *block, const int32_t *row,
                   const int32_t *column, const double *value, int base)
{
    return sdp_from_arrays(
        sdp, &(sdp_arrays){m, blocks, count, block_size, matrix, block, row, column, c, value, base, NULL});
}

void krylsq_sdp_free(krylsq_sdp *sdp)
{
    if (sdp)
        arena_free(&sdp->pool);
    free(sdp);
}

int krylsq_sdp_set_string(krylsq_sdp *sdp, const char *name, const char *value)
{
    option_id id = OPT_TOL;
    REQUIRE(sdp);
    TRY(option_find(KRYLSQ_SCOPE_SDP, name, &id));
    return option_set_text(&sdp->options, id, value);
}

int krylsq_sdp_set_monitor(krylsq_sdp *sdp, krylsq_monitor_fn monitor, void *context)
{
    REQUIRE(sdp);
    sdp->monitor = monitor;
    sdp->monitor_context = context;
    return KRYLSQ_OK;
}

const krylsq_sdp_report *krylsq_sdp_get_report(const krylsq_sdp *sdp)
{
    return sdp ? &sdp->report : NULL;
}

double sdp_inner(const krylsq_sdp *sdp, int64_t i, const double *M)
{
    double sum = 0;
    for (const sdp_entry *e = sdp->entries + sdp->first[i]; e < sdp->entries + sdp->first[i + 1]; e++)
        sum += e->half * (M[sdp_position(&sdp->blocks[e->block], e->row, e->column)] +
                          M[sdp_position(&sdp->blocks[e->block], e->column, e->row)]);
    return sum;
}

void sdp_add(const krylsq_sdp *sdp, int64_t i, double weight, double *M)
{
    for (const sdp_entry *e = sdp->entries + sdp->first[i]; e < sdp->entries + sdp->first[i + 1]; e++) {
        M[sdp_position(&sdp->blocks[e->block], e->row, e->column)] += weight * e->half;
        M[sdp_position(&sdp->blocks[e->block], e->column, e->row)] += weight * e->half;
    }
}

int krylsq_sdp_matrix(krylsq_matrix **out, const krylsq_sdp *sdp, int part, const double *values)
{
    REQUIRE(out);
    *out = NULL;
    REQUIRE(sdp);
    REQUIRE(values);
    if (part < KRYLSQ_SDP_X || part > KRYLSQ_SDP_Z)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "part %d is not a krylsq_sdp_part", part);
    if (part == KRYLSQ_SDP_Y)
        return krylsq_matrix_dense(out, KRYLSQ_COLUMN_MAJOR, sdp->m, 1, values, sdp->m);
    arena scratch = {0};
    int32_t *row = TAKE(&scratch, int32_t, sdp->report.length),
            *column = TAKE(&scratch, int32_t, sdp->report.length);
    if (scratch.failed)
        return arena_finish(&scratch, OUT_OF_MEMORY());
    for (int64_t k = 0, corner = 0; k < sdp->block_count; corner += sdp->blocks[k++].size) {
        const sdp_block *b = &sdp->blocks[k];
        for (int64_t j = 0; j < b->size; j++)
            for (int64_t i = b->is_diagonal ? j : 0; i < (b->is_diagonal ? j + 1 : b->size); i++) {
                row[sdp_position(b, i, j)] = (int32_t)(corner + i);
                column[sdp_position(b, i, j)] = (int32_t)(corner + j);
            }
    }
    return arena_finish(&scratch, krylsq_matrix_triplets(out, sdp->report.order, sdp->report.order,
                                                         sdp->report.length, row, column, values, 0));
}
