/* Where a plain table has its header, its index column and its data, and what separates them. */
#ifndef KRYLSQ_IO_LAYOUT_H
#define KRYLSQ_IO_LAYOUT_H

#include "io/fields.h"
#include "io/reading.h"

#define NUMBERED_HEADER "this row may be the column numbers that pandas writes; say --header or --no-header"

#define LABELLED_TOTAL "the last row is labelled as a total, and so is not data; remove it"

typedef struct layout {
    cursor data;   /* its first line */
    cursor body;   /* the first line after the header, which may be a comment */
    cursor header; /* its line of names, if at is set; as a rule its last */
    cursor above;  /* the line of the header before that, likewise */
    int64_t header_rows;
    char separator, names_separator;
    bool is_header_commented;
    bool has_index;
    bool names_index; /* the header has a field above it */
} layout;

static inline const char *after_separators(const char *line)
{
    return is_digit(*line) ? line : line + strspn(line, " \t,;|\"");
}

/* To the next line with a field in it. */
static inline bool next_row(cursor *c)
{
    for (; *c->at; next_line(c)) {
        const char *at = after_separators(c->at);
        if (!ends_line(*at) && !is_comment(at))
            return true;
    }
    return false;
}

int64_t count_fields(const char *line, char separator) INTERNAL(count_fields);
/* The commonest of the separators outside quotes, for a line whose text may hold blanks. */
char separator_of_names(const char *line) INTERNAL(separator_of_names);
/* names.c: looks above the data for the line with a name that the reader asks for, unless the header has it.
 * That may be an earlier line of the header, or a comment. Returns whether it has made one the header. */
bool find_line_of_names(const krylsq_reader *how, layout *t) INTERNAL(find_line_of_names);
/* Hides the marks in a row of names or labels where reading them as a comment would leave too little. */
void protect_first_rows(const input *in) INTERNAL(protect_first_rows);
/* Where the content allows two readings, the error names the flag that settles it. */
int find_layout(const input *in, krylsq_reader *how, layout *t) INTERNAL(find_layout);

#endif
