/* What the caller says about a file, and what its reader finds out. */
#ifndef KRYLSQ_IO_READING_H
#define KRYLSQ_IO_READING_H

#include "core/arena.h"

enum { UNSAID = -1 };

/* A line without values among the rows of a table. */
typedef struct gap {
    int64_t row, line;   /* the rows before it, and its place in the file */
    bool has_separators; /* so it stands for missing values */
} gap;

/* What the first piece of a table has settled for the others, and what those have shown since. */
typedef struct table_so_far {
    arena pool;
    int64_t fields, columns; /* 0 before the first piece */
    int64_t *target;
    char separator;
    bool has_index;
    int64_t comma_line, point_line; /* the first with each decimal mark; or 0 */
    bool surely_decimal;
    bool has_numbered_rows; /* the first starts with a number */
    int64_t dropped_rows, commented_rows;
    int64_t total_line; /* of a last row so far that is labelled as a total; or 0 */
} table_so_far;

typedef enum missing_values { REFUSES_MISSING, DROPS_MISSING, MISSING_AS_NAN } missing_values;

#define DROP_HINT "; --drop-missing drops and counts the rows with missing values"

struct krylsq_reader {
    /* Settings. */
    int64_t header;             /* lines, or UNSAID */
    int index_column, comments; /* 0, 1 or UNSAID */
    int64_t rows; /* that right-hand sides should have, or UNSAID; with as_columns, that is unknown */
    bool as_columns, as_triplets, as_table;
    bool may_miss_rows;
    missing_values missing;
    const char *variable, *response, *columns, *weights, *factors;

    /* Results. */
    krylsq_contents contents;
    const char *path;
    gap *gaps;
    int64_t gap_count;
    int64_t numbered_line; /* of a first row 0, 1, … that was taken for data; else 0 */
    bool looks_written;    /* and the rows below it are as a program writes floating-point numbers */
    bool has_lost_gaps;    /* with separators, past those that a file in pieces keeps */
    arena settings, results, of_weights;
    struct file_in_pieces *pieces; /* may be NULL */
    table_so_far *so_far;          /* while a piece of a table is read */
};

/* Closes a file in pieces. */
void reader_close(krylsq_reader *reader) INTERNAL(reader_close);
/* Drops all that it knows of the last file, and notes the path of the next. */
int reader_forget(krylsq_reader *reader, const char *path) INTERNAL(reader_forget);

static inline krylsq_reader plain_reader(void)
{
    return (krylsq_reader){.header = UNSAID, .index_column = UNSAID, .comments = UNSAID, .rows = UNSAID};
}

static inline bool chooses_columns(const krylsq_reader *how)
{
    return how->response || how->columns || how->weights || how->factors;
}

static inline char *keep_text(arena *pool, const char *text, int64_t length)
{
    char *kept = ZEROS(pool, char, length + 1);
    return kept ? memcpy(kept, text, (size_t)length) : NULL;
}

#endif
