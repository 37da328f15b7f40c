/* A file that is read in pieces of rows. Each function sets *A to NULL after the last piece. */
#ifndef KRYLSQ_IO_PIECES_H
#define KRYLSQ_IO_PIECES_H

#include "io/bytes.h"
#include "io/formats.h"

typedef struct file_in_pieces {
    byte_window window;
    double memory;
    int64_t rows; /* that have been handed out */
    bool is_npy;
    npy_header npy;
    table_so_far table;
    int64_t lines;
    gap *gaps; /* from malloc, with room for MOST_GAPS */
    int64_t gap_count;
    double text_bytes; /* of the last piece */
} file_in_pieces;

int next_npy_rows(file_in_pieces *f, krylsq_matrix **A) INTERNAL(next_npy_rows);
/* For the first piece, it declines text that is no plain table. */
int next_table_rows(file_in_pieces *f, krylsq_reader *how, krylsq_matrix **A, krylsq_matrix **b)
    INTERNAL(next_table_rows);

#endif
