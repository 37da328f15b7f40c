/* Where a plain table has its header, its index column and its data, and what separates them. */
#ifndef KRYLSQ_IO_LAYOUT_H
#define KRYLSQ_IO_LAYOUT_H

#include "io/fields.h"
#include "io/reading.h"

#define NUMBERED_HEADER "this row may be the column numbers that pandas writes; say --header or --no-header"

#define LABELLED_TOTAL "the last row is labelled as a total, and so is not data; remove it"

typedef struct layout {
    cursor data;   /* its first line */
    cursor header; /* the last line before that, if at is set */
    int64_t header_rows;
    char separator;
    bool has_index;
    bool names_index; /* the header has a field above it */
} layout;

/* To the next line with a field in it. */
static inline bool next_row(cursor *c)
{
    for (; *c->at; next_line(c)) {
        const char *at = is_digit(*c->at) ? c->at : c->at + strspn(c->at, " \t,;|\"");
        if (!ends_line(*at) && !is_comment(at))
            return true;
    }
    return false;
}

int64_t count_fields(const char *line, char separator) INTERNAL(count_fields);
/* Where the content allows two readings, the error names the flag that settles it. */
int find_layout(const input *in, krylsq_reader *how, layout *t) INTERNAL(find_layout);

#endif
