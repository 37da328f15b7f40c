/* Numbers in fixed columns, as Fortran's formatted READ takes them. */
#ifndef KRYLSQ_IO_CARDS_H
#define KRYLSQ_IO_CARDS_H

#include "io/input.h"

enum { MOST_EDITS = 160 };

typedef struct edit {
    uint8_t skip, width, decimals; /* `skip` columns come before the field */
    int8_t scale;
} edit;

/* A format such as (1P,3(1X,E24.16)), written out, and the place reached in the cards that follow it. */
typedef struct cards {
    edit edits[MOST_EDITS];
    int count;
    int again, again_skip; /* later lines start at the last outermost group, which has this much of that
                              edit's skip */
    int next;
    int64_t left; /* fields of the whole section */
    bool has_begun;
    bool by_blanks; /* this line's fields are separated, and not in their columns */
} cards;

int read_format(cursor *c, cards *format) INTERNAL(read_format);
/* The section begins on the line after the cursor's. */
int read_field(cursor *c, cards *f, bool is_integer, double *value) INTERNAL(read_field);

static inline void start_section(cards *format, int64_t fields)
{
    format->next = format->count;
    format->left = fields;
}

#endif
