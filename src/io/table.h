/* A plain table while it is read. */
#ifndef KRYLSQ_IO_TABLE_H
#define KRYLSQ_IO_TABLE_H

#include "io/formats.h"

/* The distinct texts of the columns that become dummies. */
typedef struct levels {
    arena pool;
    struct level *list;
    int32_t *slots; /* a hash table of places in the list, from 1; 0 is free */
    int64_t count, capacity;
} levels;

typedef struct table {
    layout at;
    krylsq_reader *how;
    char point;
    int64_t rows, fields, columns; /* fields: of a row, with the index */
    int64_t *target;               /* each field's column, then the response, then the weights; or -1 */
    field *names;                  /* of each field */
    bool *is_factor;               /* of each field; NULL if none is */
    levels levels;
    bool is_selected;
    bool is_later_piece;
    table_so_far *seen;
    int parts;
} table;

static inline bool is_factor(const table *t, int64_t k)
{
    return t->is_factor && t->is_factor[k];
}

static inline bool holds_numbers(const table *t, int64_t k)
{
    return k < t->fields && t->target[k] >= 0 && !is_factor(t, k);
}

/* The fields as far as the last one that is read. */
static inline int64_t needed_fields(const table *t)
{
    int64_t needed = t->fields;
    while (t->is_selected && needed > 0 && t->target[needed - 1] < 0)
        needed--;
    return needed;
}

/* columns.c: reads the names, fills in the targets, and finds the factors. */
int choose_columns(arena *scratch, table *t) INTERNAL(choose_columns);
/* Those of the columns and the response, for the reader's contents. */
int keep_names(const table *t) INTERNAL(keep_names);
/* As it was written, without the second of two quotes, and with no NUL. Returns the end of the copy. */
char *copy_name(char *to, field name) INTERNAL(copy_name);

/* labels.c: hides the comment marks that belong to the text of a cell. The data may then start earlier. */
void protect_labels(table *t) INTERNAL(protect_labels);
/* Whether this comment would be a row without its mark. */
bool is_commented_row(const table *t, const char *line) INTERNAL(is_commented_row);

/* levels.c: the place in t->levels of this text in this column, which is added if it is new. */
int find_level(table *t, int64_t column, field text, double *place) INTERNAL(find_level);
/* The sparse matrix with a dummy for each level, from rows `a` that hold those places. It renames the
 * columns. */
int expand_factors(arena *scratch, table *t, const double *a, krylsq_matrix **A) INTERNAL(expand_factors);

#endif
