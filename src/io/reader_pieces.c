/* The public reader of files in pieces, and its choice between those and the whole. */
#include <stdlib.h>

#include "io/pieces.h"

/* A whole file takes its bytes, its matrix, and about as much again in the solve. Text can grow fourfold. */
static const double COPIES = 2, MOST_GROWTH_OF_TEXT = 4;
/* A stream needs so many arrays of n × n numbers at least, and pays from so many rows for each column. */
static const double TRIANGLES = 4, TALL = 2;
/* Standard input that is longer than this goes in pieces whatever the memory. */
static const double MOST_INPUT_HELD = 1 << 24;

void reader_close(krylsq_reader *reader)
{
    if (reader->pieces) {
        window_close(&reader->pieces->window);
        free(reader->pieces->gaps);
        arena_free(&reader->pieces->table.pool);
        reader->gap_count = 0;
    }
    free(reader->pieces);
    reader->pieces = NULL;
}

static int open_file(krylsq_reader *reader, double memory)
{
    enum { LONGEST_HEADER = 1 << 16 };
    file_in_pieces *f = reader->pieces = calloc(1, sizeof *f);
    if (!f)
        return OUT_OF_MEMORY();
    byte_window *w = &f->window;
    f->memory = memory;
    reader->has_lost_gaps = false;
    TRY(window_open(strcmp(reader->path, "-") == 0 ? NULL : reader->path, w));
    TRY(window_fill(w, LONGEST_HEADER));
    const input head = {.path = w->path, .bytes = w->bytes, .size = w->size};
    f->is_npy = is_npy(&head);
    return f->is_npy ? read_npy_header(&head, &f->npy) : KRYLSQ_OK;
}

static int read_piece(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b)
{
    file_in_pieces *f = reader->pieces;
    const int status = f->is_npy ? next_npy_rows(f, A) : next_table_rows(f, reader, A, b);
    return matrix_finish(b, matrix_finish(A, status));
}

/* Moves past the piece that has just been read. */
static int hand_out(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b)
{
    file_in_pieces *f = reader->pieces;
    krylsq_contents *found = &reader->contents;
    const int64_t before = f->rows;
    f->window.start += (int64_t)f->text_bytes;
    f->rows += *A ? (*A)->info.rows : 0;
    found->rows = f->rows;
    found->is_in_pieces = true;
    found->can_rewind = f->window.file_size >= 0;
    found->share_read = f->is_npy ? (double)f->rows / (double)f->npy.shape[0] : window_share_read(&f->window);
    found->empty_rows = 0;
    for (int64_t k = 0; k < f->gap_count && !*A; k++)
        found->empty_rows += f->gaps[k].has_separators && f->gaps[k].row < f->rows;
    if (!*A)
        return KRYLSQ_OK;
    (*A)->may_miss_rows = reader->may_miss_rows;
    if (reader->may_miss_rows || reader->as_columns || !isnan((*A)->largest))
        return KRYLSQ_OK;
    const int status =
        FAIL(KRYLSQ_ERROR_NOT_FINITE, "%.280s: A(%" PRId64 ",%" PRId64 ") is NaN or Inf (counting from 1)%s",
             f->window.path, before + (*A)->bad_row + 1, (*A)->bad_column + 1, f->is_npy ? "" : DROP_HINT);
    return matrix_finish(b, matrix_finish(A, status));
}

static int read_whole(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b)
{
    byte_window *w = &reader->pieces->window;
    input in = {.path = w->path};
    reader->contents = (krylsq_contents){0};
    reader->gap_count = reader->numbered_line = 0;
    int status = window_take_all(w, &in.bytes, &in.size);
    reader_close(reader);
    status = status == KRYLSQ_OK ? read_matrix(&in, reader, A, b) : status;
    if (status == KRYLSQ_OK)
        (*A)->may_miss_rows = reader->may_miss_rows;
    free(in.bytes);
    return status;
}

static bool suits_stream(const file_in_pieces *f, double rows, double columns, double parts)
{
    return columns > 0 && rows >= TALL * columns &&
           TRIANGLES * square(columns) * parts * sizeof(double) <= f->memory;
}

/* An array by columns can be cut into rows only where the file can be read at any place. */
static int start_npy(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b)
{
    file_in_pieces *f = reader->pieces;
    const npy_header *h = &f->npy;
    const bool can_seek = f->window.file_size >= 0 && !f->window.gzip, is_input = f->window.file == stdin;
    const double rows = (double)h->shape[0], count = rows * (double)(h->shape[1] * h->parts),
                 bytes = count * (double)h->size;
    const bool fits =
        bytes + COPIES * count * sizeof(double) <= f->memory && !(is_input && bytes > MOST_INPUT_HELD);
    if (fits || !suits_stream(f, rows, (double)h->shape[1], (double)h->parts) ||
        (h->by_columns && !can_seek) || chooses_columns(reader))
        return DECLINED;
    if (can_seek)
        TRY(check_npy_length(f->window.path, h, f->window.file_size));
    f->window.start = h->data;
    return read_piece(reader, A, b);
}

