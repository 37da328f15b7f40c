/* The public reader: a file with settings, and all that it held. */
#include <stdlib.h>

#include "io/formats.h"

int krylsq_reader_new(krylsq_reader **reader)
{
    REQUIRE(reader);
    *reader = malloc(sizeof **reader);
    if (!*reader)
        return OUT_OF_MEMORY();
    **reader = plain_reader();
    return KRYLSQ_OK;
}

void krylsq_reader_free(krylsq_reader *reader)
{
    if (!reader)
        return;
    reader_close(reader);
    arena_free(&reader->settings);
    arena_free(&reader->of_weights);
    arena_free(&reader->results);
    free(reader);
}

static int parse_count(const char *name, const char *value, int64_t most, int64_t *count)
{
    const char *end = parse_integer(value, count);
    if (strcmp(value, "auto") == 0)
        *count = UNSAID;
    else if (strcmp(value, "yes") == 0 || strcmp(value, "no") == 0)
        *count = *value == 'y';
    else if (!end || *end || *count < 0 || *count > most)
        return FAIL(KRYLSQ_ERROR_OPTION, "%s takes auto, yes, no or a count up to %" PRId64 ", not '%.80s'",
                    name, most, value);
    return KRYLSQ_OK;
}

int krylsq_reader_set(krylsq_reader *reader, const char *name, const char *value)
{
    REQUIRE(reader);
    REQUIRE(name);
    REQUIRE(value);
    int64_t count = 0;
    const char **text = strcmp(name, "variable") == 0   ? &reader->variable
                        : strcmp(name, "response") == 0 ? &reader->response
                        : strcmp(name, "columns") == 0  ? &reader->columns
                        : strcmp(name, "weights") == 0  ? &reader->weights
                        : strcmp(name, "factors") == 0  ? &reader->factors
                                                        : NULL;
    if (text) {
        *text = keep_text(&reader->settings, value, (int64_t)strlen(value));
        return arena_status(&reader->settings);
    }
    if (strcmp(name, "format") == 0) {
        reader->as_triplets = strcmp(value, "triplets") == 0;
        reader->as_table = strcmp(value, "table") == 0;
        return reader->as_triplets || reader->as_table || strcmp(value, "auto") == 0
                   ? KRYLSQ_OK
                   : FAIL(KRYLSQ_ERROR_OPTION, "format takes auto, table or triplets, not '%.80s'", value);
    }
    if (strcmp(name, "missing") == 0) {
        reader->missing = strcmp(value, "drop") == 0  ? DROPS_MISSING
                          : strcmp(value, "nan") == 0 ? MISSING_AS_NAN
                                                      : REFUSES_MISSING;
        return reader->missing != REFUSES_MISSING || strcmp(value, "refuse") == 0
                   ? KRYLSQ_OK
                   : FAIL(KRYLSQ_ERROR_OPTION, "missing takes refuse, drop or nan, not '%.80s'", value);
    }
    if (strcmp(name, "comments") == 0) {
        TRY(parse_count(name, value, 1, &count));
        reader->comments = (int)count;
        return KRYLSQ_OK;
    }
    if (strcmp(name, "missing-rows") == 0) {
        TRY(parse_count(name, value, 1, &count));
        reader->may_miss_rows = count == 1;
        return KRYLSQ_OK;
    }
    const bool is_index = strcmp(name, "index-column") == 0, is_rows = strcmp(name, "rows") == 0;
    if (!is_index && !is_rows && strcmp(name, "header") != 0)
        return FAIL(KRYLSQ_ERROR_OPTION, "a reader has no setting '%.80s'", name);
    const bool is_unknown = is_rows && strcmp(value, "unknown") == 0;
    TRY(parse_count(name, is_unknown ? "auto" : value, is_index ? 1 : INT32_MAX, &count));
    if (is_index)
        reader->index_column = (int)count;
    else
        *(is_rows ? &reader->rows : &reader->header) = count;
    reader->as_columns = is_rows ? is_unknown || count != UNSAID : reader->as_columns;
    return KRYLSQ_OK;
}

int reader_forget(krylsq_reader *reader, const char *path)
{
    reader_close(reader);
    arena_free(&reader->results);
    reader->contents = (krylsq_contents){0};
    reader->gap_count = reader->numbered_line = 0;
    reader->has_lost_gaps = false;
    reader->path = keep_text(&reader->results, path, (int64_t)strlen(path));
    return arena_status(&reader->results);
}

int krylsq_reader_decode(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path,
                         const void *bytes, int64_t size)
{
    REQUIRE(reader);
    REQUIRE(A);
    REQUIRE(path);
    *A = NULL;
    if (b)
        *b = NULL;
    TRY(reader_forget(reader, path));
    input in = {.path = path, .bytes = bytes && size >= 0 ? calloc((size_t)size + 1, 1) : NULL, .size = size};
    if (in.bytes)
        memcpy(in.bytes, bytes, (size_t)size);
    int status = !bytes ? input_load(path, &in) : in.bytes ? KRYLSQ_OK : OUT_OF_MEMORY();
    if (status == KRYLSQ_OK)
        status = read_matrix(&in, reader, A, b);
    if (status == KRYLSQ_OK)
        (*A)->may_miss_rows = reader->may_miss_rows;
    free(in.bytes);
    return status;
}

int krylsq_reader_read(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path)
{
    return krylsq_reader_decode(reader, A, b, path, NULL, 0);
}

const krylsq_contents *krylsq_reader_contents(const krylsq_reader *reader)
{
    return reader ? &reader->contents : NULL;
}

/* The first line of missing values in `one` that has no empty line at the same row of `other`. */
static const gap *first_unmatched(const krylsq_reader *one, const krylsq_reader *other)
{
    int64_t next = 0;
    for (const gap *g = one->gaps; one->gap_count > 0 && g < one->gaps + one->gap_count; g++) {
        while (next < other->gap_count && other->gaps[next].row < g->row)
            next++;
        if (!g->has_separators)
            continue;
        if (next == other->gap_count || other->gaps[next++].row != g->row)
            return g;
    }
    return NULL;
}

int krylsq_reader_check_rows(const krylsq_reader *of_A, const krylsq_reader *of_b)
{
    REQUIRE(of_A);
    REQUIRE(of_b);
    const bool lengths_differ = of_A->contents.rows != of_b->contents.rows;
    for (int k = 0; k < 2; k++) {
        const krylsq_reader *one = k ? of_b : of_A, *other = k ? of_A : of_b;
        const gap *g = first_unmatched(one, other);
        if (one->has_lost_gaps)
            return FAIL(KRYLSQ_ERROR_FORMAT,
                        "%.200s has too many rows without values to match with those of %.200s", one->path,
                        other->path);
        if (g && (lengths_differ || (g->row < one->contents.rows && other->gap_count > 0 &&
                                     other->gaps[0].row < other->contents.rows)))
            return FAIL(KRYLSQ_ERROR_FORMAT,
                        "%.200s, line %" PRId64
                        ": the values of this row are missing, and those of its row in %.200s "
                        "are not; remove the row from both" DROP_HINT,
                        one->path, g->line, other->path);
    }
    if (of_A->numbered_line > 0 && (lengths_differ ? of_A->contents.rows == of_b->contents.rows + 1
                                                   : of_b->numbered_line > 0 && of_b->looks_written))
        return FAIL(KRYLSQ_ERROR_FORMAT, "%.280s, line %" PRId64 ": " NUMBERED_HEADER, of_A->path,
                    of_A->numbered_line);
    return KRYLSQ_OK;
}
