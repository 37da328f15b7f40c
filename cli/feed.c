#include "feed.h"

#include <stdlib.h>

/* A whole file of a single row counts as a column. */
static int hold_piece(feed *f)
{
    const krylsq_matrix *M = f->file.b ? f->file.b : f->file.A;
    const krylsq_info *info = krylsq_matrix_info(M);
    free(f->values);
    f->values = NULL;
    f->rows = f->used = 0;
    if (!M)
        return EXIT_SOLVED;
    const bool is_row = info->rows == 1 && !is_in_pieces(&f->file);
    if (f->columns > 0 && !is_row && f->columns != info->columns)
        return complain("%s has changed since it was first read", f->file.path);
    f->rows = is_row ? info->columns : info->rows;
    f->columns = is_row ? 1 : info->columns;
    f->is_complex |= info->is_complex;
    return (f->values = (krylsq_complex *)dense_copy_of(M, 2)) ? EXIT_SOLVED : EXIT_BAD_INPUT;
}

int feed_open(feed *f, const char *operand, const arguments *args, double memory)
{
    return operand && (source_start(&f->file, operand, args, UNKNOWN_ROWS, memory) || hold_piece(f))
               ? EXIT_BAD_INPUT
               : EXIT_SOLVED;
}

int feed_take(feed *f, int64_t rows, krylsq_complex *to, int64_t *taken)
{
    for (*taken = 0; *taken < rows;) {
        if (f->used == f->rows && is_in_pieces(&f->file) && (source_next(&f->file) || hold_piece(f)))
            return EXIT_BAD_INPUT;
        if (f->used == f->rows && (!is_in_pieces(&f->file) || !f->file.A))
            break;
        for (; *taken < rows && f->used < f->rows; ++*taken, f->used++, f->total++)
            for (int64_t c = 0; c < f->columns; c++)
                to[*taken + c * rows] = f->values[f->used + c * f->rows];
    }
    return EXIT_SOLVED;
}

bool feed_can_rewind(const feed *f)
{
    return !is_in_pieces(&f->file) || krylsq_reader_contents(f->file.reader)->can_rewind;
}

int feed_rewind(feed *f)
{
    f->used = f->total = 0;
    if (!is_in_pieces(&f->file))
        return EXIT_SOLVED;
    f->rows = 0;
    return krylsq_reader_rewind(f->file.reader) == KRYLSQ_OK ? EXIT_SOLVED : complain_of_library();
}

void feed_free(feed *f)
{
    source_free(&f->file);
    free(f->values);
}