/* Where the length is unknown, it looks ahead for the end, or for enough rows. */
static int start_table(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b)
{
    file_in_pieces *f = reader->pieces;
    byte_window *w = &f->window;
    const bool is_known = w->file_size >= 0 && !w->gzip;
    const double surely_fits = fmin(f->memory / (1 + COPIES * MOST_GROWTH_OF_TEXT), default_memory_limit());
    if (!is_known)
        TRY(window_fill(w,
                        1 + (int64_t)(w->file == stdin ? fmin(MOST_INPUT_HELD, surely_fits) : surely_fits)));
    if (is_known ? (double)w->file_size <= surely_fits : w->is_at_end)
        return DECLINED;
    TRY(read_piece(reader, A, b));
    const krylsq_info first = (*A)->info;
    const double rows_a_byte = (double)(first.rows + reader->contents.dropped_rows) / f->text_bytes,
                 columns = (double)first.columns, parts = 1 + first.is_complex;
    int status = is_known ? KRYLSQ_OK
                          : window_fill(w, (int64_t)fmin(f->memory / 2, (TALL * columns + 1) / rows_a_byte));
    const double bytes = is_known       ? (double)w->file_size
                         : w->is_at_end ? (double)w->size
                                        : INFINITY,
                 rows = bytes * rows_a_byte;
    if (status == KRYLSQ_OK && (bytes + COPIES * rows * columns * parts * sizeof(double) <= f->memory ||
                                !suits_stream(f, rows, columns, parts)))
        status = DECLINED;
    return matrix_finish(b, matrix_finish(A, status));
}

static int check_arguments(const krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b)
{
    REQUIRE(reader);
    REQUIRE(A);
    *A = NULL;
    if (b)
        *b = NULL;
    return KRYLSQ_OK;
}

static int close_after_error(krylsq_reader *reader, int status)
{
    if (status != KRYLSQ_OK)
        reader_close(reader);
    return status;
}

int krylsq_reader_start(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b, const char *path,
                        double memory)
{
    TRY(check_arguments(reader, A, b));
    REQUIRE(path);
    if (!(memory > 0))
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the memory for a file must be positive, and is %g", memory);
    TRY(reader_forget(reader, path));
    int status = open_file(reader, memory);
    if (status == KRYLSQ_OK)
        status = reader->variable || reader->as_triplets || isinf(memory) ? DECLINED
                 : reader->pieces->is_npy                                 ? start_npy(reader, A, b)
                                                                          : start_table(reader, A, b);
    if (status == DECLINED)
        return read_whole(reader, A, b);
    return close_after_error(reader, status == KRYLSQ_OK ? hand_out(reader, A, b) : status);
}

int krylsq_reader_next(krylsq_reader *reader, krylsq_matrix **A, krylsq_matrix **b)
{
    TRY(check_arguments(reader, A, b));
    if (!reader->pieces)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the reader has no file in pieces");
    int status = read_piece(reader, A, b);
    if (status == DECLINED)
        status = FAIL(KRYLSQ_ERROR_FORMAT, "%.280s is no longer a plain table", reader->path);
    return close_after_error(reader, status == KRYLSQ_OK ? hand_out(reader, A, b) : status);
}

static int open_again(krylsq_reader *reader)
{
    const double memory = reader->pieces->memory;
    const int64_t size = reader->pieces->window.file_size;
    const npy_header before = reader->pieces->npy;
    reader_close(reader);
    TRY(open_file(reader, memory));
    file_in_pieces *f = reader->pieces;
    f->window.start = f->npy.data;
    return f->window.file_size == size && f->npy.shape[1] == before.shape[1] &&
                   f->npy.by_columns == before.by_columns
               ? KRYLSQ_OK
               : FAIL(KRYLSQ_ERROR_FILE, "%.280s has changed since it was first read", reader->path);
}

int krylsq_reader_rewind(krylsq_reader *reader)
{
    REQUIRE(reader);
    if (!reader->pieces || !reader->contents.can_rewind)
        return FAIL(KRYLSQ_ERROR_ARGUMENT, "the reader has no file in pieces that can be read again");
    return close_after_error(reader, open_again(reader));
}
