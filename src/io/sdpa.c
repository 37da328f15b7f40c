#include "io/sdpa.h"

#include <stdlib.h>

#include "sdp/problem.h"

static const char COMMENTS[] = "\"*#%";

static void blank_out_punctuation(input *in)
{
    for (char *at = in->bytes; (at = strpbrk(at, ",(){}")); at++)
        *at = ' ';
}

/* A header line may go on with a remark, as in "3 = mDIM". */
static int read_count(cursor *c, const char *wanted, int64_t *count)
{
    next_content(c, COMMENTS);
    const char *end = parse_integer(c->at, count);
    if (!end || !(is_blank(*end) || ends_line(*end) || *end == '='))
        return expected(c, wanted);
    c->at = end;
    return KRYLSQ_OK;
}

static int end_header_line(cursor *c)
{
    double number = 0;
    if (parse_real(after_blanks(c->at), '.', &number) && !(lower_case(*after_blanks(c->at)) >= 'a'))
        return expected(c, "the end of the line");
    next_line(c);
    return KRYLSQ_OK;
}

static int read_size(cursor *c, const char *wanted, int64_t *size)
{
    TRY(read_count(c, wanted, size));
    if (*size < 1 || *size > bytes_left(c) / 2)
        return BAD_LINE(c, "%s is %" PRId64 ": not positive, or more than the file can hold", wanted, *size);
    return end_header_line(c);
}

static int read_finite(cursor *c, const char *wanted, double *value)
{
    const cursor start = *c;
    TRY(read_real(c, wanted, value));
    return isfinite(*value) ? KRYLSQ_OK : expected(&start, wanted);
}

static int read_entry(cursor *c, const sdp_arrays *a, int64_t k)
{
    static const char *const names[] = {"a matrix number", "a block number", "a row", "a column"};
    int32_t *const fields[] = {(int32_t *)a->matrix, (int32_t *)a->block, (int32_t *)a->row,
                               (int32_t *)a->column};
    for (int f = 0; f < COUNT_OF(fields); f++) {
        int64_t index = 0;
        TRY(read_integer(c, names[f], &index));
        fields[f][k] = (int32_t)max64(-1, min64(index, INT32_MAX));
    }
    TRY(read_finite(c, "a finite value", (double *)&a->value[k]));
    c->at = after_blanks(c->at);
    if (!ends_line(*c->at) && !strchr(COMMENTS, *c->at))
        return expected(c, "the end of the line");
    return sdp_check_entry(a, k) == KRYLSQ_OK ? KRYLSQ_OK : BAD_LINE(c, "%s", krylsq_last_error());
}

static int read_blocks(arena *scratch, cursor *c, sdp_arrays *a)
{
    int32_t *sizes = TAKE(scratch, int32_t, a->blocks);
    double order = 0;
    TRY(arena_status(scratch));
    a->block_size = sizes;
    for (int64_t k = 0; k < a->blocks; k++) {
        int64_t size = 0;
        TRY(read_count(c, "a block size", &size));
        order += fabs((double)size);
        if (size == 0 || order > fmin(INT32_MAX, 65536 + (double)c->in->size))
            return BAD_LINE(c, "a block size is 0, or the sizes are more than the file can fill");
        sizes[k] = (int32_t)size;
    }
    return sdp_check_blocks(a) == KRYLSQ_OK ? end_header_line(c) : BAD_LINE(c, "%s", krylsq_last_error());
}

static int parse(arena *scratch, const input *in, krylsq_sdp **sdp)
{
    cursor c = start_of(in);
    int64_t repeated = -1;
    sdp_arrays a = {.base = 1, .repeated = &repeated};
    TRY(read_size(&c, "the number of constraints", &a.m));
    TRY(read_size(&c, "the number of blocks", &a.blocks));
    TRY(read_blocks(scratch, &c, &a));
    int64_t lines = 1;
    for (const char *at = c.at; (at = strchr(at, '\n')); at++)
        lines++;
    double *costs = TAKE(scratch, double, a.m);
    a.c = costs;
    a.matrix = TAKE(scratch, int32_t, lines), a.block = TAKE(scratch, int32_t, lines);
    a.row = TAKE(scratch, int32_t, lines), a.column = TAKE(scratch, int32_t, lines);
    a.value = TAKE(scratch, double, lines);
    TRY(arena_status(scratch));
    for (int64_t i = 0; i < a.m; i++) {
        next_content(&c, COMMENTS);
        TRY(read_finite(&c, "a finite cost", &costs[i]));
    }
    TRY(end_header_line(&c));
    cursor first_entry = c;
    for (; next_content(&c, COMMENTS); next_line(&c))
        TRY(read_entry(&c, &a, a.count++));
    if (a.count == 0)
        return BAD_LINE(&c, "the file ends before its first entry");
    const int status = sdp_from_arrays(sdp, &a);
    for (int64_t k = 0; k <= repeated && next_content(&first_entry, COMMENTS) && k < repeated; k++)
        next_line(&first_entry);
    return repeated >= 0 ? BAD_LINE(&first_entry, "%s", krylsq_last_error()) : status;
}

int read_sdpa(input *in, krylsq_sdp **sdp)
{
    arena scratch = {0};
    TRY(input_decode(in));
    blank_out_punctuation(in);
    return arena_finish(&scratch, parse(&scratch, in, sdp));
}

int krylsq_sdp_read(krylsq_sdp **sdp, const char *path)
{
    input in;
    REQUIRE(sdp);
    *sdp = NULL;
    int status = input_load(path, &in);
    if (status == KRYLSQ_OK)
        status = read_sdpa(&in, sdp);
    free(in.bytes);
    return status;
}
