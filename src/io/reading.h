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

struct krylsq_reader {
    /* Settings. */
    int64_t header;   /* lines, or UNSAID */
    int index_column; /* 0, 1 or UNSAID */
    int64_t rows;     /* that right-hand sides should have, or UNSAID */
    bool as_columns, as_triplets, as_table;
    bool may_miss_rows;
    const char *variable, *response, *columns;

    /* Results. */
    krylsq_contents contents;
    const char *path;
    gap *gaps;
    int64_t gap_count;
    int64_t numbered_line; /* of a first row 0, 1, … that was taken for data; else 0 */
    bool looks_written;    /* and the rows below it are as a program writes floating-point numbers */
    arena settings, results;
};

static inline krylsq_reader plain_reader(void)
{
    return (krylsq_reader){.header = UNSAID, .index_column = UNSAID, .rows = UNSAID};
}

static inline char *keep_text(arena *pool, const char *text, int64_t length)
{
    char *kept = ZEROS(pool, char, length + 1);
    return kept ? memcpy(kept, text, (size_t)length) : NULL;
}

#endif
