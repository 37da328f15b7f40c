#include "io/pieces.h"

#include <stdlib.h>

/* A piece takes this share of the memory as doubles, and less as text, which can grow fourfold. Larger pieces
 * than the most would leave the cache for no gain. */
static int64_t piece_bytes(const file_in_pieces *f, int share)
{
    enum { FEWEST = 1 << 16, MOST = 1 << 23 };
    return (int64_t)fmax(FEWEST, fmin(MOST, f->memory / share));
}

enum { SHARE_AS_DOUBLES = 20, SHARE_AS_TEXT = 64 };

static int read_by_columns(arena *scratch, file_in_pieces *f, int64_t rows, const char **bytes)
{
    const npy_header *h = &f->npy;
    const int64_t each = h->parts * h->size;
    char *to = TAKE(scratch, char, rows * h->shape[1] * each);
    TRY(arena_status(scratch));
    for (int64_t j = 0; j < h->shape[1]; j++)
        TRY(window_read_at(&f->window, h->data + (j * h->shape[0] + f->rows) * each, rows * each,
                           to + j * rows * each));
    *bytes = to;
    return KRYLSQ_OK;
}

int next_npy_rows(file_in_pieces *f, krylsq_matrix **A)
{
    const npy_header *h = &f->npy;
    byte_window *w = &f->window;
    const int64_t row_bytes = h->shape[1] * h->parts * h->size,
                  most =
                      piece_bytes(f, SHARE_AS_DOUBLES) / (h->shape[1] * h->parts * (int64_t)sizeof(double)),
                  rows = min64(h->shape[0] - f->rows, max64(1, most));
    const char *bytes = NULL;
    arena scratch = {0};
    int status = KRYLSQ_OK;
    if (!h->by_columns) {
        TRY(window_fill(w, max64(1, rows * row_bytes)));
        if (rows == 0 ? window_length(w) > 0 : window_length(w) < rows * row_bytes)
            return FAIL(KRYLSQ_ERROR_FORMAT,
                        "%.280s: the header declares %" PRId64 " rows, and the file holds %s", w->path,
                        h->shape[0], rows == 0 ? "more" : "fewer");
        bytes = w->bytes + w->start;
        w->start += rows * row_bytes;
    } else if (rows > 0) {
        status = read_by_columns(&scratch, f, rows, &bytes);
    }
    return arena_finish(&scratch, status == KRYLSQ_OK && rows > 0 ? npy_rows(h, bytes, rows, A) : status);
}

/* After the last line end that lies outside quotes, or failing that after any; 0 if there is none. A carriage
 * return at the very end may have its line feed still to come. */
static int64_t end_of_lines(const char *text, int64_t length)
{
    bool is_quoted = false;
    int64_t any = 0;
    for (const char *at = text; (at = memchr(at, '"', (size_t)(text + length - at))); at++)
        is_quoted = !is_quoted;
    for (int64_t k = length - 1; k >= 0; k--) {
        const bool ends = text[k] == '\n' || (text[k] == '\r' && k + 1 < length && text[k + 1] != '\n');
        if (ends && !is_quoted)
            return k + 1;
        any = ends && any == 0 ? k + 1 : any;
        is_quoted ^= text[k] == '"';
    }
    return any;
}

/* Whole lines, as text of its own. The first piece shows the layout, so it is the longer. */
static int take_lines(file_in_pieces *f, input *in)
{
    enum { FIRST_BYTES = 1 << 18 };
    byte_window *w = &f->window;
    int64_t length = 0;
    for (int64_t wanted = max64(piece_bytes(f, SHARE_AS_TEXT), f->table.fields > 0 ? 0 : FIRST_BYTES);;
         wanted *= 2) {
        TRY(check_memory("a line of the table", (double)wanted, default_memory_limit()));
        TRY(window_fill(w, wanted));
        const bool is_last = w->is_at_end && window_length(w) <= wanted;
        length = is_last ? window_length(w) : end_of_lines(w->bytes + w->start, wanted);
        if (is_last || length > wanted / 2)
            break;
    }
    *in = (input){
        .path = w->path, .bytes = malloc((size_t)length + 1), .size = length, .lines_before = f->lines};
    if (!in->bytes)
        return OUT_OF_MEMORY();
    memcpy(in->bytes, w->bytes + w->start, (size_t)length);
    in->bytes[length] = '\0';
    f->text_bytes = (double)length;
    return KRYLSQ_OK;
}

/* A file may have an empty line after each row, so only the first of them are kept. */
static int keep_gaps(file_in_pieces *f, krylsq_reader *how)
{
    enum { MOST_GAPS = 1 << 16 };
    if (how->gap_count > 0 && !f->gaps && !(f->gaps = malloc(MOST_GAPS * sizeof *f->gaps)))
        return OUT_OF_MEMORY();
    for (int64_t k = 0; k < how->gap_count; k++) {
        const gap own = how->gaps[k];
        how->has_lost_gaps |= f->gap_count == MOST_GAPS && own.has_separators;
        if (f->gap_count < MOST_GAPS)
            f->gaps[f->gap_count++] = (gap){f->rows + own.row, own.line, own.has_separators};
    }
    how->gaps = f->gaps;
    how->gap_count = f->gap_count;
    return KRYLSQ_OK;
}

static int read_lines(arena *scratch, file_in_pieces *f, krylsq_reader *how, input *in, krylsq_matrix **A,
                      krylsq_matrix **b)
{
    const bool is_first = f->table.fields == 0;
    if ((int64_t)strlen(in->bytes) < in->size) /* as in UTF-16, whose lines are not cut here */
        return is_first ? DECLINED
                        : FAIL(KRYLSQ_ERROR_FORMAT, "%.280s holds a zero byte, and so is not text", in->path);
    TRY(input_decode(in));
    if (is_first && !is_plain_table(in, how))
        return DECLINED;
    for (const char *at = in->bytes; (at = strchr(at, '\n')); at++)
        f->lines++;
    TRY(join_quoted_lines(scratch, in));
    how->so_far = &f->table;
    const int status = read_table(scratch, in, how, A, b);
    how->so_far = NULL;
    return status == KRYLSQ_OK ? keep_gaps(f, how) : status;
}

int next_table_rows(file_in_pieces *f, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b)
{
    input in = {0};
    arena scratch = {0};
    int status = take_lines(f, &in);
    if (status == KRYLSQ_OK && (in.size > 0 || f->table.fields == 0))
        status = read_lines(&scratch, f, how, &in, A, b);
    else if (status == KRYLSQ_OK && f->table.total_line > 0)
        status = FAIL(KRYLSQ_ERROR_FORMAT, "%.280s, line %" PRId64 ": " LABELLED_TOTAL, in.path,
                      f->table.total_line);
    free(in.bytes);
    return arena_finish(&scratch, status);
}
